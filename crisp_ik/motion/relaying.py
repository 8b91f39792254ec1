"""Correcting a planner's trajectories and streams on their way to a controller."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BPoly

from crisp_ik.arrays import Array
from crisp_ik.errors import MotionError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.gate import TOO_FAST, ArmState, StreamGate, admit, admit_steps, require_within
from crisp_ik.motion.limits import DEFAULT_ACCELERATION, MotionLimits
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.solving.correction import Correction

# Points are this close (rad or m) where a controller joins them straight, and with curves.
_STRAIGHT_STEP, _CURVED_STEP = 0.01, 0.03
_SHORTEST_SPAN = 0.002  # s
# A plan counts as inside its own limits up to this share of them, since planners round.
_AT_THE_LIMIT = 1.05
# A moving arm is this many seconds further than a planner could know.
_LATENCY = 0.1
_LEAST_TELLING = 3e-4  # rad or m: a smaller correction cannot be told from a sensor's noise
HEARS_REAL_JOINTS = (
    "the command starts from the real joints, not from the planner's; give the planner the "
    "relay's joint states"
)


class Points(NamedTuple):
    """A trajectory as a planner sends it, with a column for each joint that it names.

    A controller joins the points with lines, cubics or quintics, by how many `values` there are.
    """

    times: Array
    values: list[Array]  # positions; then perhaps velocities, and accelerations

    def take(self, rows: Array | slice) -> "Points":
        return Points(self.times[rows], [each[rows] for each in self.values])

    def slowed(self, factor: float) -> "Points":
        return Points(
            self.times * factor, [each / factor**order for order, each in enumerate(self.values)]
        )

    def filled(self, columns: Array) -> "Points":
        """With points added on the controller's own curve, until `columns` move little between."""
        spans, degree = np.diff(self.times)[:, None], 2 * len(self.values) - 1
        ends = []
        for side, way in ((slice(None, -1), 1), (slice(1, None), -1)):
            position, *rates = (each[side] for each in self.values)
            steps = [way * rate * spans / degree for rate in rates[:1]]
            bends = [2 * steps[0] + rate * spans**2 / 20 for rate in rates[1:]]
            ends.append([position, *(position + each for each in steps + bends)])
        controls = np.array(ends[0] + ends[1][::-1])
        travel = np.abs(np.diff(controls[..., columns], axis=0)).sum(axis=0).max(axis=1)
        wanted = np.ceil(travel / (_CURVED_STEP if degree > 1 else _STRAIGHT_STEP))
        counts = np.maximum(np.minimum(wanted, spans[:, 0] // _SHORTEST_SPAN), 1)
        require_at_most(counts.sum(), MAX_PATH_STEPS - 1, "points in the corrected trajectory")
        given = np.append(0, counts.cumsum()).astype(int)
        times = np.interp(np.arange(given[-1] + 1), given, self.times)
        curve = BPoly(controls, self.times)
        values = [curve(times, order) for order in range(len(self.values))]
        for filled, own in zip(values, self.values, strict=True):
            filled[given] = own
        return Points(times, values)


@dataclass(frozen=True, eq=False)
class Relay:
    """In its methods, `columns` are those of the model's joints. The others pass through."""

    correction: Correction
    limits: MotionLimits
    max_correction: float
    start_tolerance: float

    def plan(self, points: Points, columns: Array, here: ArmState) -> Points:
        """Correct a whole trajectory, whose times count from now. `here` has every column.

        Raises:
            MotionError: If it does not start where the arm is, or would break a limit.
        """
        arm = ArmState(0.0, here.joints[columns], here.velocity[columns])
        if not (np.diff(points.times) > 0).all():
            raise MotionError("the trajectory's times do not increase")
        if len(points.times) > 1:
            self._require_planners_joints(points.values[0][0, columns], arm.joints)
        if has_no_start := points.times[0] > 0:
            state = [here.joints.copy(), here.velocity.copy(), 0 * here.joints]
            state[0][columns], state[1][columns], _ = self.correction.motion_to_planned(*arm[1:])
            points = Points(
                np.append(0.0, points.times),
                [np.vstack(pair) for pair in zip(state, points.values, strict=False)],
            )
        elif points.times[-1] <= 0:
            points = Points(np.array([0.0, _LATENCY]), [each[[-1, -1]] for each in points.values])
        planned = points.filled(columns)
        planned = planned.take(slice(np.searchsorted(planned.times, 0.0, "right") - 1, None))
        real = self._corrected(planned, columns)
        planned_speed, speed = (_speeds(each, columns) for each in (planned, real))
        names, velocity = self.limits.robot.joint_names, self.limits.velocity
        require_within(
            names,
            planned_speed / _AT_THE_LIMIT,
            velocity,
            "is planned faster than its velocity limit of {1:.3g}",
        )
        share = float((speed / velocity).max())
        real = real.slowed(1.002 * share) if share > 0.998 else real
        return self._admitted(
            real.take(slice(1, None)) if has_no_start else self._joined(real, columns, arm),
            columns,
            arm,
        )

    def stream(
        self, gate: StreamGate, points: Points, columns: Array, now: float, arm: Array | None
    ) -> Points:
        """Correct one command of a stream. The arguments are as in `StreamGate.admit`."""
        if arm is not None:
            self._require_planners_joints(points.values[0][0, columns], arm)
        real = self._corrected(points, columns)
        if len(real.values) > 1:
            speeds = _largest(real.values[1].take(columns, 1))
            require_within(self.limits.robot.joint_names, speeds, self.limits.velocity, TOO_FAST)
        gate.admit(real.times, real.values[0].take(columns, 1), now, arm)
        return real

    def _corrected(self, points: Points, columns: Array) -> Points:
        own = [each.take(columns, 1) for each in points.values]
        values = [each.copy() for each in points.values]
        if len(own) > 1:
            mapped = self.correction.motion_to_real(*own)
        else:
            mapped = (self.correction.to_real(own[0][0] if len(own[0]) == 1 else own[0]),)  # type: ignore[assignment]
        for whole, part in zip(values, mapped, strict=False):
            whole[:, columns] = part
        sizes = _largest(mapped[0] - own[0])
        require_within(
            self.limits.robot.joint_names,
            sizes,
            self.max_correction,
            "would be corrected by {:.3g}, over the max_correction of {:.3g}",
        )
        return Points(points.times, values)

    def _require_planners_joints(self, first: Array, arm: Array) -> None:
        gap = np.abs(self.correction.to_real(first) - arm).max()
        if gap > _LEAST_TELLING and np.abs(first - arm).max() < 0.25 * gap:
            raise MotionError(HEARS_REAL_JOINTS)

    def _joined(self, real: Points, columns: Array, arm: ArmState) -> Points:
        """With time for the controller to get from the arm to the first point."""
        gaps = np.abs(real.values[0][0, columns] - arm.joints)
        allowed = self.start_tolerance + (_LATENCY - real.times[0]) * np.abs(arm.velocity)
        require_within(
            self.limits.robot.joint_names,
            gaps,
            allowed,
            "is {:.3g} from where the trajectory starts, over the start_tolerance of {:.3g}",
        )
        if arm.velocity.any():
            return real.take(
                slice(min(np.searchsorted(real.times, _LATENCY), len(real.times) - 1), None)
            )
        gently = replace(
            self.limits, acceleration=np.minimum(self.limits.acceleration, DEFAULT_ACCELERATION)
        )
        return real._replace(
            times=real.times - real.times[0] + max(gently.time_to_cover(gaps), _SHORTEST_SPAN)
        )

    def _admitted(self, real: Points, columns: Array, arm: ArmState) -> Points:
        times, own = np.round(real.times, 9), [each[:, columns] for each in real.values]
        if len(own) > 1:
            admit(Trajectory(times, own[0], own[1]), 0.0, arm, self.limits)
        else:
            admit_steps(
                np.append(0.0, times), np.vstack([arm.joints, own[0]]), arm.joints, self.limits
            )
        return real


def _speeds(points: Points, columns: Array) -> Array:
    own = [each[:, columns] for each in points.values]
    if len(own) > 1:
        return Trajectory(points.times, own[0], own[1]).peaks()[0]
    return (np.abs(np.diff(own[0], axis=0)) / np.diff(points.times)[:, None]).max(axis=0)


def _largest(rows: Array) -> Array:
    """In size, of each column. A stream's single row is spared the reduction."""
    return np.abs(rows[0]) if len(rows) == 1 else np.abs(rows).max(axis=0)
