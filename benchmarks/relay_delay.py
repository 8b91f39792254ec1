"""The relay's CPU and delay, beside a bare rclpy forwarder: part of `make bench`."""

import argparse
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import psutil
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

import crisp_ik
from benchmarks.output import print_hardware, print_table
from crisp_ik.arrays import Array
from crisp_ik.files import shipped_model
from crisp_ik.ros.arm import NEWEST
from crisp_ik.ros.process import (
    keep_discovery_local,
    node_process,
    parameter_arguments,
    ros_running,
    use_own_domain,
)

MODEL_PATH = str(shipped_model("hybrid"))
KINDS = {"commands": Float64MultiArray, "joint_trajectory": JointTrajectory}
_DEPTH = 5000  # of each queue, so that a late message is not counted as a lost one
_BLOCK = 1000  # commands: one second, and one sway of the arm
_PERIOD = 1e-3  # s
_COUNT = 1e-9  # rad of the last joint for each command: too little for the gate to mind
_TICKS_A_STATE = 10
_TICKS_AT_REST = 50  # before each block


def _forward_forever() -> None:
    with ros_running():
        node = rclpy.create_node("bare")
        for topic, kind in KINDS.items():
            publisher = node.create_publisher(kind, f"after_bare/{topic}", _DEPTH)
            node.create_subscription(kind, f"bare/{topic}", publisher.publish, _DEPTH)
        states = node.create_publisher(JointState, "bare/joint_states", 100)
        node.create_subscription(JointState, "joint_states", states.publish, NEWEST)
        rclpy.spin(node)


@contextmanager
def forwarder_and_relay(**parameters: object) -> Iterator[list[psutil.Process]]:
    bare = multiprocessing.get_context("spawn").Process(target=_forward_forever, daemon=True)
    bare.start()
    arguments = parameter_arguments(model=MODEL_PATH, **parameters)
    with node_process("relay_node", arguments, quiet=True) as relay, ros_running():
        yield [psutil.Process(bare.pid), psutil.Process(relay.pid)]
    bare.terminate()


def cpu_seconds(processes: list[psutil.Process]) -> Array:
    times = [process.cpu_times() for process in processes]
    return np.array([each.user + each.system for each in times])


def sleep_until(due: float) -> None:
    time.sleep(max(due - time.perf_counter(), 0))


def idle_row(robot: crisp_ik.Robot, seconds: float = 10.0) -> list[float]:
    """The CPU of both, side by side, on joint states at 500 Hz."""
    rng = np.random.default_rng(0)
    with forwarder_and_relay(skip_checks="controller") as processes:
        node = rclpy.create_node("driver")
        states = node.create_publisher(JointState, "joint_states", 10)
        for topic in ("bare/joint_states", "crisp_ik_relay/joint_states"):
            node.create_subscription(JointState, topic, lambda _: None, 1)
        while not node.count_subscribers("crisp_ik_relay/joint_trajectory"):
            time.sleep(0.1)
        before = cpu_seconds(processes)
        began = time.perf_counter()
        for tick in range(round(500 * seconds)):
            # A real arm's readings are never exactly the same twice.
            state = JointState(name=robot.joint_names)
            state.position = (robot.home + rng.normal(0, 1e-5, robot.dof)).tolist()
            state.velocity = rng.normal(0, 1e-4, robot.dof).tolist()
            state.header.stamp = node.get_clock().now().to_msg()
            states.publish(state)
            sleep_until(began + tick / 500)
        bare, relay = 100 * (cpu_seconds(processes) - before) / seconds
    return [bare, relay, relay / bare]


class Route:
    """One way from the planner to the controller. A command's last joint holds its number."""

    def __init__(self, planner: Node, controller: Node, start: str, end: str, topic: str) -> None:
        self.kind = KINDS[topic]
        self.publisher = planner.create_publisher(self.kind, f"{start}/{topic}", _DEPTH)
        self.subscription = controller.create_subscription(
            self.kind, f"{end}/{topic}", self._hear, _DEPTH
        )
        self.sent_at: list[float] = []
        self.heard_at: list[float] = []
        self.numbers_heard: list[int] = []

    def _hear(self, message: Any) -> None:
        self.heard_at.append(time.perf_counter())
        values = message.data if self.kind is Float64MultiArray else message.points[0].positions
        self.numbers_heard.append(round(values[-1] / _COUNT))

    def send(self, names: list[str], joints: Array, velocity: float) -> None:
        values = [*joints, _COUNT * len(self.sent_at)]
        if self.kind is Float64MultiArray:
            message = Float64MultiArray(data=values)
        else:
            velocities = [velocity] * len(joints) + [0.0]
            point = JointTrajectoryPoint(positions=values, velocities=velocities)
            point.time_from_start.nanosec = round(1e9 * _PERIOD)
            message = JointTrajectory(joint_names=names, points=[point])
        self.sent_at.append(time.perf_counter())
        self.publisher.publish(message)

    @property
    def unheard(self) -> int:
        return len(self.sent_at) - len(self.heard_at)

    @property
    def reordered(self) -> int:
        return int((np.diff(self.numbers_heard) < 0).sum())

    @property
    def median_microseconds(self) -> float:
        delays = np.array(self.heard_at) - np.array(self.sent_at)[self.numbers_heard]
        return 1e6 * float(np.median(delays))


class Streamer:
    """A planner that sends commands at 1 kHz, an arm that follows them, and a controller."""

    def __init__(self, model: crisp_ik.Model, names: list[str]) -> None:
        self._names = names
        self._model = model
        self._planner = rclpy.create_node("planner")
        self._controller = rclpy.create_node("controller", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._controller)
        self._states = self._planner.create_publisher(JointState, "joint_states", 10)

    def row(self, topic: str, count: int) -> list[object]:
        """The relay gets `count` commands. Five blocks go by the other routes in between.

        During those, the relay logs that the arm moves without it.
        """
        direct = self._route("after_direct", "after_direct", topic)
        bare = self._route("bare", "after_bare", topic)
        relayed = self._route("crisp_ik_relay", "after_crisp_ik_relay", topic)
        time.sleep(2)  # The others find this process's subscriptions later than it finds theirs.
        blocks = count // _BLOCK
        for block in range(blocks):
            if block % max(blocks // 5, 1) == 0:
                self._send_block(direct)
                self._send_block(bare)
            self._send_block(relayed)
        for route in (direct, bare, relayed):
            self._controller.destroy_subscription(route.subscription)
        by_bare = bare.median_microseconds - direct.median_microseconds
        by_relay = relayed.median_microseconds - direct.median_microseconds
        counts = [len(relayed.sent_at), relayed.unheard, relayed.reordered]
        return [relayed.kind.__name__, by_bare, by_relay, by_relay / by_bare, *counts]

    def _route(self, start: str, end: str, topic: str) -> Route:
        route = Route(self._planner, self._controller, start, end, topic)
        while not route.publisher.get_subscription_count():
            time.sleep(0.1)
        return route

    def _send_block(self, route: Route) -> None:
        home = self._model.robot.home
        joints = home
        for tick in range(-_TICKS_AT_REST, _BLOCK):
            due = time.perf_counter() + _PERIOD
            if tick % _TICKS_A_STATE == 0:
                # The relay would refuse a stream that leaves the arm behind.
                real = self._model.to_real(joints)
                self._states.publish(JointState(name=self._names, position=[*real, 0.0]))
            if tick >= 0:
                phase = 2 * np.pi * tick / _BLOCK
                joints = home + 0.05 * (1 - np.cos(phase))
                route.send(self._names, joints, velocity=0.1 * np.pi * np.sin(phase))
            self._listen(route, due)
            sleep_until(due)
        self._listen(route, time.perf_counter() + 2)

    def _listen(self, route: Route, deadline: float) -> None:
        while route.unheard > 0 and time.perf_counter() < deadline:
            left = max(deadline - time.perf_counter(), 0)
            self._executor.spin_once(left + _PERIOD)


def delay_rows(model: crisp_ik.Model, count: int) -> Iterator[list[object]]:
    names = [*model.robot.joint_names, "number"]
    with forwarder_and_relay(
        controller="after_crisp_ik_relay",
        position_controller="after_crisp_ik_relay",
        position_joints=names,
        skip_checks="controller",
    ):
        streamer = Streamer(model, names)
        for topic in KINDS:
            yield streamer.row(topic, count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", type=int, default=30_000, help="of each kind")
    count = parser.parse_args().commands
    keep_discovery_local()
    use_own_domain()
    print_hardware()
    model = crisp_ik.load(MODEL_PATH)
    header = ["Bare forwarder (% of a core)", "Relay", "Ratio"]
    print_table("Idle, with joint states at 500 Hz", header, [idle_row(model.robot)])
    header = [
        "Message",
        "Bare forwarder adds (us)",
        "Relay adds",
        "Ratio",
        "Sent",
        "Lost",
        "Reordered",
    ]
    print_table("Streams at 1 kHz, median delay", header, delay_rows(model, count))


if __name__ == "__main__":
    main()
