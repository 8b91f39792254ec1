"""From each older version of the model file to the next. Saved files must open for ever."""

from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.model.contents import UNPROVEN
from crisp_ik.model.schema import numbered


def migrate(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """In place, to the newest version."""
    for step in (_from_1, _from_2, _from_3)[header["version"] - 1 :]:
        step(header, arrays)


def _from_1(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Version 1 did not name the kind of its rows, and its limits were those of <limit> alone."""
    width = arrays["data.poses"].shape[1] if "data.poses" in arrays else 0
    header["kinds"] = [{7: "pose", 3: "point", 0: "fixed point"}[width]]
    header["default_index"] = 0
    ranges = zip(header["joint_names"], arrays["robot.lower"], arrays["robot.upper"], strict=True)
    header["robot"]["joint_limits"] = {
        name: {"min_position": float(lower), "max_position": float(upper)}
        for name, lower, upper in ranges
        if np.isfinite([lower, upper]).any()
    }


def _from_2(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Its chain ended at the first marker, and it knew the errors of that marker alone."""
    header["end_index"] = 0
    if header["method"] == "hybrid":
        arrays["estimator.tool_errors"] = np.empty((0, 6))


def _from_3(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """It had one chain, which ended at a set-up's marker, and its cameras had no names."""
    arrays["estimator.end"] = arrays[numbered("setup", header["end_index"]) + ".marker_in_tip"]
    header["other_tips"] = []
    notes = header["summary"].get("notes", [])
    header["summary"]["warnings"] = [note for note in notes if note.startswith(UNPROVEN)]
    frames = header.pop("camera_frames", None)
    for index, kind in enumerate(header["kinds"]):
        if kind in ("corners", "camera pose"):
            setup = header[numbered("setup", index)]
            rows = header[numbered("data", index)]
            setup["camera"] = setup["marker" if rows.get("on_wrist", True) else "frame"]
            rows["camera_frames"] = frames
