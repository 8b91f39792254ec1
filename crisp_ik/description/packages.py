"""Finding a ROS package's folder, with or without a sourced workspace.

The process that expands a xacro imports this, so it needs the standard library alone.
"""

import os
import re
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

_NAME = re.compile(rb"<name>\s*([\w.-]+)\s*</name>")
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)
_DEPTH = 4  # of a search under one folder
_MOST_FOLDERS = 5000  # that such a search looks into
_LEVELS_BESIDE = 3  # above the description's own package


def find_package(name: str, folder: str, package_paths: Sequence[str]) -> Path | None:
    """The folder of a package, for a description that lies in `folder`.

    It looks under `package_paths`, in the sourced workspaces, and then above and beside `folder`.
    """
    return next(_candidates(name, folder, package_paths), None)


def _candidates(name: str, folder: str, package_paths: Sequence[str]) -> Iterator[Path]:
    for path in package_paths:
        yield from _under(Path(path), name)
        yield from filter(Path.is_dir, [Path(path, name)])
    installed = [Path(prefix, "share", name) for prefix in _listed_in("AMENT_PREFIX_PATH")]
    yield from filter(Path.is_dir, installed)
    for path in _listed_in("ROS_PACKAGE_PATH"):
        yield from _under(Path(path), name)
    above = [Path(folder), *Path(folder).parents] if folder else []
    own = [index for index, path in enumerate(above) if _name_of(path)]
    yield from (above[index] for index in own if _name_of(above[index]) == name)
    yield from filter(Path.is_dir, (path / name for path in above))
    spec = find_spec(name) if name.isidentifier() else None
    if spec is not None:
        yield from map(Path, spec.submodule_search_locations or ())
    for ancestor in above[: (own[0] if own else 0) + 1 + _LEVELS_BESIDE]:
        if ancestor != ancestor.parent:
            yield from _under(ancestor, name)


def _listed_in(variable: str) -> list[str]:
    return list(filter(None, os.environ.get(variable, "").split(os.pathsep)))


def _under(top: Path, name: str) -> Iterator[Path]:
    """Breadth first, and never inside another package."""
    level = [top]
    looked_at = 0
    for _ in range(_DEPTH + 1):
        below: list[Path] = []
        for path in level[: _MOST_FOLDERS - looked_at]:
            looked_at += 1
            found = _name_of(path)
            if found == name:
                yield path
            elif found is None:
                below += _folders_in(path)
        level = below


def _folders_in(path: Path) -> list[Path]:
    try:
        return sorted(Path(e) for e in os.scandir(path) if e.name[0] != "." and e.is_dir())
    except OSError:
        return []


def _name_of(path: Path) -> str | None:
    manifest = path / "package.xml"
    try:
        if not manifest.is_file():
            return None
        with open(manifest, "rb") as stream:
            found = _NAME.search(_COMMENT.sub(b"", stream.read(100_000)))
    except OSError:
        return None
    return found[1].decode() if found else None
