"""Starts a node of a wrapped launch file, with the calibration in its robot_description.

A node's own parameters override those that a wrapping launch file sets. So this goes before each
command, as launch's `launch-prefix`, changes the parameter files, and then becomes that command.
"""

import os
import shlex
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from crisp_ik.errors import CrispError

_KEY = "robot_description"


def prefix_for(models: Sequence[str]) -> str:
    """The value for `launch-prefix`."""
    # For a process with `shell=True`, launch joins the words again without quoting them.
    paths = ",".join(quote(os.path.abspath(path)) for path in models)
    return shlex.join([sys.executable, "-m", __name__, paths])


def calibrated_command(models: Sequence[str], command: Sequence[str]) -> list[str]:
    """With a changed copy of each parameter file that has the arm's description."""
    words = list(command)
    for place in range(1, len(words)):
        path = Path(words[place])
        is_parameters = words[place - 1] == "--params-file" and path.is_file()
        if is_parameters and f"{_KEY}:" in path.read_text(errors="replace"):
            words[place] = _calibrated_copy(models, path)
    return words


def _calibrated_copy(models: Sequence[str], path: Path) -> str:
    import yaml

    class Loader(yaml.SafeLoader):
        """launch_ros writes lists as Python's tuples."""

    def as_list(loader: Any, node: Any) -> Any:
        return loader.construct_sequence(node)

    Loader.add_constructor("tag:yaml.org,2002:python/tuple", as_list)
    parameters = _with_calibration(yaml.load(path.read_text(), Loader), models)
    with tempfile.NamedTemporaryFile("w", prefix="launch_params_", delete=False) as copy:
        yaml.safe_dump(parameters, copy)
    return copy.name


def _with_calibration(parameters: Any, models: Sequence[str]) -> Any:
    if not isinstance(parameters, dict):
        return parameters
    changed = {key: _with_calibration(value, models) for key, value in parameters.items()}
    if isinstance(changed.get(_KEY), str) and changed[_KEY]:
        for model in models:
            changed[_KEY] = _calibrated(changed[_KEY], model)
    return changed


def _calibrated(urdf: str, path: str) -> str:
    """One that it does not suit is left as it is, for the relay's check of the wiring to judge."""
    from crisp_ik.description.comparison import missing_joints
    from crisp_ik.export.geometry import changes_of
    from crisp_ik.ros.sources import chain_from

    try:
        model = chain_from(path)
        if missing_joints(model.robot, urdf):  # It is of another robot in the same cell.
            return urdf
        return changes_of(model, urdf).applied_to(urdf)
    except CrispError as error:
        print(f"crisp_ik: this robot_description is not calibrated: {error}", file=sys.stderr)
        return urdf


if __name__ == "__main__":
    model_paths = [unquote(word) for word in sys.argv[1].split(",")]
    calibrated = calibrated_command(model_paths, sys.argv[2:])
    os.execvp(calibrated[0], calibrated)
