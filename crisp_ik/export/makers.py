"""The files of joint origins that makers' own descriptions take."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.description.urdf_text import roll_pitch_yaw
from crisp_ik.errors import InputError
from crisp_ik.export.changes import left_out
from crisp_ik.poses import rigid, rotation_of

_UR_KEYS = {
    "shoulder_pan_joint": "shoulder",
    "shoulder_lift_joint": "upper_arm",
    "elbow_joint": "forearm",
    "wrist_1_joint": "wrist_1",
    "wrist_2_joint": "wrist_2",
    "wrist_3_joint": "wrist_3",
}
_UR_HASH = re.compile(r"calib_\d+")


class MakersFile(NamedTuple):
    text: str
    notes: list[str]  # on what it cannot carry


def makers_file(maker: str, published: Robot, calibrated: Robot, earlier: str = "") -> MakersFile:
    """The YAML for one of `MAKERS`.

    Args:
        maker: Whose description will read it.
        published: The arm as the model's URDF has it, which must be that description's.
        calibrated: The same, with the fitted origins.
        earlier: The text of the arm's present file, whose other entries stay.

    Raises:
        InputError: If the model is of another maker's arm, or `earlier` is not such a file.
    """
    facts, notes = MAKERS[maker](published, calibrated)
    try:
        before = yaml.safe_load(earlier) or {}
    except yaml.YAMLError as error:
        raise InputError(f"the file to start from is not YAML: {error}") from error
    if earlier and not (isinstance(before, dict) and before.keys() & facts.keys()):
        raise InputError(f"the file to start from is not a kinematics file of {maker}")
    if maker == "ur":
        # The driver compares this with the arm's own, to tell whether the file is of that arm.
        found = _UR_HASH.search(earlier) or _UR_HASH.search(published.urdf)
        facts["kinematics"]["hash"] = found[0] if found else "calib_0"
        if not found:
            notes.append(
                "the driver will say that its hash differs; give the arm's file with --into"
            )
    return MakersFile(yaml.safe_dump(before | facts, sort_keys=False), notes)


def _ur(published: Robot, calibrated: Robot) -> tuple[dict[str, Any], list[str]]:
    _require_joints(published, "ur", list(_UR_KEYS))
    origins, notes = _without_the_tool(published, calibrated)
    return {"kinematics": dict(zip(_UR_KEYS.values(), map(_entry, origins), strict=True))}, notes


def _xarm(published: Robot, calibrated: Robot) -> tuple[dict[str, Any], list[str]]:
    names = [f"joint{number}" for number in range(1, min(max(published.dof, 5), 7) + 1)]
    _require_joints(published, "xarm", names, base="link_base")
    origins, notes = _without_the_tool(published, calibrated)
    return {"kinematics": dict(zip(names, map(_entry, origins), strict=True))}, notes


def _franka(published: Robot, calibrated: Robot) -> tuple[dict[str, Any], list[str]]:
    """Its eighth joint leads to the flange, and so can carry the tool's correction."""
    names = [f"joint{number}" for number in range(1, 8)]
    _require_joints(published, "franka", names, base="link0")
    last_link = published.axes[-1].child
    flange = published.tree.joints.get(published.axes[-1].name.removesuffix("7") + "8")
    if flange is None:
        raise InputError("the model's URDF has no joint8, as Franka's description has")
    origins = [axis.origin for axis in calibrated.axes]
    origins.append(_tool_change(published, calibrated, last_link) @ flange.origin)
    pairs = zip([*names, "joint8"], origins, strict=True)
    return {name: {"kinematic": _entry(origin)} for name, origin in pairs}, []


MAKERS: dict[str, Callable[[Robot, Robot], tuple[dict[str, Any], list[str]]]] = {
    "ur": _ur,
    "franka": _franka,
    "xarm": _xarm,
}


def _require_joints(robot: Robot, maker: str, endings: list[str], base: str = "") -> None:
    axes = robot.axes
    is_named_so = len(axes) == len(endings) and all(map(str.endswith, robot.axis_names, endings))
    if not is_named_so or not axes[0].parent.endswith(base):
        raise InputError(
            f"{robot.tree.name} is not an arm of {maker}'s: its joints are "
            f"{listed(robot.axis_names)}, from {axes[0].parent}"
        )
    follow_directly = all(a.child == b.parent for a, b in pairwise(axes))
    if not follow_directly or not all(np.allclose(axis.axis, [0, 0, 1]) for axis in axes):
        raise InputError(f"the model's URDF has other frames than {maker}'s; train on theirs")


def _tool_change(published: Robot, calibrated: Robot, last_link: str) -> Array:
    """What takes the published tip to the calibrated one, in the last joint's link."""
    before, after = (each.tree.fixed_to(last_link)[each.tip] for each in (published, calibrated))
    return after @ np.linalg.inv(before)


def _without_the_tool(published: Robot, calibrated: Robot) -> tuple[list[Array], list[str]]:
    """The last joint's origin can take the tool's shift along its axis, and its turn about it."""
    last_link = published.axes[-1].child
    change = _tool_change(published, calibrated, last_link)
    about_the_axis = rotation_of(change).as_rotvec() * (0, 0, 1)
    taken = rigid([0, 0, change[2, 3]], Rotation.from_rotvec(about_the_axis))
    origins = [axis.origin for axis in calibrated.axes]
    origins[-1] = origins[-1] @ taken
    tip = published.tree.fixed_to(last_link)[published.tip]
    rest = np.linalg.solve(taken @ tip, change @ tip)
    return origins, left_out(f"the file has no entry for {published.tip}", rest)


def _entry(origin: Array) -> dict[str, float]:
    values = [*origin[:3, 3].tolist(), *roll_pitch_yaw(origin)]
    return dict(zip(("x", "y", "z", "roll", "pitch", "yaw"), values, strict=True))
