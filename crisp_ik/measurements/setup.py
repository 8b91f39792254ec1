"""A set-up: one placing of the instrument and of the marker."""

from dataclasses import dataclass, field, replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import FrameError, LinkError


@dataclass(frozen=True, eq=False)
class Setup:
    """The measured frame and point, by name and as 4x4 poses."""

    frame: str
    marker: str
    base_in_frame: Array
    marker_in_tip: Array
    # The fitted values of what `Measurements.first_guess` guesses.
    unknowns: Array = field(default_factory=lambda: np.empty(0))
    # What goes with each of the estimator's `plausible_errors`, one a row: a shift and turn of the
    # base as this frame sees it; one to add to the chain's end; and the error of `unknowns`.
    # Models of format versions 1 and 2 have none of these.
    frame_errors: Array | None = None
    marker_errors: Array | None = None
    unknown_errors: Array | None = None
    error_floor: float | None = None  # the RMS miss of a row, in metres, that no unknown explains
    noise_levels: Array | None = None  # of each of `Measurements.noise`

    def widened(self, factor: float) -> "Setup":
        """With errors that are `factor` times as large."""
        names = ("frame_errors", "marker_errors", "unknown_errors", "error_floor")
        return replace(self, **{name: factor * getattr(self, name) for name in names})

    @classmethod
    def plain(cls, robot: Robot) -> "Setup":
        """The tip, measured in the base frame."""
        return cls(robot.base, robot.tip, np.eye(4), np.eye(4))

    @classmethod
    def declared(cls, robot: Robot, frame: str | None, marker: str | None) -> "Setup":
        """Where the URDF has the named frame and marker. Others start at the base and the tip."""
        frames = robot.tree.fixed_to(robot.base)
        links = robot.tree.fixed_to(robot.tip)
        if frame in robot.tree.links and frame not in frames:
            raise FrameError(
                f"the measurement frame {frame!r} is a link that is not fixed to the base",
                frame=frame,
            )
        if marker in robot.tree.links and marker not in links:
            raise LinkError(
                f"the marker {marker!r} is a link that is not fixed to the tip", link=marker
            )
        frame = frame or robot.base
        marker = marker or robot.tip
        return cls(
            frame, marker, np.linalg.inv(frames.get(frame, np.eye(4))), links.get(marker, np.eye(4))
        )
