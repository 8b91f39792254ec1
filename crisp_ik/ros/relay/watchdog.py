"""A small process that stops the arms if the relay dies, even by SIGKILL.

The relay writes to its standard input which controllers may be running a command. The end of that
input is the relay's death. It loads no compiled code, so it is ready long before the relay is.
"""

import json
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import rclpy
from action_msgs.srv import CancelGoal
from builtin_interfaces.msg import Duration
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from crisp_ik.interrupts import STOP_SIGNALS
from crisp_ik.motion.control.holding import HOLD_SECONDS
from crisp_ik.ros.names import ACTION, beside
from crisp_ik.ros.process import python_command, ros_running

_SETTLING_TIME = 0.5  # s after which the arm is taken to stand, and the hold is aimed at it
_LONGEST_WAIT = 2.0  # s for a joint state to aim by


class Commanded(NamedTuple):
    """A controller that may be running a command of the relay's."""

    topic: str
    is_goal: bool
    positions: dict[str, float]  # of its joints, as last seen


class Watchdog:
    """The relay's side. Making one starts the process.

    Args:
        node: The relay's.
        topics: The full names of the controllers' command topics.
    """

    def __init__(self, node: Node, topics: Sequence[str]) -> None:
        arguments = [node.get_namespace(), node.resolve_topic_name("joint_states"), *topics]
        # In a session of its own, so that what kills the relay's process group spares it.
        self._process = subprocess.Popen(
            python_command(__name__, "_guard", arguments),
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._pipe = self._process.stdin
        os.set_blocking(self._pipe.fileno(), False)

    def tell(self, arm: str, commanded: Commanded | None) -> None:
        """Say what is running on an arm. It never blocks."""
        with suppress(OSError, ValueError):
            os.write(self._pipe.fileno(), json.dumps([arm, commanded]).encode() + b"\n")

    def close(self) -> None:
        self._pipe.close()
        try:
            self._process.wait(2 * _LONGEST_WAIT)
        except subprocess.TimeoutExpired:
            self._process.kill()


def _guard(arguments: Sequence[str]) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # It ends with the relay, and never before.
    namespace, joint_states, *topics = arguments
    with ros_running():
        node = Node(
            "_crisp_ik_watchdog",
            namespace=namespace,
            enable_rosout=False,
            start_parameter_services=False,
        )
        publishers = {topic: node.create_publisher(JointTrajectory, topic, 10) for topic in topics}
        cancellers = {
            topic: node.create_client(CancelGoal, f"{beside(topic, ACTION)}/_action/cancel_goal")
            for topic in topics
        }
        last_words = dict(json.loads(line) for line in sys.stdin if line.endswith("\n"))
        running = [Commanded(*each) for each in last_words.values() if each]
        by_topic = [each for each in running if not each.is_goal]
        for each in running:
            cancellers[each.topic].call_async(CancelGoal.Request())  # An empty one names all goals.
        for each in by_topic:
            publishers[each.topic].publish(_hold_at(each.positions))
        if running:
            with suppress(OSError):
                print("the relay has died, so its arm was told to stop", file=sys.stderr)
            _aim_holds_again(node, joint_states, by_topic, publishers)
        node.destroy_node()


def _aim_holds_again(
    node: Node, joint_states: str, held: list[Commanded], publishers: dict[str, Any]
) -> None:
    """A hold creeps toward its point, so that is put where the arm came to rest."""
    heard: dict[str, float] = {}

    def hear(state: JointState) -> None:
        pairs = zip(state.name, state.position, strict=False)
        heard.update({name: position for name, position in pairs if math.isfinite(position)})

    time.sleep(_SETTLING_TIME)
    node.create_subscription(JointState, joint_states, hear, qos_profile_sensor_data)
    deadline = time.monotonic() + _LONGEST_WAIT
    for each in held:
        while not heard.keys() >= each.positions.keys() and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.05)
        positions = {name: heard.get(name, last) for name, last in each.positions.items()}
        publishers[each.topic].publish(_hold_at(positions))
    time.sleep(0.2)  # The last message must leave before the process does.


def _hold_at(positions: dict[str, float]) -> JointTrajectory:
    due = Duration(sec=HOLD_SECONDS)
    point = JointTrajectoryPoint(positions=list(positions.values()), time_from_start=due)
    return JointTrajectory(joint_names=list(positions), points=[point])
