"""Everything that a model is made of."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.limb import Limb, predicted
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.learning.hybrid.uncertainty import Learned
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import Setup

# A note that starts with these words comes first, and is printed before all else.
UNPROVEN = "no gain is shown"


@dataclass(frozen=True)
class Summary:
    """What training found.

    Attributes:
        held_out: The error on rows that a trial fit did not see, as `Evaluation.figures` gives it.
        outliers: The rows that were left out as outliers, counted from 0 through all set-ups.
        noise: Of the first set-up's instrument, on each axis: metres, then radians if measured.
            A camera has a value for each direction in which it errs differently.
        terms: The physical terms that were kept.
        notes: Sentences on what the rows could not determine.
        joint_scatter: How far the joints are from repeating, in radians or metres.
        held_out_by_setup: `held_out` for each set-up; empty where none of its rows was held out.
        warnings: Those of the `notes` that need attention, such as a board that was bumped.
        details: Those that every calibration has, and that a short summary leaves out.
    """

    held_out: dict[str, float] = field(default_factory=dict)
    outliers: list[int] = field(default_factory=list)
    noise: list[float] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    joint_scatter: float = 0.0
    held_out_by_setup: list[dict[str, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Contents:
    """Queries are of the chain of `robot`, whose `estimator` ends at `end`, a 4x4 pose in the tip.

    Attributes:
        data: The rows of `setup`. All rows have the joints of `robot`, and name any others.
        others: Each further set-up, with its rows.
        default_index: The set-up that queries speak of.
        masses: Of the tree's links, if the estimator has compliances. See `Limb`.
        other_limbs: The robot's other chains that were fitted.
        link: What queries speak of, if that is not the default set-up's.
        stage: The last that training was allowed to fit.
    """

    robot: Robot
    setup: Setup
    estimator: Crisp | Hybrid | None = None
    data: Measurements | None = None
    summary: Summary = field(default_factory=Summary)
    others: tuple[tuple[Setup, Measurements], ...] = ()
    default_index: int = 0
    end: Array = field(default_factory=lambda: np.eye(4))
    masses: Array | None = None
    other_limbs: tuple[Limb, ...] = ()
    link: str = ""
    stage: str = "all"

    @classmethod
    def of_fit(cls, robot: Robot, learned: Learned, data: list[Measurements]) -> "Contents":
        (setup, rows), *others = zip(learned.setups, data, strict=True)
        main = learned.limbs[robot.tip]
        other_limbs = tuple(limb for limb in learned.limbs.values() if limb is not main)
        contents = cls(robot, setup, main.estimator, rows, others=tuple(others))
        return replace(contents, end=main.end, masses=main.masses, other_limbs=other_limbs)

    @property
    def setups(self) -> list[Setup]:
        return [self.setup, *(setup for setup, _ in self.others)]

    @property
    def rows(self) -> list[Measurements]:
        """Of each set-up."""
        return [] if self.data is None else [self.data, *(rows for _, rows in self.others)]

    @property
    def samples(self) -> Points:
        """The rows that a crisp model predicts from."""
        return self.rows[0].as_samples()

    @property
    def default(self) -> Setup:
        return self.setups[self.default_index]

    @cached_property
    def limbs(self) -> dict[str, Limb]:
        """Those of a hybrid model, by their tips. The first is that of `robot`."""
        if not isinstance(self.estimator, Hybrid):
            return {}
        main = Limb(self.robot, self.estimator, self.end, self.masses)
        return {limb.robot.tip: limb for limb in (main, *self.other_limbs)}

    @property
    def camera_index(self) -> int:
        """The set-up of the camera: the default one if that is a camera's, or else the first."""
        names = {index: setup.camera for index, setup in enumerate(self.setups) if setup.camera}
        # A camera's place from before its mount slipped is not the one to speak of.
        cameras = [index for index, name in names.items() if EARLIER not in name] or list(names)
        return self.default_index if self.default_index in cameras else min(cameras, default=0)

    @property
    def method(self) -> str:
        return "nominal" if self.estimator is None else type(self.estimator).__name__.lower()

    def predicted(self, setup: Setup, rows: Measurements) -> Array:
        """A hybrid model's 4x4 poses of a set-up's marker in its frame, at the joints of `rows`."""
        return predicted(self.robot, self.limbs, setup, rows.for_robot(self.robot))

    def rows_on(self, tip: str) -> list[Measurements]:
        """Of the set-ups that a limb carries; or all, if it carries none."""
        pairs = zip(self.setups, self.rows, strict=False)
        return [rows for setup, rows in pairs if tip in setup.carriers(self.robot)] or self.rows

    @property
    def measured_joints(self) -> Array:
        """Every posture of `robot` at which it was measured."""
        return np.concatenate([rows.joints for rows in self.rows_on(self.robot.tip)])
