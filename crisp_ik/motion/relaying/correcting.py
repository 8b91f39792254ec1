"""From a planner's curve to the one that the real arm must follow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import MotionError
from crisp_ik.motion.control.gate import AT_REST, require_within
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.motion.relaying.branch import BranchCorrection
from crisp_ik.motion.relaying.joining import LATENCY
from crisp_ik.solving.correction import Correction, between_loads

_STRAIGHT_STEP = 0.01  # rad or m between points that a controller joins with lines
_CURVED_STEP = 0.03  # and between those that it joins with curves
_SHORTEST_SPAN = 0.002  # s
# A plan counts as inside its own limits up to this share of them, since planners round.
_AT_THE_LIMIT = 1.05
_HEADROOM = 1.002  # on the velocity limits, for the rounding of times to nanoseconds
_LEAST_TELLING = 3e-4  # rad or m: a smaller correction cannot be told from a sensor's noise
# The correction has faded where it leaves over this share of the miss.
_FADED_SHARE = 0.1
_LEAST_MISS = 1e-4  # m; and over this, which is what a good arm repeats to
_LEAST_ANGLE = 1e-4  # rad by which the angle must be worse than uncorrected, to count
_LARGE_ANGLE = 5e-3  # rad
_LEVER = 0.1  # m; an angle counts as the miss of a point this far from the tip
_MOST_MISS_SAMPLES = 200


class Miss(NamedTuple):
    """How far the model says that the tip is from the plan, in metres and radians."""

    distance: float  # at the end
    angle: float
    uncorrected: float  # what `distance` would be without the relay
    uncorrected_angle: float
    on_the_way: float  # the largest distance
    expected: float  # how far the model itself may be off there
    is_off: bool  # The correction is switched off.

    @property
    def has_faded(self) -> bool:
        return self.distance > max(_FADED_SHARE * self.uncorrected, _LEAST_MISS)

    @property
    def has_cost_angle(self) -> bool:
        """Whether the position was bought with orientation, or much of the angle is left."""
        is_worse = self.angle > self.uncorrected_angle + _LEAST_ANGLE
        return is_worse or self.angle > max(_FADED_SHARE * self.uncorrected_angle, _LARGE_ANGLE)

    @property
    def is_worrying(self) -> bool:
        return not self.is_off and (self.has_faded or self.has_cost_angle)

    @property
    def total(self) -> float:
        """Of a point beside the tip, with the model's own error: what `max_miss` bounds."""
        return math.hypot(self.distance, _LEVER * self.angle, self.expected)

    def __str__(self) -> str:
        words = (
            f"the tip will end {1e3 * self.distance:.3f} mm and {self.angle:.4f} rad from the plan "
            f"({1e3 * self.uncorrected:.2f} mm and {self.uncorrected_angle:.4f} rad uncorrected), "
            f"give or take the model's expected error of {1e3 * self.expected:.2g} mm, and be at "
            f"most {1e3 * self.on_the_way:.3f} mm off on the way"
        )
        if self.is_off:
            return f"{words}; the correction is switched off"
        if self.has_faded:
            words += "; the correction fades there, near a singularity or a joint limit"
        if self.has_cost_angle:
            words += "; the tool's angle is left off there, for the sake of its position"
        return words


@dataclass(frozen=True, eq=False)
class Corrector:
    """The model's joints are the first columns of each curve. The others pass through."""

    correction: Correction | BranchCorrection
    robot: Robot
    max_correction: float
    expected_error: Callable[[Array], Array]  # of the tip in the base frame, at real joints

    @classmethod
    def of(cls, model: Any, correction: Correction, max_correction: float) -> "Corrector":
        """`model` is the `Model` that made the correction."""
        robot = model.robot
        expected_error = partial(model.expected_error, frame=robot.base, link=robot.tip)
        return cls(correction, robot, max_correction, expected_error)

    def among(self, names: tuple[str, ...]) -> "Corrector":
        """For curves with these columns."""
        return self

    def toward(self, other: "Corrector", share: float) -> "Corrector":
        """This share of the way to `other`, which is of the same arm under another load."""
        assert isinstance(self.correction, Correction)
        assert isinstance(other.correction, Correction)
        return replace(other, correction=between_loads(self.correction, other.correction, share))

    def trajectory(self, planned: Curve, start: ArmState | None, most_points: float) -> Curve:
        """The real curve, with points added so that it is corrected between them too.

        `start` is the planner's state now, with every column. It is given if the way to the first
        point is long enough to need correcting.

        Raises:
            MotionError: If it is planned too fast, or the correction is too large.
        """
        if start is not None:
            planned = planned.joined_to(start)
        if len(planned.times) == 1:
            return self.points(planned)
        step = _STRAIGHT_STEP if len(planned.values) == 1 else _CURVED_STEP
        first_due = max(int(np.searchsorted(planned.times, 0.0, "right")) - 1, 0)
        if first_due == len(planned.times) - 1:
            return self.points(planned.points(slice(-1, None)))
        planned = planned.points(slice(first_due, None))
        planned = planned.filled(self.robot.dof, step, _SHORTEST_SPAN, most_points)
        real = self._slowed_to_the_limits(self.points(planned), planned)
        if start is None:
            return real
        # The controller makes the first of the way itself, from a state that it knows better.
        return real.points(slice(int(np.searchsorted(real.times, LATENCY)), None))

    def points(self, planned: Curve) -> Curve:
        """Each point on its own."""
        values = planned.values.copy()
        own = values[:, :, : self.robot.dof]
        correction = self._correction_at(planned.positions)
        if len(own) == 1:
            mapped = correction.to_real(own[0])[None]
        else:
            if np.abs(own[1, -1]).max() <= AT_REST:
                own[1, -1] = 0.0  # The map must not make more of it than a controller accepts.
            mapped = np.array(correction.motion_to_real(*own)[: len(own)])
        self._require_small(np.abs(mapped[0] - own[0]).max(axis=0))
        own[:] = mapped
        return Curve(planned.times, values)

    def position(self, planned: Array) -> Array:
        """Of the model's joints alone."""
        real = self.correction.to_real(planned)
        self._require_small(np.abs(real - planned))
        return real

    def miss(self, planned: Array) -> Miss:
        """Along rows of the planner's joints."""
        rows = planned[::-1][:: 1 + len(planned) // _MOST_MISS_SAMPLES]
        distances, angles = self._correction_at(rows).left(rows[:, : self.robot.dof])
        correction = self._correction_at(rows[0])
        end = rows[0, : self.robot.dof]
        return Miss(
            distances[0],
            angles[0],
            float(correction.uncorrected(end)),
            float(correction.uncorrected_angle(end)),
            distances.max(),
            float(self.expected_error(correction.to_real(end))),
            correction.is_off,
        )

    def require_planners_joints(self, first: Array, arm: Array) -> None:
        """Refuse a command whose first point shows that the planner hears the real joints."""
        gap = np.abs(self.correction.to_real(first) - arm).max()
        if gap > _LEAST_TELLING and np.abs(first - arm).max() < 0.25 * gap:
            raise MotionError(
                "the command starts from the real joints, not from the planner's; give the planner "
                "the relay's joint states"
            )

    def _correction_at(self, positions: Array) -> Correction | BranchCorrection:
        return self.correction

    def _require_small(self, sizes: Array) -> None:
        complaint = "would be corrected by {:.3g}, over the max_correction of {:.3g}"
        require_within(self.robot.joint_names, sizes, self.max_correction, complaint)

    def _slowed_to_the_limits(self, real: Curve, planned: Curve) -> Curve:
        """A plan that keeps its velocity limits is slowed by as much as the correction needs."""
        velocity = self.robot.velocity
        dof = self.robot.dof
        factor = _HEADROOM * float((real.bounds().speed[:dof] / velocity).max())
        if factor <= 1.0:
            return real
        planned_speed = planned.bounds().speed[:dof]
        complaint = "is planned faster than its velocity limit of {1:.3g}"
        require_within(self.robot.joint_names, planned_speed / _AT_THE_LIMIT, velocity, complaint)
        return real.slowed(factor)


@dataclass(frozen=True, eq=False)
class BranchCorrector(Corrector):
    """Its `robot` is the chain after the trunk.

    Attributes:
        trunk_names: The trunk's joints.
        trunk_columns: For each of those that the curves have: its place, and its column.
    """

    correction: BranchCorrection
    trunk_names: tuple[str, ...]
    trunk_columns: tuple[tuple[int, int], ...] = ()

    @classmethod
    def at(
        cls, model: Any, whole: Correction, max_correction: float, trunk: dict[str, float]
    ) -> "BranchCorrector":
        """`whole` leaves the joints of `trunk` as they are."""
        robot = model.robot
        correction = BranchCorrection(whole, np.array(list(trunk.values())))

        def expected_error(joints: Array) -> Array:
            chain = correction.with_trunk(joints)
            return model.expected_error(chain, frame=robot.base, link=robot.tip)

        branch = robot.between(robot.joints[len(trunk)].parent, robot.tip)
        return cls(correction, branch, max_correction, expected_error, tuple(trunk))

    def among(self, names: tuple[str, ...]) -> "BranchCorrector":
        numbered = enumerate(self.trunk_names)
        columns = tuple((place, names.index(name)) for place, name in numbered if name in names)
        return replace(self, trunk_columns=columns)

    def toward(self, other: Corrector, share: float) -> "BranchCorrector":
        assert isinstance(other, BranchCorrector)
        start = self.correction
        end = other.correction
        trunk = start.trunk + share * (end.trunk - start.trunk)
        whole = between_loads(start.whole, end.whole, share)
        return replace(other, correction=BranchCorrection(whole, trunk))

    def _correction_at(self, positions: Array) -> BranchCorrection:
        trunk = np.tile(self.correction.trunk, (*positions.shape[:-1], 1))
        for place, column in self.trunk_columns:
            trunk[..., place] = positions[..., column]
        return self.correction.at(trunk)
