"""What a user can say about a description, on the command line or as a node's parameters."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from crisp_ik.description.urdf_text import read_description
from crisp_ik.errors import UrdfError
from crisp_ik.files import PathLike


@dataclass(frozen=True)
class RobotOptions:
    """The arguments of `Robot.from_urdf`, after its path."""

    tip: str | None = None
    base: str | None = None
    xacro_args: Mapping[str, object] = field(default_factory=dict)
    package_paths: Sequence[PathLike] = ()
    srdf: PathLike | None = None
    group: str | None = None
    joint_limits: PathLike | None = None
    gravity: ArrayLike | None = None

    @property
    def folders(self) -> list[str]:
        """`package_paths`, checked and absolute."""
        paths = self.package_paths
        folders = [
            os.path.abspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)
        ]
        for folder in folders:
            if not os.path.isdir(folder):
                raise UrdfError(f"the package path {folder} is not a folder", path=folder)
        return folders

    def read(self, path: PathLike, what: str = "URDF") -> str:
        """The XML in a file, expanded with these options if it is a xacro."""
        return read_description(path, self.xacro_args, self.folders, what)


def xacro_args_of(words: Iterable[str]) -> dict[str, str]:
    """From words such as `ur_type:=ur5e`."""
    pairs = [word.partition(":=") for word in words]
    for name, mark, _ in pairs:
        if not (name and mark):
            raise UrdfError(f"a xacro argument is written name:=value, not {name + mark!r}")
    return {name: value for name, _, value in pairs}
