"""Everything that is checked of the rows before the robot is learned from them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.first_fit import FirstFit
from crisp_ik.learning.hybrid.naming import declared_setups
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.trainer import mistakes
from crisp_ik.trainer.recognition import along_its_path

_OWN_KINEMATICS = (
    "the rows are the URDF's own kinematics, as a controller reports them, and not measurements; "
    "there is nothing to learn from them"
)
_MOST_TOUCHES = 40
# No link of the right URDF is off by more than this (m), or than this share of the arm's length.
_ANOTHER_ARM = 0.008


class Checked(NamedTuple):
    first: FirstFit
    warnings: list[str]
    notes: list[str]


def checked(robot: Robot, data: list[Measurements], trusted: int) -> Checked:
    """Refuse what cannot be right. In the first `trusted` set-ups, only units that are wrong."""
    declared = declared_setups(robot, data)
    warnings = []
    notes = []
    for index, (setup, rows) in enumerate(zip(declared, data, strict=True)):
        with naming_the_setup(index, len(data)):
            path, own = along_its_path(robot, setup, rows)
            mistakes.require_moving_joints(own)
            own.require_plausible(path)
            if index >= trusted:
                notes += _suspicions(path, setup, own)
                if _are_computed(path, own):
                    warnings.append(_OWN_KINEMATICS)
    first = _first_fit(robot, data, declared)
    for index, rows in enumerate(data[trusted:], trusted):
        with naming_the_setup(index, len(data)):
            rows.require_true_scale(rows.scale_excess(first.fit.estimate.own(index)))
    return Checked(first, warnings + _on_the_urdf(robot, first), notes)


def _first_fit(robot: Robot, data: list[Measurements], declared: list[Setup]) -> FirstFit:
    """A table that was taken under a weight is mostly of the same set-up as one before it."""
    first = FirstFit(robot, data, declared)
    joined = list(declared)
    for index, rows in enumerate(data):
        alike = [number for number in range(index) if _differ_by_a_load(data[number], rows)]
        if alike:
            joined[index] = joined[alike[-1]]
    if joined == declared:
        return first
    with suppress(InputError):
        other = FirstFit(robot, data, joined)
        return max(first, other, key=lambda each: each.fit.log_evidence)
    return first


def _differ_by_a_load(earlier: Measurements, rows: Measurements) -> bool:
    has_a_load = any(each.conditions.payloads is not None for each in (earlier, rows))
    has_a_name = any((label or "@")[0] != "@" for label in (rows.frame, rows.marker))
    of_earlier, of_these = (
        (each.name, each.camera_role, each.conditions.tip) for each in (earlier, rows)
    )
    return has_a_load and not has_a_name and of_earlier == of_these


@contextmanager
def naming_the_setup(index: int, count: int) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if count > 1:
            error.args = (f"set-up {index + 1}: {error}",)
        error.setup = index
        raise


def _suspicions(path: Robot, setup: Setup, rows: Measurements) -> list[str]:
    points = rows.as_points()
    if points is None:
        return []
    # A few touches, close together, say little of a scale on an arm that is not yet calibrated.
    are_touches = setup.marker in path.tree.links and len(rows) < _MOST_TOUCHES
    if are_touches:
        mistakes.require_right_order(path.between(path.base, setup.marker), points)
    tolerance = np.inf if are_touches else rows.scale_tolerance
    notes = mistakes.require_no_mistake(path, points, tolerance)
    require_true_size(path, rows)
    return notes


def require_true_size(path: Robot, rows: Measurements) -> None:
    """Refuse a board of another size than was given. It would lead any fit astray.

    Args:
        path: The chain from the rows' frame to their marker.
        rows: With that chain's joints.
    """
    points = rows.as_points() if rows.scale_tolerance else None
    if points is not None:
        rows.require_true_scale(1 / mistakes.scale_against_urdf(path, points) - 1)


def _are_computed(path: Robot, rows: Measurements) -> bool:
    points = rows.as_points()
    return points is not None and mistakes.is_the_urdf_itself(path, points)


def _on_the_urdf(robot: Robot, first: FirstFit) -> list[str]:
    largest = np.abs(first.fit.values.get("link shifts", 0.0)).max()
    if largest < _ANOTHER_ARM * max(robot.chain.length, 1.0):
        return []
    return [
        f"a link is {1e3 * largest:.0f} mm from what the URDF says. Is this the arm's URDF? If it "
        "is another model's, the base and the tool may be far off too, and no row shows that"
    ]
