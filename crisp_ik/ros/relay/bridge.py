"""What the relay's interfaces share: the model, the arm's state, and who is moving it."""

import math
import threading
import time
from array import array
from dataclasses import replace

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array, require_positive
from crisp_ik.errors import InputError, MotionError, StaleStateError
from crisp_ik.model import Model, load
from crisp_ik.motion.gate import ArmState, StreamGate
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.readings import Reading, Readings
from crisp_ik.motion.relaying import Relay
from crisp_ik.ros.arm import NEWEST
from crisp_ik.ros.declaring import declare
from crisp_ik.ros.messages import seconds_of
from crisp_ik.ros.relay.conversion import columns_of, points_of, with_points

STATE_TIMEOUT = 0.5  # s
_UNLIMITED = 1e9
# An arm that nothing here commands, and that leaves its place by this much, moves without us.
_STRAY_MOTION, _SETTLING_TIME = 0.01, 1.0


class Bridge:
    """`lock` is held for each command, and for each change of the correction."""

    def __init__(self, node: Node) -> None:
        self._node, self._logger, self.lock = node, node.get_logger(), threading.RLock()
        self._max_correction = declare(
            node,
            "max_correction",
            0.1,
            "The most by which any joint may be corrected, in rad or m.",
        )
        self._start_tolerance = declare(
            node, "start_tolerance", 0.01, "How far from the arm a command may start, in rad or m."
        )
        require_positive(self._max_correction, "max_correction")
        require_positive(self._start_tolerance, "start_tolerance")
        self.enabled = declare(
            node,
            "enabled",
            True,
            "False passes the joints on as they are. Set it while the arm is at rest.",
            read_only=False,
        )
        self.goals, self.refusal, self.bypassed_at = 0, "", -math.inf
        self._heard: dict[str, float] = {}
        self._rest: Array | None = None
        self._busy_until = -math.inf
        if not (path := declare(node, "model", "", "A hybrid model file.")):
            raise InputError("the parameter `model` must name a model file")
        self._serve(load(path), path, self.enabled)
        self.readings = Readings(self.model.robot)
        self.planner_states = node.create_publisher(JointState, "~/joint_states", 100)
        self.real_states = node.create_subscription(
            JointState, "joint_states", self._on_state, NEWEST
        )

    def switch(self, path: str | None = None, enabled: bool | None = None) -> None:
        """Change the correction. The arm stays where it is, and the planner's joints change."""
        model = self.model if path is None else load(path)
        if model.robot.joint_names != self.names:
            raise InputError(f"{path} is a model of other joints than the relay was started with")
        _ = model.correction  # It takes a moment, and the lock must not be held for that.
        with self.lock:
            if self._is_commanded() or (self.readings.latest and not self.readings.is_still()):
                raise MotionError("the correction can only be changed while the arm is at rest")
            self._serve(
                model, path or self.model_path, self.enabled if enabled is None else enabled
            )

    def arm(self) -> Reading:
        """The arm's last reading, if that can be relied on. Else it raises why not."""
        reading = self.readings.latest
        if reading is None or reading.age > STATE_TIMEOUT:
            raise StaleStateError(
                f"no recent joint states of the arm on {self.real_states.topic_name}"
            )
        if self.readings.disagreement is not None and self.readings.in_doubt:
            raise MotionError(self.readings.disagreement.describe(self.names))
        return reading

    def corrected(self, message: JointTrajectory) -> JointTrajectory:
        """A whole trajectory for the real controller. Raises if the gate refuses it."""
        if (columns := columns_of(tuple(message.joint_names), self.names)) is None:
            return message
        if not message.points:
            raise InputError("the trajectory has no points")
        late = min(self.delay_of(message), 0.0)
        given = points_of(message, late)
        with self.lock:
            self._busy_until, reading = time.monotonic() + STATE_TIMEOUT, self.arm()
            relay, velocity = self.relay, self.readings.velocity()
            joints = np.array(
                [
                    self._heard.get(*each)
                    for each in zip(message.joint_names, given.values[0][0], strict=True)
                ]
            )
        speeds = np.zeros_like(joints)
        joints[columns], speeds[columns] = reading.joints, velocity
        real = relay.plan(given, columns, ArmState(0.0, joints, speeds))
        if late:
            message.header.stamp = Time()
        self._busy_until = time.monotonic() + self.delay_of(message) + real.times[-1]
        self.gate.passed_at = -math.inf
        return with_points(message, given, real)

    def end_goal(self) -> None:
        self.goals -= 1
        self._busy_until = self._busy_until if self.goals else time.monotonic()

    def delay_of(self, message: JointTrajectory) -> float:
        """Seconds until a trajectory's time 0."""
        stamp = seconds_of(message.header.stamp)
        return stamp and stamp - self._node.get_clock().now().nanoseconds * 1e-9

    def refuse(self, what: str, error: Exception) -> str:
        self.refusal = f"refused {what}: {error}"
        self._logger.error(self.refusal, throttle_duration_sec=0.5)
        return self.refusal

    def _serve(self, model: Model, path: str, enabled: bool) -> None:
        robot, correction = model.robot, model.correction
        # A URDF has no acceleration limits, and the planner keeps its own.
        limits = MotionLimits(robot, robot.velocity, np.full(robot.dof, _UNLIMITED))
        relay = Relay(correction, limits, self._max_correction, self._start_tolerance)
        if (largest := np.abs(correction.offsets)).max() > self._max_correction:
            raise InputError(
                f"this model always corrects {robot.joint_names[largest.argmax()]} by about "
                f"{largest.max():.3g}, over the max_correction of {self._max_correction:g}"
            )
        self.relay = relay if enabled else replace(relay, correction=correction.switched_off())
        self.gate = StreamGate(limits, self._start_tolerance)
        self.model = model
        self.model_path = path
        self.enabled = enabled
        self.names = robot.joint_names

    def _is_commanded(self, margin: float = 0.0) -> bool:
        now = time.monotonic() - margin
        return self.goals > 0 or now < self._busy_until or self.gate.is_running(now)

    def _on_state(self, message: JointState) -> None:
        heard = {
            name: value
            for name, value in zip(message.name, message.position, strict=False)
            if abs(value) < 1e6
        }
        self._heard = (self._heard if len(self._heard) < 1000 else {}) | heard
        if own := [
            (index, self.names.index(name))
            for index, name in enumerate(message.name)
            if name in self.names
        ]:
            if any(
                message.name[index] not in heard for index, _ in own
            ) or not self._heard.keys() >= set(self.names):
                return
            joints = np.array([self._heard[name] for name in self.names])
            velocity = np.zeros(len(self.names))
            at, of = map(list, zip(*own, strict=True))
            speeds = np.array(message.velocity)
            if timed := len(speeds) == len(message.name) and bool((np.abs(speeds[at]) < 1e6).all()):
                velocity[of] = speeds[at]
            stamp = (
                seconds_of(message.header.stamp) or self._node.get_clock().now().nanoseconds * 1e-9
            )
            reading = Reading(joints, stamp, time.monotonic(), velocity if timed else None)
            with self.lock:
                self.readings.add(reading)
                if self.readings.disagreement and self.readings.disagreement.stray is reading:
                    return
                self._watch_for_bypass(joints)
            planned, rates, _ = self.relay.correction.motion_to_planned(joints, velocity)
            np.frombuffer(message.position)[at] = planned[of]
            if timed:
                speeds[at] = rates[of]
                message.velocity = array("d", speeds.tobytes())
        self.planner_states.publish(message)

    def _watch_for_bypass(self, joints: Array) -> None:
        if self._is_commanded(_SETTLING_TIME):
            self._rest = None
        elif self._rest is None:
            self._rest = joints if self.readings.is_still(0.3) else None
        elif (moved := np.abs(joints - self._rest)).max() > _STRAY_MOTION:
            self._rest, self.bypassed_at = joints, time.monotonic()
            self._logger.error(
                f"THE ARM MOVES WITHOUT THE RELAY ({self.names[moved.argmax()]} first), so this "
                "motion is not corrected. If a planner commands it, check the wiring",
                throttle_duration_sec=2.0,
            )
