"""What every kind of measurement gives the fit, the evaluation and the model file."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.errors import DataError
from crisp_ik.measurements.plausibility import require_joint_units
from crisp_ik.measurements.setup import Setup

Kind = TypeVar("Kind", bound="Measurements")
# Every residual tells mostly of the marker's position, or mostly of its orientation.
POSITION, ORIENTATION = range(2)
_FEWEST_ROWS_TO_HOLD_OUT, _MOST_HELD_OUT = 10, 1000


class Noise(NamedTuple):
    """Neighbouring residuals of a row that have one noise level."""

    width: int
    channel: int  # POSITION or ORIENTATION
    unit: float = 1.0  # how much of such a residual is worth one metre, or one radian


@dataclass(frozen=True, eq=False)
class Measurements(ABC):
    """The rows of one set-up. A kind is a subclass, listed in `kinds.KINDS`.

    Its fields are arrays or plain values, and are saved in the model file as they are. In its
    methods, `poses` are the marker's predicted 4x4 poses, one a row, and `unknowns` is a value of
    what `first_guess` returns.
    """

    joints: Array
    approach: Array  # see engine.forward.approach

    name: ClassVar[str]  # in the model file
    noun: ClassVar[str]  # in "trained on 300 ..."
    row_fields: ClassVar[tuple[str, ...]]  # those with an entry for each row
    # The rows are in an instrument's frame, so they tell where the base stands in it.
    has_frame: ClassVar[bool] = False
    oriented: ClassVar[bool] = False  # they tell how the marker is turned
    # The residuals are the marker's shift, then perhaps its turn. Only such rows teach the kernel.
    is_twist: ClassVar[bool] = False

    @property
    @abstractmethod
    def noise(self) -> tuple[Noise, ...]:
        """The residuals of a row, in order."""

    @abstractmethod
    def residuals(self, poses: Array, unknowns: Array) -> Array:
        """Measured minus predicted, (n, r). NaN where a row has no such measurement."""

    @abstractmethod
    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        """For reports: each row's miss in metres, and in radians or NaN."""

    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape that each of its own arrays must have, for checking a file."""

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        """Its own unknowns, and how far off each may be."""
        return np.empty(0), np.empty(0)

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        """How the prediction changes with the marker's shift and turn: (n, r, 6)."""
        count = sum(noise.width for noise in self.noise)
        return np.broadcast_to(np.eye(count, 6), (len(self), count, 6))

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        """How the prediction changes with the unknowns: (n, r, u)."""
        return np.zeros((len(self), sum(noise.width for noise in self.noise), len(unknowns)))

    def constraints(self, unknowns: Array) -> tuple[Array, Array]:
        """Other facts about the unknowns: residuals (k,) and Jacobian (k, u), over their noise."""
        return np.empty(0), np.empty((0, len(unknowns)))

    @property
    def size_slack(self) -> float:
        """The share by which the arm's overall size may change. Infinite if the rows measure it."""
        return np.inf

    def located(self, robot: Robot, declared: Setup) -> Setup:
        """A first guess of the set-up, good enough to start the fit from."""
        return declared

    def in_base(self: Kind, setup: Setup) -> Kind:
        """The same rows, with anything that is in the instrument's frame moved to the base's."""
        return self

    def require_plausible(self, robot: Robot) -> None:
        """Refuse rows whose units cannot be right."""
        require_joint_units(robot, self.joints)

    def held_out(self) -> Array:
        """The rows to keep from a trial fit, so as to score it."""
        enough = len(self) >= _FEWEST_ROWS_TO_HOLD_OUT
        return some_rows(len(self), min(len(self) // 6, _MOST_HELD_OUT) * enough, seed=2)

    def notes(self) -> list[str]:
        """Sentences on what such rows cannot determine."""
        return []

    def __len__(self) -> int:
        return len(self.joints)

    def take(self: Kind, rows: Array | slice) -> Kind:
        """Some of the rows."""
        names = ("joints", "approach", *self.row_fields)
        parts: dict[str, Any] = {name: getattr(self, name)[rows] for name in names}
        return replace(self, **parts)


def joint_rows(
    robot: Robot, joints: ArrayLike, count: int, noun: str, time_ordered: bool
) -> tuple[Array, Array]:
    """The checked `joints` and `approach` of `count` measurements."""
    rows = robot.as_joints(joints).copy()
    if len(rows) != count:
        raise DataError(f"there are {len(rows)} rows of joints but {count} {noun}")
    return rows, approach_of(rows) if time_ordered else unknown_approach(rows)
