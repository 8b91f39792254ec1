"""A user's drivers as a calibration needs them: checked, timed, and stopped on any fault."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.calibration.station import Exposure
from crisp_ik.data.stillness import STILL_MOTION
from crisp_ik.description.camera_frames import Transforms
from crisp_ik.drivers.calling import Caller
from crisp_ik.drivers.protocols import ArmDriver, CameraDriver
from crisp_ik.errors import DriverError, InputError, MotionError
from crisp_ik.interrupts import raise_if_interrupted
from crisp_ik.motion.control import gate
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.stillness import stands_still
from crisp_ik.solving.clearance import Clearance, IsClear

# All in seconds.
_READING_TIMEOUT = 3.0
_STOP_TIMEOUT = 2.0
_PICTURE_TIMEOUT = 10.0
_REST_TIMEOUT = 10.0
_LATENESS = 3.0  # A move may take this much longer than twice its time.
_READING_PERIOD = 0.01
_SHORTEST_MOVE = 0.1
_FEWEST_READINGS = 3
_STOP_ATTEMPTS = 5
# A hobby servo stands some degrees off its goal under load. Of a turning and a sliding joint:
_ARRIVED = 0.07, 0.005
_FAR_PAST_A_LIMIT = 0.3  # rad or m
_SAME_POSTURE = 0.02


class DrivenArm:
    """A `Mover`. Make one with `driving`."""

    def __init__(
        self, driver: ArmDriver, limits: MotionLimits, settle: float, call: Caller
    ) -> None:
        self._driver = driver
        self._limits = limits
        self._robot = limits.robot
        self._joint_set = JointSet.of(limits.robot)
        self._settle = settle
        self.call = call
        self._last: Array | None = None
        self._turns = np.zeros(limits.robot.dof)  # from the driver's count to ours

    def standing(self) -> Array:
        return self.settled(0.0)

    def settled(self, seconds: float | None = None) -> Array:
        """The mean of the readings, once they have stood still for `seconds`."""
        joints = self.still_joints(self._settle if seconds is None else seconds, _REST_TIMEOUT)
        if joints is None:
            raise MotionError("the arm does not stand still; is something else commanding it?")
        return joints

    def still_joints(self, seconds: float = 0.3, patience: float = 0.0) -> Array | None:
        """As `settled`; None if it still moves after `patience`."""
        began = since = time.monotonic()
        still = [self._reading()]
        while len(still) < _FEWEST_READINGS or time.monotonic() < since + seconds:
            time.sleep(_READING_PERIOD)
            still.append(self._reading())
            if stands_still(np.array(still), STILL_MOTION):
                continue
            still = still[-1:]
            since = time.monotonic()
            if since > began + patience:
                return None
        return np.mean(still[len(still) // 2 :], axis=0)

    def move_to(self, joints: Array, is_clear: IsClear | None, slowing: float = 1.0) -> str | None:
        start = self.standing()
        contact = Clearance(is_clear).along(start, joints) if is_clear else None
        if contact is not None:
            return f"the move to it would collide{contact}"
        seconds = slowing * max(self._limits.time_to_cover(joints - start), _SHORTEST_MOVE)
        gate.require_safe_from_rest(Curve.ending_at(joints, seconds), start, self._limits)
        timeout = 2 * seconds + _LATENESS
        raise_if_interrupted()
        self.call("the arm's move_to", timeout, self._driver.move_to, joints - self._turns, seconds)
        gaps = np.abs(self.standing() - joints)
        allowed = np.where(self._robot.prismatic, _ARRIVED[1], _ARRIVED[0])
        complaint = "stands {:.3g} from where it was sent: the arm did not arrive"
        gate.require_within(self._robot.joint_names, gaps, allowed, complaint)
        return None

    def _reading(self) -> Array:
        robot = self._robot
        given = self.call("the arm's read_joints", _READING_TIMEOUT, self._driver.read_joints)
        joints = robot.as_joints(given, "what read_joints returned")[0].copy()
        past = np.maximum(robot.lower - joints, joints - robot.upper)
        if past.max() > _FAR_PAST_A_LIMIT:
            joint = past.argmax()
            raise DriverError(
                f"read_joints gives {joints[joint]:g} for {robot.joint_names[joint]}, far outside "
                f"its limits {robot.lower[joint]:.3g} to {robot.upper[joint]:.3g}. Is it in "
                "degrees? It must be in radians, in the robot's order"
            )
        if self._last is not None:
            self._turns = self._joint_set.whole_turns(joints, self._last)
        self._last = joints + self._turns
        return self._last


class DrivenEye:
    """An `Eye`, with no frames and no lens of its own."""

    source = "a camera's driver"
    frame = ""

    def __init__(self, driver: CameraDriver, arm: DrivenArm) -> None:
        _require_methods(driver, "camera", "take_picture")
        self._driver = driver
        self._arm = arm
        self._last: Exposure | None = None

    def static_transforms(self) -> Transforms:
        return {}

    def lens(self) -> None:
        return None

    def expose(self) -> Exposure:
        joints = self._arm.settled()
        taken = self._arm.call(
            "the camera's take_picture", _PICTURE_TIMEOUT, self._driver.take_picture
        )
        picture = _grey(taken)
        if np.abs(self._arm.standing() - joints).max() > _SAME_POSTURE:
            raise MotionError("the arm moved while a picture was taken")
        last = self._last
        has_moved = last is not None and np.abs(last.joints - joints).max() > _SAME_POSTURE
        if last and has_moved and np.ptp(picture) and np.array_equal(last.picture, picture):
            raise DriverError("the camera gave the same picture after a move; it has frozen")
        self._last = Exposure(joints, picture)
        return self._last


@contextmanager
def driving(driver: ArmDriver, limits: MotionLimits, settle: float) -> Iterator[DrivenArm]:
    """Whatever ends the block early, Ctrl-C too, the arm is told to stop."""
    _require_methods(driver, "arm", "read_joints", "move_to", "stop")
    with closing(Caller()) as call:
        try:
            yield DrivenArm(driver, limits, settle, call)
        except BaseException as fault:
            _stop(driver, fault)
            raise


def _stop(driver: ArmDriver, fault: BaseException) -> None:
    with closing(Caller()) as call:  # The other thread may be the one that hangs.
        try:
            # A second Ctrl-C must not cancel the stop, or end the program half-way through it.
            for _ in range(_STOP_ATTEMPTS):
                with suppress(KeyboardInterrupt):
                    call("its stop", _STOP_TIMEOUT, driver.stop)
                    return
        except DriverError as error:
            cause = str(fault) or "interrupted"
            raise DriverError(f"{cause}. The arm may still be moving, since {error}") from fault


def _require_methods(driver: object, what: str, *names: str) -> None:
    for name in names:
        if not callable(getattr(driver, name, None)):
            raise InputError(f"the {what}, a {type(driver).__name__}, has no method {name}")


def _grey(given: object) -> Array:
    """Eight bits. A board is black and white, so the order of the colours does not matter."""
    picture = np.asarray(given)
    has_channels = picture.ndim == 3 and picture.shape[2] in (1, 3, 4)
    if (
        picture.dtype.kind not in "uif"
        or not (picture.ndim == 2 or has_channels)
        or not picture.size
    ):
        raise DriverError(
            "take_picture must return an array of (height, width) or (height, width, 3), not a "
            f"{type(given).__name__} of shape {picture.shape}"
        )
    grey = picture[..., :3].mean(axis=2) if has_channels else picture
    if picture.dtype != np.uint8:
        grey = np.nan_to_num(grey) * (255 / max(float(np.nanmax(grey)), 1e-9))
    return np.clip(np.rint(grey), 0, 255).astype(np.uint8)
