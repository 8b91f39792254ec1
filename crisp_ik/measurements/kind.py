"""What every kind of measurement gives the fit, the evaluation and the model file."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.errors import DataError
from crisp_ik.measurements.deprecated import DeprecatedMembers
from crisp_ik.measurements.plausibility import require_joint_units
from crisp_ik.measurements.repeats import first_of_each_configuration
from crisp_ik.poses import moved_by

if TYPE_CHECKING:
    from crisp_ik.measurements.point import Points

Kind = TypeVar("Kind", bound="Measurements")
# Every residual tells mostly of the marker's position, or mostly of its orientation.
POSITION, ORIENTATION = range(2)
_STEP = 1e-7  # of finite differences


class Noise(NamedTuple):
    """Neighbouring residuals of a row that have one noise level."""

    width: int
    channel: int  # POSITION or ORIENTATION
    unit: float = 1.0  # how much of such a residual is worth one metre, or one radian
    name: str = ""  # for reports, where the channel does not say enough


class Part(NamedTuple):
    """Some of a kind's own unknowns, which share a prior."""

    name: str
    place: slice
    # "frame" or "marker": set-ups in which that has the same name share these unknowns.
    owner: str | None = None
    may_be_far_off: bool = False  # The prior widens if the rows insist.
    is_optional: bool = False  # They stay as guessed unless the rows show otherwise.
    may_change: bool = True  # A step in them, part of the way through the rows, is looked for.


@dataclass(frozen=True, eq=False)
class Measurements(DeprecatedMembers, ABC):
    """The rows of one set-up: one placing of the instrument and of the marker.

    A kind of measurement is a subclass, listed in `crisp_ik.measurements.kinds`. It must give
    `noise`, `residuals` and `shapes`, and `first_guess` if it has unknowns of its own. The other
    methods have defaults that serve most kinds.

    Its fields are arrays or plain values, and are saved in the model file as they are. In its
    methods, `poses` are the marker's predicted 4x4 poses in the rows' frame, one a row, and
    `unknowns` is a value of what `first_guess` returns.

    Attributes:
        frame: The name of the frame that the rows are in, if it was given.
        marker: The name of the point on the tool that they are of. The same name is the same
            thing in every set-up, and the name of a URDF's link means that link.
    """

    joints: Array
    approach: Array  # see engine.forward.approach
    frame: str | None = field(default=None, kw_only=True)
    marker: str | None = field(default=None, kw_only=True)

    name: ClassVar[str]  # in the model file
    noun: ClassVar[str]  # in "trained on 300 ..."
    row_fields: ClassVar[tuple[str, ...]]  # those with an entry for each row
    # The rows are in an instrument's frame, so they tell where the base stands in it.
    has_frame: ClassVar[bool] = False
    oriented: ClassVar[bool] = False  # they tell how the marker is turned
    # They were taken one after another, and not in bunches at a few places.
    is_sequence: ClassVar[bool] = True

    @property
    @abstractmethod
    def noise(self) -> tuple[Noise, ...]:
        """The residuals of a row, in order."""

    @abstractmethod
    def residuals(self, poses: Array, unknowns: Array) -> Array:
        """Measured minus predicted, (n, r). NaN where a row has no such measurement."""

    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape that each of its own arrays must have, for checking a file."""

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        """Its own unknowns, and how far off each may be."""
        return np.empty(0), np.empty(0)

    def parts(self, count: int) -> list[Part]:
        """How its `count` unknowns are grouped."""
        return [Part("instrument", slice(count))]

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        """How the prediction changes with the marker's shift and turn: (n, r, 6)."""
        now = self.residuals(poses, unknowns)
        moved = [self.residuals(moved_by(poses, step), unknowns) for step in _STEP * np.eye(6)]
        return (now[..., None] - np.stack(moved, axis=2)) / _STEP

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        """How the prediction changes with the unknowns: (n, r, u)."""
        now = self.residuals(poses, unknowns)
        columns = np.empty((*now.shape, len(unknowns)))
        for column, step in enumerate(_STEP * np.eye(len(unknowns))):
            columns[..., column] = (now - self.residuals(poses, unknowns + step)) / _STEP
        return columns

    def constraints(self, unknowns: Array) -> tuple[Array, Array]:
        """Other facts about the unknowns: residuals (k,) and Jacobian (k, u), over their noise."""
        return np.empty(0), np.empty((0, len(unknowns)))

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        """Each row's miss in metres, and in radians or NaN."""
        first_group = self.residuals(poses, unknowns)[:, : self.noise[0].width]
        return np.linalg.norm(first_group, axis=1), np.full(len(self), np.nan)

    def as_points(self) -> "Points | None":
        """The rows as one marker's positions or poses, if they hold those, for a first guess."""
        return None

    def readings_of(self, others: "Measurements") -> list["Measurements"]:
        """Other rows, in each form in which they could be of the same set-up as these."""
        return [others]

    def require_plausible(self, robot: Robot) -> None:
        """Refuse rows whose units cannot be right."""
        require_joint_units(robot, self.joints)

    @property
    def names(self) -> tuple[str, str] | None:
        """What to call the frame and the marker by default, if the kind tells what those are."""
        return None

    @property
    def arm_size_spread(self) -> float:
        """The share by which the arm's overall size may change. Infinite if the rows measure it."""
        return np.inf

    @cached_property
    def configurations(self) -> Array:
        """For each row, the number of the first row that has the arm in the same configuration."""
        return first_of_each_configuration(self.joints)

    @property
    def alike(self) -> Array:
        """A number for each row. Rows with the same one are held out from a fit together."""
        return self.configurations

    @property
    def shares(self) -> Array:
        """How much each row counts. Repeats show nothing new of the arm, so they share one vote."""
        return 1.0 / np.bincount(self.configurations)[self.configurations]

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
