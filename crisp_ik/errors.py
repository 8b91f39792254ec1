"""The package's exceptions. A failed solve is a status, never one of these.

Each has a message for people, and keeps the values in it as fields for programs. A field is None
where it does not apply.
"""

import os

_Path = str | os.PathLike[str]


class CrispError(Exception):
    """Base class of every error that crisp_ik raises on purpose."""


class InputError(CrispError, ValueError):
    """An argument or request is malformed.

    Attributes:
        argument: The name of the argument or option at fault.
        value: What it was given.
    """

    def __init__(
        self, message: str = "", *, argument: str | None = None, value: object = None
    ) -> None:
        super().__init__(message)
        self.argument = argument
        self.value = value


class FrameError(InputError):
    """A frame is unknown, or its transform is not available.

    Attributes:
        frame: The frame's name.
    """

    def __init__(self, message: str = "", *, frame: str | None = None) -> None:
        super().__init__(message)
        self.frame = frame


class LinkError(InputError):
    """A link is unknown, or not fixed to the tip.

    Attributes:
        link: The link's name.
    """

    def __init__(self, message: str = "", *, link: str | None = None) -> None:
        super().__init__(message)
        self.link = link


class JointError(InputError):
    """Joint names or values do not fit the robot.

    Attributes:
        joint: The name of the joint at fault.
        value: The position that it was given, in radians or metres.
    """

    def __init__(
        self, message: str = "", *, joint: str | None = None, value: object = None
    ) -> None:
        super().__init__(message, value=value)
        self.joint = joint


class ShapeError(InputError):
    """An array does not have the shape that is needed.

    Attributes:
        argument: What the array is.
        shape: The shape that it has.
        wanted: The shape that it needs. None in it stands for any length.
    """

    def __init__(
        self, argument: str = "", shape: tuple[int, ...] = (), wanted: tuple[int | None, ...] = ()
    ) -> None:
        super().__init__(argument, argument=argument)
        self.shape = shape
        self.wanted = wanted

    def __str__(self) -> str:
        needed = ", ".join("n" if length is None else str(length) for length in self.wanted)
        return f"{self.argument} must have the shape ({needed}), not {self.shape}"


class UrdfError(InputError):
    """A robot description cannot be read, or holds no usable chain.

    Attributes:
        path: The file at fault.
        joint: The joint at fault.
        argument: A xacro argument that is missing.
        package: A ROS package that was not found.
    """

    def __init__(
        self,
        message: str = "",
        *,
        path: _Path | None = None,
        joint: str | None = None,
        argument: str | None = None,
        package: str | None = None,
    ) -> None:
        super().__init__(message, argument=argument)
        self.path = path
        self.joint = joint
        self.package = package


class DataError(InputError):
    """Measurements cannot be read, or cannot be of this robot.

    Attributes:
        path: The file at fault.
        line: The line in it, counted from 1.
        column: The column's name.
        joint: A joint whose readings seem to be logged wrongly.
        row: The row at which the trouble starts, counted from 0.
        setup: The number of the set-up at fault, from 0, where training had several.
    """

    setup: int | None = None

    def __init__(
        self,
        message: str = "",
        *,
        path: _Path | None = None,
        line: int | None = None,
        column: str | None = None,
        joint: str | None = None,
        row: int | None = None,
    ) -> None:
        super().__init__(message)
        self.path = path
        self.line = line
        self.column = column
        self.joint = joint
        self.row = row


class LimitError(InputError):
    """An input is larger than the limits in `crisp_ik.limits`, or than memory.

    Attributes:
        amount: How large it is.
        limit: How large it may be, in the same unit.
    """

    def __init__(
        self, message: str = "", *, amount: float | None = None, limit: float | None = None
    ) -> None:
        super().__init__(message)
        self.amount = amount
        self.limit = limit


class ModelFileError(CrispError):
    """A model file is missing, damaged, foreign or too new.

    Attributes:
        path: The file.
    """

    def __init__(self, message: str = "", *, path: _Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class WriteError(CrispError, OSError):
    """A file could not be written. Its previous content is intact.

    Attributes:
        path: The file.
    """

    def __init__(self, message: str = "", *, path: _Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class CollisionShapeError(CrispError):
    """Collisions cannot be checked, because a shape is missing, damaged or of an unknown kind.

    Attributes:
        path: The mesh or obstacle file at fault.
        body: The link or obstacle that it belongs to.
    """

    def __init__(
        self, message: str = "", *, path: _Path | None = None, body: str | None = None
    ) -> None:
        super().__init__(message)
        self.path = path
        self.body = body


class MotionError(CrispError):
    """A trajectory is not safe to send, or the arm did not follow one.

    Attributes:
        joint: The joint at fault.
    """

    def __init__(self, message: str = "", *, joint: str | None = None) -> None:
        super().__init__(message)
        self.joint = joint


class StaleStateError(MotionError):
    """The arm's joint states are missing, old, or stamped by another clock."""


class DriverError(MotionError):
    """An arm's or a camera's driver raised, hung, or gave something that cannot be right."""


class RosError(CrispError):
    """ROS is not installed, or another node does not answer."""
