"""Where a calibration may take the arm."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.ground import Grounded
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import InputError, JointError

_LIMIT_MARGIN = 0.03  # of each joint's range
_CABLE_TURN = 2 * np.pi / 3  # rad from the start, for each of the last three joints
_SAMPLE_STEP = 0.03  # rad or m between the places at which a move is checked


@dataclass(frozen=True)
class Bounds:
    """What the user has asked for. Each replaces the default that it names.

    Attributes:
        tool_box: The lowest and the highest (x, y, z) of the tip in the base frame, in metres. By
            default the tip stays on the board's side of the base.
        joint_ranges: By name, a joint's lowest and highest position. By default each joint stays
            within half a turn of its start, and those of the wrist within a third of a turn.
    """

    tool_box: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    joint_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.tool_box is not None or bool(self.joint_ranges)


class Room:
    """Bounds, for an arm that starts at `start` and works at the point `focus` of the ground.

    Raises:
        InputError: If the bounds are malformed, or the arm starts outside them.
    """

    def __init__(self, robot: Robot, bounds: Bounds, start: Array, focus: Array | None) -> None:
        self._arm = arm = Grounded(robot, robot.tip)
        self.box = None if bounds.tool_box is None else np.array(bounds.tool_box, dtype=float)
        self.lower, self.upper = _joint_ranges(robot, bounds, start)
        origin, tip = arm.origins(start[None])[0, [0, -1]]
        # The board's side is told about the first joint's axis, which is upright on most arms.
        axis = arm.chain.frames[0, :3, 2]
        toward = np.zeros(3) if focus is None else focus - origin
        self._toward = toward - (toward @ axis) * axis
        self._least = min(origin @ self._toward, tip @ self._toward)
        if self.box is not None and not self.holds(start, start):
            raise InputError(
                f"the tool starts at {tip.round(3).tolist()}, outside the tool's box",
                argument="tool_box",
            )

    def holds(self, start: Array, end: Array) -> bool:
        """Whether the whole of a straight move in joint space stays inside."""
        if ((end < self.lower - 1e-9) | (end > self.upper + 1e-9)).any():
            return False
        steps = int(np.abs(end - start).max() / _SAMPLE_STEP) + 2
        tips = self._arm.places(np.linspace(start, end, steps))
        if self.box is not None:
            return bool(((tips >= self.box[0]) & (tips <= self.box[1])).all())
        return bool((tips @ self._toward >= self._least - 1e-9).all())


def _joint_ranges(robot: Robot, bounds: Bounds, start: Array) -> tuple[Array, Array]:
    inset = _LIMIT_MARGIN * np.subtract(*robot.span[::-1])
    # More than half a turn from the start shows nothing new, and winds the camera's cable up.
    turn = np.where(np.arange(robot.dof) >= max(robot.dof - 3, 3), _CABLE_TURN, np.pi)
    turn = np.where(robot.prismatic, np.inf, turn)
    lower = np.minimum(np.maximum(robot.lower + inset, start - turn), start)
    upper = np.maximum(np.minimum(robot.upper - inset, start + turn), start)
    for name, (low, high) in bounds.joint_ranges.items():
        if name not in robot.joint_names:
            raise JointError(f"{name!r} is none of {listed(robot.joint_names)}", joint=name)
        joint = robot.joint_names.index(name)
        if not low <= start[joint] <= high:
            raise JointError(
                f"{name} starts at {start[joint]:.3f}, outside its range of {low:g} to {high:g}",
                joint=name,
            )
        lower[joint] = max(low, robot.lower[joint], start[joint] - 2 * np.pi)
        upper[joint] = min(high, robot.upper[joint], start[joint] + 2 * np.pi)
    return lower, upper
