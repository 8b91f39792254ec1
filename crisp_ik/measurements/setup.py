"""A set-up: one placing of the instrument and of the marker. Each may ride on any link."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot

FRAME = "frame"
MARKER = "marker"


class End(NamedTuple):
    """A set-up's frame, or its marker.

    Attributes:
        carrier: The base, or the tip of the limb that it rides on.
        pose: 4x4, in the carrier.
        errors: Its shift and turn for each of the model's plausible errors, in the base or in the
            end of its limb's chain. None if the model does not know them.
        is_link: The URDF has it, so it moves only with the base or the tool.
    """

    name: str
    carrier: str
    pose: Array
    errors: Array | None
    is_link: bool


@dataclass(frozen=True, eq=False)
class Setup:
    """The measured frame and point, by name and as 4x4 poses.

    Here "base" is the frame's carrier, and "tip" the marker's. Those are the robot's own unless
    `frame_carrier` and `marker_carrier` name others.
    """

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
    frame_carrier: str = ""
    marker_carrier: str = ""
    payload_centre: Array | None = None  # as fitted, for rows that do not give it
    camera: str = ""  # the name of the end that is a camera, if one is

    def carriers(self, robot: Robot) -> tuple[str, str]:
        return self.frame_carrier or robot.base, self.marker_carrier or robot.tip

    def between(self, robot: Robot) -> Robot:
        """The chain from the frame's carrier to the marker's."""
        return robot.between(*self.carriers(robot))

    def ends(self, robot: Robot) -> tuple[End, End]:
        """The frame, and the marker."""
        of_frame, of_marker = self.carriers(robot)
        frame_errors = None if self.frame_errors is None else -self.frame_errors
        frame_pose = np.linalg.inv(self.base_in_frame)
        frame_is_link, marker_is_link = (self._is_link(robot, n) for n in (self.frame, self.marker))
        return (
            End(self.frame, of_frame, frame_pose, frame_errors, frame_is_link),
            End(self.marker, of_marker, self.marker_in_tip, self.marker_errors, marker_is_link),
        )

    def end(self, robot: Robot, role: str) -> End:
        """Its `FRAME` or its `MARKER`."""
        return self.ends(robot)[role == MARKER]

    def placed(self, role: str, pose: Array) -> "Setup":
        """With its `FRAME` or its `MARKER` at another 4x4 pose in its carrier."""
        if role == FRAME:
            return replace(self, base_in_frame=np.linalg.inv(pose))
        return replace(self, marker_in_tip=pose)

    def renamed(self, role: str, name: str) -> "Setup":
        """With another name for its `FRAME` or its `MARKER`."""
        camera = name if self.camera == getattr(self, role) else self.camera
        if role == FRAME:
            return replace(self, frame=name, camera=camera)
        return replace(self, marker=name, camera=camera)

    def with_the_end_of(self, other: "Setup", role: str) -> "Setup":
        """With the name, the place and the errors of another's `FRAME` or `MARKER`."""
        named = self.renamed(role, getattr(other, role))
        if role == FRAME:
            return replace(
                named, base_in_frame=other.base_in_frame, frame_errors=other.frame_errors
            )
        return replace(named, marker_in_tip=other.marker_in_tip, marker_errors=other.marker_errors)

    def widened(self, factor: float) -> "Setup":
        """With errors that are `factor` times as large."""
        names = ("frame_errors", "marker_errors", "unknown_errors", "error_floor")
        return replace(self, **{name: factor * getattr(self, name) for name in names})

    def as_a_guess(self) -> "Setup":
        """Without the values of its kind's unknowns, so that a fit finds them anew."""
        return replace(self, unknowns=np.empty(0), unknown_errors=None)

    def _is_link(self, robot: Robot, name: str) -> bool:
        """No bracket is as the URDF draws it, so a camera's link does not count."""
        return name in robot.tree.links and (name != self.camera or name in robot.links_on_chain)

    @classmethod
    def plain(cls, robot: Robot) -> "Setup":
        """The tip, measured in the base frame."""
        return cls(robot.base, robot.tip, np.eye(4), np.eye(4))
