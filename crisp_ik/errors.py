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


class RosError(CrispError):
    """ROS is not installed, or another node does not answer."""
