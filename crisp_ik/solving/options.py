"""The options of a query."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from crisp_ik.arrays import require_positive
from crisp_ik.engine.inverse.entry import compile_rows
from crisp_ik.engine.inverse.goal import DIRECTED, FREE_AXIS, FULL_POSE, NEAREST, POSITION_ONLY

DEFAULT_TOLERANCE = 1e-6  # m and rad
DEFAULT_LINE_TOLERANCE = 2e-4  # m, from the straight line between two poses of a path
# By default an arm of fewer than six joints comes as near in orientation as it can, up to this.
SHORT_ARM_TOLERANCE = 0.1


@dataclass(frozen=True)
class Options:
    """What counts as reaching a target, and how long to try."""

    position_tolerance: float = DEFAULT_TOLERANCE  # m
    orientation_tolerance: float | None = None  # rad; `for_arm` fills in the default
    position_only: bool = False
    free_axis: bool = False  # any rotation about the link's z axis will do
    time_limit: float = math.inf  # seconds, for the whole call
    frame: str | None = None  # by default, the frame that was measured in
    link: str | None = None  # by default, the point that was measured
    max_step: float = math.inf  # rad or m, of any joint from the seed
    nearest: bool = False  # see `engine.inverse.goal.NEAREST`
    directed: bool = False  # and `DIRECTED`

    def __post_init__(self) -> None:
        require_positive(self.position_tolerance, "position_tolerance")
        if self.orientation_tolerance is not None:
            require_positive(self.orientation_tolerance, "orientation_tolerance")
        if self.time_limit != math.inf:
            require_positive(self.time_limit, "time_limit")
        if self.max_step != math.inf:
            require_positive(self.max_step, "max_step")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Those of a query's arguments, as `locals()` has them, that are options."""
        return cls(**{name: arguments[name] for name in _NAMES if name in arguments})

    def for_arm(self, dof: int) -> "Options":
        """An arm of under six joints comes as near in orientation as it can."""
        if dof >= 6 or self.position_only:
            return self
        tolerance = self.orientation_tolerance or SHORT_ARM_TOLERANCE
        return replace(self, orientation_tolerance=tolerance, nearest=True)

    @property
    def mode(self) -> int:
        if self.position_only:
            return POSITION_ONLY
        return FREE_AXIS if self.free_axis else FULL_POSE

    @property
    def goal(self) -> tuple[int, float, float]:
        """Mode and tolerances, as compiled code takes them."""
        angle = self.orientation_tolerance or DEFAULT_TOLERANCE
        mode = self.mode
        if self.nearest:
            mode += NEAREST
        if self.directed:
            mode += DIRECTED
        return mode, float(self.position_tolerance), float(angle)

    def deadline(self) -> float:
        """When a call that starts now must end, on `time.monotonic`."""
        if self.time_limit < math.inf:
            compile_rows()
        return time.monotonic() + self.time_limit


_NAMES = [item.name for item in fields(Options)]
