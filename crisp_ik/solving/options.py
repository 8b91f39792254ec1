"""The options of a query."""

import math
import time
from dataclasses import dataclass

from crisp_ik.arrays import require_positive
from crisp_ik.engine.inverse.goal import FREE_AXIS, FULL_POSE, POSITION_ONLY

DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Options:
    """What counts as reaching a target, and how long to try."""

    position_tolerance: float = DEFAULT_TOLERANCE  # m
    orientation_tolerance: float = DEFAULT_TOLERANCE  # rad
    position_only: bool = False
    free_axis: bool = False  # any rotation about the link's z axis will do
    time_limit: float = math.inf  # seconds, for the whole call
    frame: str | None = None  # by default, the frame that was measured in
    link: str | None = None  # by default, the point that was measured

    def __post_init__(self) -> None:
        require_positive(self.position_tolerance, "position_tolerance")
        require_positive(self.orientation_tolerance, "orientation_tolerance")
        if self.time_limit != math.inf:
            require_positive(self.time_limit, "time_limit")

    @property
    def mode(self) -> int:
        return POSITION_ONLY if self.position_only else FREE_AXIS if self.free_axis else FULL_POSE

    @property
    def goal(self) -> tuple[int, float, float]:
        """Mode and tolerances, as compiled code takes them."""
        return self.mode, float(self.position_tolerance), float(self.orientation_tolerance)

    def deadline(self) -> float:
        """When a call that starts now must end, on `time.monotonic`."""
        return time.monotonic() + self.time_limit
