"""What a calibration needs of an arm, of a camera, and of the person who attends them."""

from typing import NamedTuple, Protocol

from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import Transforms
from crisp_ik.measurements.lens import Lens
from crisp_ik.solving.clearance import IsClear


class Exposure(NamedTuple):
    """A picture, and the joints at which the arm stood still for it."""

    joints: Array
    picture: Array


class Mover(Protocol):
    """An arm. A continuous joint is counted on through every turn."""

    def standing(self) -> Array:
        """Where the arm is, once it stands still."""

    def move_to(self, joints: Array, is_clear: IsClear | None, slowing: float = 1.0) -> str | None:
        """Go along the straight line in joint space; or if that collides, stay and say why.

        The move takes `slowing` times as long as it could. On any fault the arm is stopped.
        """


class Eye(Protocol):
    """A camera that watches an arm, or rides on it."""

    @property
    def source(self) -> str:
        """What gives the pictures, such as a topic. A table is only continued from the same."""

    @property
    def frame(self) -> str:
        """The name of its optical frame. Empty if it has none."""

    def static_transforms(self) -> Transforms:
        """Those that are published beside its pictures, among which its own frames may be."""

    def lens(self) -> Lens | None:
        """What its driver says of it, which may be wrong."""

    def expose(self) -> Exposure:
        """A picture that was begun after the arm had settled."""


class Operator(Protocol):
    """Gets the progress and the questions of a calibration. A GUI can be one."""

    def say(self, words: str) -> None:
        """Show one line.

        Args:
            words: The line.
        """

    def agrees(self, question: str) -> bool:
        """Ask before the arm moves, and return whether it may.

        Args:
            question: One that has the answer yes or no.
        """
