"""The package's exceptions. A failed solve is a status, never one of these."""


class CrispError(Exception):
    """Base class of every error that crisp_ik raises on purpose."""


class InputError(CrispError, ValueError):
    """An argument or request is malformed."""


class FrameError(InputError):
    """A frame is unknown, or its transform is not available."""


class LinkError(InputError):
    """A link is unknown, or not fixed to the tip."""


class JointError(InputError):
    """Joint names or values do not fit the robot."""


class ShapeError(InputError):
    """An array does not have the shape that is needed."""

    def __init__(self, what: str, shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> None:
        needed = ", ".join("n" if length is None else str(length) for length in wanted)
        super().__init__(f"{what} must have the shape ({needed}), not {shape}")
        self.what, self.shape, self.wanted = what, shape, wanted


class UrdfError(InputError):
    """A robot description cannot be read, or holds no usable chain."""


class DataError(InputError):
    """Measurements cannot be read, or cannot be of this robot."""


class LimitError(InputError):
    """An input is larger than the limits in `crisp_ik.limits`, or than memory."""


class ModelFileError(CrispError):
    """A model file is missing, damaged, foreign or too new."""


class WriteError(CrispError, OSError):
    """A file could not be written. Its previous content is intact."""


class CollisionShapeError(CrispError):
    """Collisions cannot be checked, because the URDF's shapes are missing."""


class MotionError(CrispError):
    """A trajectory is not safe to send, or the arm did not follow one."""


class StaleStateError(MotionError):
    """The arm's joint states are missing, old, or stamped by another clock."""


class RosError(CrispError):
    """ROS is not installed, or another node does not answer."""
