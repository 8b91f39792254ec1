"""The gate for motion. A controller takes only a `Command`, and only `admit` makes one.

Commands without velocities, as in a stream, go through `admit_steps` and `StreamGate`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import MotionError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory

_ROUNDING = 1e-8
# A plan starts at one reading and is sent at another, which may be this much nearer to a limit.
_SENSOR_NOISE = 1e-4
TOO_FAST = "would move at {:.3g}, over its velocity limit of {:.3g}"
# Seconds. A stream's commands may bunch by the first, and be apart by the second. After the third
# it has ended, and the next command starts from the arm.
_JITTER, _LONGEST_STEP, STREAM_PAUSE = 0.02, 0.25, 0.5


class ArmState(NamedTuple):
    """Where the arm is at `time`, and how fast it moves."""

    time: float
    joints: Array
    velocity: Array

    @classmethod
    def at_rest(cls, time: float, joints: Array) -> "ArmState":
        return cls(time, joints, np.zeros_like(joints))


@dataclass(frozen=True, eq=False)
class Command:
    """A trajectory that has passed the gate. Its time 0 is `start` on the controller's clock."""

    trajectory: Trajectory
    start: float
    joint_names: tuple[str, ...]


def admit(trajectory: Trajectory, start: float, arm: ArmState, limits: MotionLimits) -> Command:
    """Pass a trajectory that the arm can take up from its present state.

    If the first point is still ahead, a controller joins the arm's state to it with a cubic, and
    that cubic is checked too. Otherwise the first point must be the arm's state.

    Raises:
        MotionError: If a joint would jump, break a limit or not end at rest.
    """
    names, robot = limits.robot.joint_names, limits.robot
    require_at_most(len(trajectory.times), MAX_PATH_STEPS, "points in the trajectory")
    numbers = (trajectory.times, trajectory.positions, trajectory.velocities, *arm)
    if not all(np.isfinite(values).all() for values in numbers):
        raise MotionError("the trajectory holds NaN or infinity")
    if not (np.diff(trajectory.times) > 0).all():
        raise MotionError("the trajectory's times do not increase")

    require = partial(require_within, names)
    whole, arm_time = trajectory, arm.time - start
    if arm_time < trajectory.times[0]:
        whole = Trajectory(
            np.append(arm_time, trajectory.times),
            np.vstack([arm.joints, trajectory.positions]),
            np.vstack([arm.velocity, trajectory.velocities]),
        )
    require(np.abs(whole.at(arm_time) - arm.joints), 0.0, "would jump by {:.3g}")
    require(np.abs(whole.at(arm_time, 1) - arm.velocity), 0.0, "would jump in velocity by {:.3g}")
    require(np.abs(whole.velocities[-1]), 0.0, "would end at a velocity of {:.3g}, not at rest")
    (lowest, highest), (speed, acceleration) = whole.reach(), whole.peaks()
    _require_inside(lowest, highest, arm.joints, robot)
    fastest = np.maximum(limits.velocity, np.abs(arm.velocity))
    require(speed, fastest, TOO_FAST)
    require(
        acceleration, limits.acceleration, "would accelerate at {:.3g}, over its limit of {:.3g}"
    )
    return Command(trajectory, start, names)


def admit_steps(times: Array, positions: Array, before: Array, limits: MotionLimits) -> None:
    """Pass points that are joined by straight lines. The arm comes to the first from `before`."""
    if (
        np.count_nonzero((limits.robot.lower <= positions) & (positions <= limits.robot.upper))
        < positions.size
    ):
        _require_inside(
            positions.min(axis=0), positions.max(axis=0), before, limits.robot, _SENSOR_NOISE
        )
    if len(times) > 1:
        if not ((spans := np.diff(times)) > 0).all():
            raise MotionError("the trajectory's times do not increase")
        speeds = np.abs(np.diff(positions, axis=0)) / spans[:, None]
        require_within(limits.robot.joint_names, speeds.max(axis=0), limits.velocity, TOO_FAST)


class StreamGate:
    """Passes each command of a stream if the arm can get there from the one before."""

    def __init__(self, limits: MotionLimits, start_tolerance: float) -> None:
        self._limits, self._start_tolerance = limits, start_tolerance
        self._last, self._ahead = limits.robot.middle, 0.0
        self._credit = self.passed_at = -math.inf

    def is_running(self, now: float) -> bool:
        return now - self.passed_at < STREAM_PAUSE

    def admit(self, times: Array, positions: Array, now: float, arm: Array | None) -> None:
        """`times` count from `now`. `arm` is where the arm is, needed unless `is_running`."""
        limits, ahead = self._limits, max(float(times[-1]), 0.0)
        before = self._last if arm is None else arm
        admit_steps(times, positions, before, limits)
        step, waited = np.abs(positions[-1] - before), min(now - self.passed_at, _LONGEST_STEP)
        if arm is None:
            # Commands that were held up come in a burst, and may use the time that they were late.
            credit = min(self._credit + waited, max(_JITTER + waited, self._credit - waited / 2))
            allowed = limits.velocity * (credit + max(ahead - self._ahead, 0.0))
        else:
            credit, allowed = 0.0, self._start_tolerance + limits.velocity * ahead
        require_within(
            limits.robot.joint_names,
            step,
            allowed,
            "would jump by {:.3g}, where its velocity limit allows {:.3g}",
        )
        self._credit = (
            _JITTER
            if arm is not None
            else max(credit - max((step / limits.velocity).tolist()), 0.0)
        )
        self._last, self._ahead, self.passed_at = positions[-1], ahead, now


def require_within(
    names: Sequence[str], values: Array, bounds: Array | float, complaint: str
) -> None:
    """Refuse the first joint whose value is over its bound, or NaN. `complaint` formats the two."""
    if np.count_nonzero(within := values <= bounds + _ROUNDING) < len(values):
        joint = int(within.argmin())
        words = complaint.format(values[joint], np.broadcast_to(bounds, values.shape)[joint])
        raise MotionError(f"{names[joint]} {words}", joint=names[joint])


def _require_inside(
    lowest: Array, highest: Array, arm: Array, robot: Robot, noise: float = 0.0
) -> None:
    """An arm that is already past a limit may come back, but not go further.

    `noise` is slack that is counted from the limit and not from the arm, so it cannot add up.
    """
    past = np.maximum(
        np.minimum(robot.lower - noise, arm) - lowest,
        highest - np.maximum(robot.upper + noise, arm),
    )
    require_within(
        robot.joint_names, past, _SENSOR_NOISE - noise, "would pass its position limit by {:.3g}"
    )
