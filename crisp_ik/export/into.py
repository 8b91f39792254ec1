"""Putting a calibration into a file that the user has."""

from pathlib import Path

import numpy as np

from crisp_ik.description.expansion import expand_xacro
from crisp_ik.description.options import RobotOptions
from crisp_ik.description.tree import Tree
from crisp_ik.description.urdf_text import moved_between, read_text
from crisp_ik.errors import UrdfError, WriteError
from crisp_ik.export.geometry import changes_of
from crisp_ik.export.xacro_copy import calibrated_copies
from crisp_ik.files import atomic_write
from crisp_ik.model import Model


def export_into(
    model: Model, source: Path, output: Path, options: RobotOptions, prefix: str | None = None
) -> tuple[list[Path], list[str]]:
    """Write a description with the calibration in it. A xacro stays one if `output` is named so.

    Returns:
        The files that were written, and sentences on what they cannot carry.

    Raises:
        InputError: If it is of another arm, or is a xacro whose joints cannot be found.
    """
    if output.suffix != ".xacro":
        urdf = options.read(source)
        changes = changes_of(model, urdf, prefix)
        text = moved_between(
            changes.applied_to(urdf), source.resolve().parent, output.resolve().parent
        )
        _write({output: text})
        return [output], changes.notes

    expansion = expand_xacro(
        source, read_text(source, "xacro"), options.xacro_args, options.folders
    )
    changes = changes_of(model, expansion.xml, prefix)
    copies = calibrated_copies(source, output, expansion, changes, model.robot.axis_names)
    # It is tried under another name first, so that a copy which fails replaces nothing.
    draft = output.resolve().with_name(f".draft.{output.name}")
    main = copies.pop(output.resolve())
    _write(copies | {draft: main})
    try:
        folders = [*options.folders, str(source.resolve().parent)]
        expanded = expand_xacro(draft, main, options.xacro_args, folders).xml
        _require_alike(expanded, changes.applied_to(expansion.xml), source)
    finally:
        draft.unlink()
    _write({output: main})
    return [output, *copies], changes.notes


def _write(texts: dict[Path, str]) -> None:
    for path, text in texts.items():
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise WriteError(f"cannot make {path.parent}: {error.strerror}", path=path) from error
        with atomic_write(path) as stream:
            stream.write(text.encode())


def _require_alike(expanded: str, wanted: str, source: Path) -> None:
    made = Tree(expanded).joints
    for name, joint in Tree(wanted).joints.items():
        if name not in made or not np.allclose(made[name].origin, joint.origin, atol=1e-6):
            raise UrdfError(
                f"cannot tell where {source} sets the origin of {name}. Give -o a name that ends "
                "in .urdf, for an expanded file; or use relay.launch.py with calibrated:=true",
                joint=name,
            )
