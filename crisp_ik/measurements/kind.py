"""What every kind of measurement gives the fit, the evaluation and the model file."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements.plausibility import require_joint_units
from crisp_ik.measurements.setup import Setup

if TYPE_CHECKING:
    from crisp_ik.measurements.point import Points

Kind = TypeVar("Kind", bound="Measurements")
# Every residual tells mostly of the marker's position, or mostly of its orientation.
POSITION, ORIENTATION = range(2)
# Rows whose joints all agree this well (rad or m) are readings of one configuration.
_SAME_CONFIGURATION = 1e-3
_FEWEST_ROWS_TO_HOLD_OUT, _MOST_HELD_OUT = 10, 1000


class Noise(NamedTuple):
    """Neighbouring residuals of a row that have one noise level."""

    width: int
    channel: int  # POSITION or ORIENTATION
    unit: float = 1.0  # how much of such a residual is worth one metre, or one radian
    name: str = ""  # for reports, where the channel does not say enough


@dataclass(frozen=True, eq=False)
class Measurements(ABC):
    """The rows of one set-up: one placing of the instrument and of the marker.

    A kind of measurement is a subclass, listed in `crisp_ik.measurements.kinds`.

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

    def hidden(self, shifts: Array) -> Array:
        """The part of the marker's `shifts`, (n, 3, k), that `errors` would not show."""
        return np.zeros_like(shifts)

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
    def names(self) -> tuple[str, str] | None:
        """What to call the frame and the marker, if the rows tell what those are."""
        return None

    @property
    def size_slack(self) -> float:
        """The share by which the arm's overall size may change. Infinite if the rows measure it."""
        return np.inf

    def located(self, robot: Robot, declared: Setup) -> Setup:
        """A first guess of the set-up, good enough to start the fit from."""
        return declared

    def alternative(self) -> "Measurements":
        """Another way to weigh the same rows, which is used if held-out rows clearly favour it."""
        return self

    def as_points(self) -> "Points | None":
        """The rows as one marker's positions or poses, if they hold those, for finding mistakes."""
        return None

    def in_base(self: Kind, setup: Setup) -> Kind:
        """The same rows, with anything that is in the instrument's frame moved to the base's."""
        return self

    def require_plausible(self, robot: Robot) -> None:
        """Refuse rows whose units cannot be right."""
        require_joint_units(robot, self.joints)

    @classmethod
    def table_columns(cls, has: Callable[[str], bool]) -> dict[str, str | None]:
        """Its columns in a table, each with "length" or None as its unit. Empty if it is not there.

        `has` says whether the table has a column.
        """
        return {}

    @classmethod
    def from_table(cls, joints: Array, approach: Array, values: Array) -> "Measurements":
        """`values` has the `table_columns`, in metres. NaN where a cell is empty."""
        raise NotImplementedError

    @classmethod
    def planned(
        cls, joints: Array, approach: Array, poses: Array, at: Array | None
    ) -> "Measurements":
        """The rows that an exact arm would give, for judging what is worth measuring.

        `at` is where the user means to put the instrument, in the base frame.
        """
        raise InputError(f"there are no suggestions for {cls.noun}")

    @classmethod
    def places_to_visit(
        cls, at: Array | None, reach: float, rng: np.random.Generator, count: int
    ) -> Array | None:
        """Positions (count, 3) that the marker may be at for a row; None for anywhere."""
        return None

    def fixture(self, unknowns: Array) -> Array | None:
        """The `at` that would plan more rows like these."""
        return None

    @cached_property
    def configurations(self) -> Array:
        """For each row, the number of the first row that has the arm in the same configuration."""
        # A tree is slow on rows that are all but equal, so those are merged first.
        cells = np.rint(4 * self.joints / _SAME_CONFIGURATION) + 0.0
        _, leaders, cell_of = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        first, joints = leaders.copy(), self.joints[leaders]
        tree = cKDTree(joints, balanced_tree=False)
        gaps = tree.query(joints, 2, p=np.inf, distance_upper_bound=_SAME_CONFIGURATION)[0]
        is_open = np.isfinite(gaps[:, 1])
        for cell in np.flatnonzero(is_open)[np.argsort(leaders[is_open])]:
            if is_open[cell]:
                same = np.array(tree.query_ball_point(joints[cell], _SAME_CONFIGURATION, p=np.inf))
                first[same[is_open[same]]], is_open[same] = leaders[cell], False
        return first[cell_of.ravel()]

    @property
    def shares(self) -> Array:
        """How much each row counts. Repeats show nothing new of the arm, so they share one vote."""
        return 1.0 / np.bincount(self.configurations)[self.configurations]

    def held_out(self) -> Array:
        """The rows to keep from a trial fit, so as to score it. Repeats go together."""
        distinct = np.unique(self.configurations)
        count = min(len(distinct) // 6, _MOST_HELD_OUT) * (
            len(distinct) >= _FEWEST_ROWS_TO_HOLD_OUT
        )
        chosen = distinct[some_rows(len(distinct), count, seed=2)]
        return np.flatnonzero(np.isin(self.configurations, chosen))

    def notes(self, unknowns: Array) -> list[str]:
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
