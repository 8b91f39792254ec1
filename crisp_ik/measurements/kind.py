"""What every kind of measurement gives the fit, the evaluation and the model file."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements.conditions import (
    Conditions,
    JointLog,
    Payloads,
    payload_rows,
    require_plausible_payloads,
)
from crisp_ik.measurements.deprecated import DeprecatedMembers
from crisp_ik.measurements.plausibility import require_joint_units
from crisp_ik.measurements.repeats import first_of_each_configuration, stretches_of_a_log
from crisp_ik.poses import moved_by

if TYPE_CHECKING:
    from crisp_ik.measurements.corners import Corners
    from crisp_ik.measurements.lens import Lens
    from crisp_ik.measurements.point import Points

Kind = TypeVar("Kind", bound="Measurements")
# Every residual tells mostly of the marker's position, or mostly of its orientation.
POSITION, ORIENTATION = range(2)
LONGEST_SIGHT = 2.5  # m; a camera that calibrates an arm is nearer to its target
# A view must keep the board in sight, and `suggest` does not know where that is.
VIEWS_ARE_NOT_SUGGESTED = "a camera's views are chosen by `crisp-ik record --image-topic`"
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
    stays_uncertain: bool = False  # Even then, what the rows leave open of them counts as error.
    may_change: bool = True  # A step in them, part of the way through the rows, is looked for.


@dataclass(frozen=True, eq=False)
class Measurements(DeprecatedMembers, ABC):
    """The rows of one set-up: one placing of the instrument and of the marker.

    A kind of measurement is a subclass, listed in `crisp_ik.measurements.kinds`. It must give
    `noise`, `residuals`, `shapes` and `stored`, and `first_guess` if it has unknowns of its own.
    The other methods have defaults that serve most kinds.

    Its own fields are arrays or plain values, which the model file holds by name. In its
    methods, `poses` are the marker's predicted 4x4 poses in the rows' frame, one a row, and
    `unknowns` is a value of what `first_guess` returns.

    Attributes:
        frame: The name of the frame that the rows are in, if it was given.
        marker: The name of the point on the tool that they are of. The same name is the same
            thing in every set-up, and the name of a URDF's link means that link. For either,
            `NAME@LINK` is an unknown place that is fixed to a link.
    """

    joints: Array
    approach: Array  # see engine.forward.approach
    frame: str | None = field(default=None, kw_only=True)
    marker: str | None = field(default=None, kw_only=True)
    conditions: Conditions = field(default=Conditions(), kw_only=True)
    camera_frames: CameraFrames | None = field(default=None, kw_only=True)  # of its driver

    name: ClassVar[str]  # in the model file
    noun: ClassVar[str]  # in "trained on 300 ..."
    row_fields: ClassVar[tuple[str, ...]]  # those with an entry for each row
    # Its own fields, by their keys in the model file. ("key", "field") is one that was renamed.
    stored: ClassVar[tuple[str | tuple[str, str], ...]]
    # The rows are in an instrument's frame, so they tell where the base stands in it.
    has_frame: ClassVar[bool] = False
    oriented: ClassVar[bool] = False  # they tell how the marker is turned
    # They were taken one after another, and not in bunches at a few places.
    is_sequence: ClassVar[bool] = True
    # Only a model that has a set-up for such rows can score them.
    needs_setup: ClassVar[bool] = True
    # Their lengths may be off by this share, since their scale is among the kind's unknowns.
    scale_tolerance: ClassVar[float] = 0.0
    blind_spot: ClassVar[str] = ""  # a sentence on what rows of this kind alone cannot show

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

    def jacobians(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        # `by_twist` and `by_unknowns`. A kind whose two have work in common overrides this.
        if not len(unknowns):
            by_twist = self.by_twist(poses, unknowns)
            return by_twist, by_twist[..., :0]
        return self.by_twist(poses, unknowns), self.by_unknowns(poses, unknowns)

    def constraints(self, unknowns: Array) -> tuple[Array, Array]:
        """What else is known of the unknowns: residuals (k,), Jacobian (k, u), over the noise."""
        return np.empty(0), np.empty((0, len(unknowns)))

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        """Each row's miss in metres, and in radians or NaN."""
        first_group = self.residuals(poses, unknowns)[:, : self.noise[0].width]
        return np.linalg.norm(first_group, axis=1), np.full(len(self), np.nan)

    def as_points(self) -> "Points | None":
        """The rows as one marker's positions or poses, if they hold those, for a first guess."""
        return None

    def as_samples(self) -> "Points":
        # For the crisp method, which takes measured poses as they are.
        raise InputError(
            f"the crisp method takes poses or positions; {self.noun} need the hybrid method"
        )

    def as_pictures(self) -> "Corners | None":
        # The rows as a board's corners in pictures, if they hold those.
        return None

    def could_be_of(self, trained: "Measurements") -> bool:
        # Whether the set-up that gave `trained` may have given these rows too.
        return self.name == trained.name

    def direct_miss(self, poses: Array) -> tuple[float, float]:
        # The median distance and angle from `poses` to the marker as it was measured. Infinite if
        # the rows do not give that without the unknowns of a set-up.
        return np.inf, np.inf

    def require_near(self, robot: Robot, poses: Array, oriented: bool) -> None:
        # Refuse rows that are plainly of another frame or marker than `poses`. Their orientation
        # counts only if `oriented`.
        return

    def readings_of(self, others: "Measurements") -> list["Measurements"]:
        """Other rows, in each form in which they could be of the same set-up as these."""
        return [others]

    @classmethod
    def readings_from(cls, rows: "Measurements") -> "list[Measurements]":
        # Each way in which plainer rows could be of this kind.
        return []

    def among(self, others: "list[Measurements]") -> "list[Measurements]":
        # The other set-ups, with whatever these rows tell of them.
        return others

    def require_plausible(self, robot: Robot) -> None:
        """Refuse rows whose units cannot be right."""
        require_joint_units(robot, self.joints)
        if self.conditions.payloads is not None:
            require_plausible_payloads(robot, self.conditions.payloads)

    def require_true_scale(self, excess: float) -> None:
        # Refuse rows that are this share longer than was said, if the kind can name the cause.
        return

    def scale_excess(self, unknowns: Array) -> float:
        return 0.0

    def visible(self, poses: Array, unknowns: Array, shifts: Array, errors: Array) -> Array:
        # What such rows can show of the marker's plausible shifts, (n, 3, draws), which go with
        # the `errors` of the unknowns, (draws, u).
        if self.has_frame:
            return shifts
        of_shifts = self.by_twist(poses, unknowns)[..., :3] @ shifts
        return of_shifts + self.by_unknowns(poses, unknowns) @ errors.T

    def remarks(self, poses: Array, unknowns: Array) -> list[str]:
        # Sentences on what the fit found of the instrument, and the user should know.
        return []

    def details(self, poses: Array, unknowns: Array) -> list[str]:
        # Likewise, of what needs no action.
        return []

    def as_carried(self: Kind) -> Kind:
        # The same rows, of an instrument that a limb carries.
        return self

    def alternative_weights(self: Kind) -> Kind | None:
        # The same rows under another model of their noise, for held-out rows to judge.
        return None

    @property
    def camera_role(self) -> str | None:
        # "frame" or "marker", if a camera took the rows.
        return None

    def lens_of(self, unknowns: Array) -> "Lens | None":
        return None

    def with_lens(self: Kind, lens: "Lens") -> Kind:
        # Starting from a lens that was fitted before, if it suits them.
        return self

    def depth_scale(self, unknowns: Array) -> float | None:
        return None

    @classmethod
    def planned(
        cls, joints: Array, approach: Array, poses: Array, at: Array | None
    ) -> "Measurements":
        # The rows that an exact arm would give, for `suggest` to judge. `at` is where the
        # instrument will be, in the base frame.
        raise InputError(f"there are no suggestions for {cls.noun}")

    @classmethod
    def places_to_visit(
        cls, at: Array | None, reach: float, rng: np.random.Generator, count: int
    ) -> Array | None:
        # Positions (count, 3) that the marker may be at for a row; None for anywhere.
        return None

    def fixture(self, unknowns: Array) -> Array | None:
        # The `at` that would plan more rows like these.
        return None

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
        varying = self.conditions.varying()
        states = self.joints if varying is None else np.hstack([self.joints, varying])
        return first_of_each_configuration(states)

    @cached_property
    def alike(self) -> Array:
        """A number for each row. Rows with the same one are held out from a fit together."""
        stretches = stretches_of_a_log(self.joints, self.configurations)
        return self.configurations if stretches is None else stretches

    @cached_property
    def shares(self) -> Array:
        """How much each row counts. Repeats show nothing new of the arm, and share one weight."""
        return 1.0 / np.bincount(self.configurations)[self.configurations]

    def __len__(self) -> int:
        return len(self.joints)

    def take(self: Kind, rows: Array | slice) -> Kind:
        """Some of the rows."""
        names = ("joints", "approach", *self.row_fields)
        parts: dict[str, Any] = {name: getattr(self, name)[rows] for name in names}
        return replace(self, conditions=self.conditions.take(rows), **parts)

    def given(
        self: Kind,
        payload: Payloads | None = None,
        joints: Mapping[str, ArrayLike] | None = None,
    ) -> Kind:
        """Return the same rows, with what the tool held and where the other joints stood.

        Args:
            payload: A `Payload` for all the rows, or a list with one for each.
            joints: By name, the positions of joints outside the chain, such as a head's or another
                arm's: one for all the rows, or (n,).

        Raises:
            InputError: If a value is malformed, or their number is not that of the rows.
        """
        conditions = self.conditions
        if payload is not None:
            conditions = replace(conditions, payloads=payload_rows(payload, len(self)))
        if joints:
            log = JointLog.of(joints, len(self), time_ordered=bool(self.approach.any()))
            conditions = conditions.with_others(log)
        return replace(self, conditions=conditions)

    def for_robot(self: Kind, robot: Robot) -> Kind:
        # With the `joints` of another chain of the same tree. Rows that name none of that tree's
        # joints are taken to be of this chain.
        conditions = self.conditions
        if conditions.joint_names == robot.joint_names:
            return self
        if not any(name in robot.tree.joints for name in conditions.joint_names):
            robot.as_joints(self.joints[:1])
            return replace(self, conditions=replace(conditions, joint_names=robot.joint_names))
        log = conditions.whole_log(robot, self.joints, self.approach)
        wanted = log.only(robot.joint_names, robot.tree.complete({}))
        left = [name for name in log.names if name not in robot.joint_names]
        conditions = replace(
            conditions,
            joint_names=robot.joint_names,
            unlogged=tuple(name for name in robot.joint_names if name not in log.names),
            others=log.only(left, {}) if left else None,
        )
        return replace(
            self, joints=wanted.positions, approach=wanted.approach, conditions=conditions
        )

    @property
    def common_fields(self) -> dict[str, Any]:
        # For making rows of another kind from these.
        names = ("frame", "marker", "conditions", "camera_frames")
        return {name: getattr(self, name) for name in names}


def named_by(robot: Robot) -> Conditions:
    """For rows whose `joints` are that arm's."""
    return Conditions(robot.joint_names, tip=robot.tip)


def joint_rows(
    robot: Robot, joints: ArrayLike, count: int, noun: str, time_ordered: bool
) -> tuple[Array, Array]:
    """The checked `joints` and `approach` of `count` measurements."""
    rows = robot.as_joints(joints).copy()
    if len(rows) != count:
        raise DataError(f"there are {len(rows)} rows of joints but {count} {noun}")
    return rows, approach_of(rows) if time_ordered else unknown_approach(rows)
