"""One relayed arm in the node: its model, its relay, and the topics of its controllers."""

import math
import time
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array
from crisp_ik.description.payload import Payload
from crisp_ik.errors import CrispError, JointError, StaleStateError
from crisp_ik.model import Model
from crisp_ik.motion.relaying.branch import BranchCorrection
from crisp_ik.motion.relaying.correcting import Miss
from crisp_ik.motion.relaying.relay import Relay, Settings
from crisp_ik.ros.controller import MOST_TOPIC_BYTES, QUEUE_DEPTH, RosController
from crisp_ik.ros.messages import message_of, request_of
from crisp_ik.ros.names import TOPIC
from crisp_ik.ros.relay.correctors import Correctors, correction_of
from crisp_ik.ros.relay.layout import ARRAYS, ArmLayout
from crisp_ik.ros.relay.watchdog import Commanded, Watchdog

_STRAY_MOTION = 0.01  # rad or m; an arm that goes this far with no command moves without the relay
_SETTLING_TIME = 1.0  # s after a command, in which it may still move


class RelayedArm:
    """Its topics are on `lane`, which has a thread of its own, so that nothing delays a stream.

    Attributes:
        trunk: The model's first joints, which another arm shares. They are passed on as planned.
        names: Its other joints, which are corrected.
        payload: Gives what the tool holds.
    """

    def __init__(
        self,
        node: Node,
        lane: Node,
        layout: ArmLayout,
        model: Model,
        trunk: tuple[str, ...],
        settings: Settings,
        enabled: bool,
    ) -> None:
        self._node = node
        self._lane = lane
        self._logger = node.get_logger()
        self._layout = layout
        self.model = model
        self.model_path = layout.model
        self.enabled = enabled
        self.trunk = trunk
        self.names = model.robot.joint_names[len(trunk) :]
        self.payload: Callable[[], Payload] = lambda: model.payload
        ros_clock = node.get_clock()

        def now() -> float:
            if ros_clock.ros_time_is_active:
                return ros_clock.now().nanoseconds * 1e-9
            return time.time()  # the same, and far quicker

        self.planners_urdf = ""  # empty until a planner is found
        self._settings = settings
        self._correctors = self._correctors_of(model, enabled, "")
        self.relay = Relay(self._correctors.latest, settings, now)
        self.relay.wanted = lambda: self._correctors.under(self.payload())
        self.controllers = {
            link: RosController(node, link.controller, lane) for link in layout.trajectories
        }
        self.obstacle = ""  # why only stops may pass
        self.watchdog: Watchdog | None = None
        self._guarded: tuple[RosController, bool] | None = None  # and whether it runs a goal
        self._commanded_at = -math.inf
        self.array_joints = self.names
        self.has_own_array_joints = False  # Otherwise the controller is asked for them.
        self.array_topic = ""
        if layout.arrays is not None:
            self.array_topic = node.resolve_topic_name(f"{layout.arrays.controller}/{ARRAYS}")
            self._arrays = lane.create_publisher(Float64MultiArray, self.array_topic, QUEUE_DEPTH)
        self.last_refusal = ""
        self.last_miss: Miss | None = None
        self.bypassed_at = -math.inf
        self._resting_at: Array | None = None

    def subscribe(self, qos: QoSProfile) -> None:
        """Open the relay's own command topics."""
        for link, controller in self.controllers.items():
            topic = self._node.resolve_topic_name(f"~/{link.prefix}{TOPIC}")
            callback = partial(self._on_trajectory, controller)
            self._lane.create_subscription(JointTrajectory, topic, callback, qos)
        if self._layout.arrays is not None:
            topic = self._node.resolve_topic_name(f"~/{self._layout.arrays.prefix}{ARRAYS}")
            self._lane.create_subscription(Float64MultiArray, topic, self._on_array, qos)

    def switch(self, model: Model, path: str, enabled: bool) -> None:
        """Change the correction. Raises unless the arm is at rest."""
        model.given(self.payload())
        self._use(self._correctors_of(model, enabled, self.planners_urdf))
        self.model = model
        self.model_path = path
        self.enabled = enabled

    def correct_from(self, urdf: str) -> None:
        """Take the planner to have this description. Raises unless it is of this arm, at rest."""
        if urdf == self.planners_urdf:
            return
        correction = correction_of(self.model, urdf)
        if correction is not correction_of(self.model, self.planners_urdf):
            self._use(self._correctors_of(self.model, self.enabled, urdf))
            self._logger.info(f"correcting from {self._words_for(urdf)}")
        self.planners_urdf = urdf

    @property
    def planners_geometry(self) -> str:
        return self._words_for(self.planners_urdf)

    def _words_for(self, urdf: str) -> str:
        is_published = correction_of(self.model, urdf) is self.model.correction
        return "the model's own URDF" if is_published else "a calibrated URDF"

    def loaded_at(self, joints: Array) -> tuple[Model, Array]:
        """The model under its load, and its whole chain's joints for a reading's."""
        correction = self._correctors.latest.correction
        own = joints[: len(self.names)]
        chain = correction.with_trunk(own) if isinstance(correction, BranchCorrection) else own
        return self._correctors.loaded, chain

    def _correctors_of(self, model: Model, enabled: bool, urdf: str) -> Correctors:
        most = self._settings.max_correction
        return Correctors(model, self.trunk, urdf, enabled, most, lambda: self.relay.other_joints())

    def _use(self, correctors: Correctors) -> None:
        with self.relay.lock:
            self.relay.switch(correctors.latest)
            self._correctors = correctors
            self._follow_load()

    def _follow_load(self) -> None:
        with suppress(StaleStateError):  # The next command is refused for it.
            self.relay.follow_load()

    def report_refusal(self, words: str) -> None:
        self.last_refusal = words
        self._logger.error(words, throttle_duration_sec=0.5)

    def report_miss(self, what: str, miss: Miss | None) -> None:
        if miss is None:
            return
        self.last_miss = miss
        if miss.is_worrying:
            self._logger.warning(f"passed on {what}: {miss}")
        else:
            self._logger.info(f"passed on {what}: {miss}")

    def alert_watchdog(self, controller: RosController, is_goal: bool) -> None:
        """Call this before a command is sent, with the relay's lock."""
        if self._guarded != (controller, is_goal):
            self._guarded = controller, is_goal
            self._tell_watchdog()

    def stop(self) -> None:
        """Because the relay is shutting down. Only stops pass from now on."""
        with self.relay.lock:
            self.obstacle = "the relay is shutting down"
            self.relay.commander.stop()

    def watch(self) -> None:
        """Call this about ten times a second."""
        relay = self.relay
        with relay.lock:
            relay.update()
            self._follow_load()
            if self._guarded is not None:
                if not relay.commander.estimate.may_run_on and not relay.commander.is_stopping:
                    self._guarded = None
                self._tell_watchdog()
            if relay.is_commanded():
                self._commanded_at = time.monotonic()
            is_settling = time.monotonic() < self._commanded_at + _SETTLING_TIME
            if relay.readings.latest is None or is_settling:
                self._resting_at = None
                return
            joints = relay.readings.median()[1][: len(self.names)]
            if self._resting_at is None:
                self._resting_at = joints if relay.readings.is_still(0.3) else None
                return
        moved = np.abs(joints - self._resting_at)
        if moved.max() > _STRAY_MOTION:
            self._resting_at = joints
            self.bypassed_at = time.monotonic()
            self._logger.error(
                f"THE ARM MOVES WITHOUT THE RELAY ({self.names[moved.argmax()]} first), so this "
                "motion is not corrected. If a planner commands it, check the wiring",
                throttle_duration_sec=2.0,
            )

    def _tell_watchdog(self) -> None:
        commander = self.relay.commander
        reading = commander.readings.latest
        commanded = None
        if self._guarded is not None and reading is not None:
            controller, is_goal = self._guarded
            joints = (reading.joints - commander.readings.turns).tolist()
            positions = dict(zip(commander.joints.names, joints, strict=True))
            commanded = Commanded(controller.topic, is_goal, positions)
        if self.watchdog is not None:
            self.watchdog.tell(self.names[0], commanded)

    def _on_trajectory(self, controller: RosController, message: JointTrajectory) -> None:
        read = partial(request_of, message)
        with self.relay.lock:
            try:
                command, miss = self.relay.trajectory(read, controller, False, self.obstacle)
            except CrispError as error:
                self.report_refusal(f"refused a trajectory: {error}")
                return
            if command is None:
                return
            self.alert_watchdog(controller, False)
            controller.publish_message(message_of(command, message))
        self.report_miss("a trajectory", miss)
        size = len(message.points) * (32 + 24 * len(command.names))
        if size > MOST_TOPIC_BYTES:
            self._logger.warning(
                f"a trajectory of {size / 1e3:.0f} kB can be lost on a controller's topic; use "
                "the action"
            )

    def _on_array(self, message: Float64MultiArray) -> None:
        def read() -> tuple[tuple[str, ...], Array]:
            if len(message.data) != len(self.array_joints):
                raise JointError(
                    f"it has {len(message.data)} values for the {len(self.array_joints)} "
                    "position_joints"
                )
            return self.array_joints, np.frombuffer(message.data)

        try:
            message.data = array("d", self.relay.array(read).tobytes())
        except CrispError as error:
            self.report_refusal(f"refused an array of positions: {error}")
        else:
            self._arrays.publish(message)
