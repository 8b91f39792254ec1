"""What an arm and a camera must do to be calibrated from Python."""

from typing import Protocol

from numpy.typing import ArrayLike

from crisp_ik.arrays import Array


class ArmDriver(Protocol):
    """Any object with these three methods. Joints are in radians and metres, in the robot's order.

    `stop` may be called from another thread while `move_to` runs.
    """

    def read_joints(self) -> ArrayLike:
        """Return where the joints are now, as their encoders have it."""

    def move_to(self, joints: Array, seconds: float) -> None:
        """Go along the straight line in joint space, and return when there.

        Args:
            joints: Where to.
            seconds: How long it should take, at the least. Start and end gently.
        """

    def stop(self) -> None:
        """Stand still where the arm is, and make a `move_to` that is running return."""


class CameraDriver(Protocol):
    """Any object with this method."""

    def take_picture(self) -> ArrayLike:
        """Return a picture that was exposed after this call began: grey or in colour."""
