"""The relay's map on random arms, and its delay beside a bare forwarder: part of `make bench`."""

import argparse
import multiprocessing
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.independent import urdf_forward
from benchmarks.output import print_hardware, print_table
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.files import shipped_model
from crisp_ik.poses import pose_errors, rigid, to_matrices
from crisp_ik.ros.process import (
    keep_discovery_local,
    node_process,
    parameter_arguments,
    ros_running,
    use_own_domain,
)


def random_arm(seed: int, dof: int) -> crisp_ik.Robot:
    """Each axis is square or parallel to the last, as on real arms, with random lengths."""
    rng = np.random.default_rng(seed)
    quarter = np.pi / 2
    shoulder = [((0, 0, 0.3), 0), ((0.1, 0, 0), quarter)]
    elbow = (
        [((0.45, 0, 0), 0), ((0.05, -0.4, 0), quarter)]
        if dof == 6
        else [((0, 0.35, 0), -quarter), ((0.08, 0, 0), quarter), ((-0.08, 0.4, 0), -quarter)]
    )
    wrist = [((0, 0, 0), -quarter), ((0.06, -0.08, 0), quarter)]
    rows = [
        (
            np.multiply(xyz, rng.uniform(0.3 if max(map(abs, xyz)) < 0.2 else 0.7, 1.3, 3)),
            roll,
            -2.8,
            2.8,
        )
        for xyz, roll in (*shoulder, *elbow, *wrist)
    ]
    return arms.serial_arm("random", rows, (0, 0, 0.1))


class MapFigures(NamedTuple):
    """Scored on the true arm."""

    before: float  # the median miss of the tip, in metres
    times_closer: float
    times_closer_in_angle: float
    share_faded: float  # left with over a tenth of the URDF's miss, by the model
    share_worse: float
    largest_correction: float
    speed_ratio: float
    round_trip: float


def map_figures(
    robot: crisp_ik.Robot, seed: int, lines: int = 30, noise: float = 1e-4
) -> MapFigures:
    """`noise` is that of the training rows on each axis, in metres; and in radians, times three."""
    rng = np.random.default_rng(seed)
    origins = {
        joint.name: joint.origin
        @ rigid(rng.normal(0, 5e-4, 3), Rotation.from_rotvec(rng.normal(0, 3e-3, 3)))
        for joint in robot.joints
    }
    true_arm = crisp_ik.Robot(with_origins(robot.urdf, origins), robot.tip, robot.base)
    samples = robot.random_joints(60, seed)
    jitter = rigid(
        rng.normal(0, noise, (60, 3)), Rotation.from_rotvec(rng.normal(0, 3 * noise, (60, 3)))
    )
    measured = to_matrices(urdf_forward(true_arm, samples)) @ jitter
    model = crisp_ik.train(robot, samples, measured, frame=robot.base, marker=robot.tip)
    paths = np.linspace(*robot.random_joints(2 * lines, rng).reshape(2, lines, -1), 500, axis=1)
    real = model.to_real(planned := paths.reshape(-1, robot.dof))
    (before, turned), (after, left) = (
        pose_errors(urdf_forward(true_arm, each), urdf_forward(robot, planned))
        for each in (planned, real)
    )
    steps = [
        np.abs(np.diff(each.reshape(paths.shape), axis=1)).max(axis=2) for each in (real, planned)
    ]
    postures = robot.random_joints(5000, rng)
    faded = model.correction.left(postures)[0] > model.correction.uncorrected(postures) / 10
    return MapFigures(
        np.median(before),
        np.median(before) / np.median(after),
        np.median(turned) / np.median(left),
        np.mean(faded),
        np.mean(after > before),
        np.abs(real - planned).max(),
        (steps[0] / steps[1]).max(),
        np.abs(model.to_planned(real) - planned).max(),
    )


def map_rows(count: int) -> Iterator[list[object]]:
    for name, robots in (
        ("Random, six joints", [random_arm(seed, 6) for seed in range(count)]),
        ("Random, seven joints", [random_arm(seed, 7) for seed in range(count)]),
        ("UR10", [arms.ur10()] * 3),
        ("Panda", [crisp_ik.Robot.panda()] * count),
    ):
        each_arm = [map_figures(robot, seed) for seed, robot in enumerate(robots)]
        median = MapFigures(*np.median(each_arm, axis=0))
        worst = MapFigures(*np.max(each_arm, axis=0))
        yield [
            name,
            1e3 * median.before,
            1e3 * np.median([each.before / each.times_closer for each in each_arm]),
            median.times_closer_in_angle,
            f"{median.share_faded:.1%} ({worst.share_faded:.1%})",
            worst.largest_correction,
            worst.speed_ratio,
        ]


def cost_rows() -> Iterator[list[object]]:
    model = crisp_ik.load(shipped_model("hybrid"))
    joints = model.robot.middle + 0.9 * (model.robot.random_joints(2000) - model.robot.middle)
    calls = {
        "to_real": (model.to_real, [(row,) for row in joints]),
        "solve, from 0.01 rad": (
            model.solve,
            list(zip(model.forward(joints), joints + 0.01, strict=True)),
        ),
    }
    for name, (call, arguments) in calls.items():
        best = np.inf
        for _ in range(5):
            began = time.perf_counter()
            for each in arguments:
                call(*each)
            best = min(best, time.perf_counter() - began)
        yield [name, 1e6 * best / len(joints)]


def _kinds() -> dict[str, Any]:
    from std_msgs.msg import Float64MultiArray
    from trajectory_msgs.msg import JointTrajectory

    return {"commands": Float64MultiArray, "joint_trajectory": JointTrajectory}


def _forward_forever() -> None:
    import rclpy
    from sensor_msgs.msg import JointState

    from crisp_ik.ros.arm import NEWEST

    with ros_running():
        node = rclpy.create_node("bare")
        for topic, kind in _kinds().items():
            publisher = node.create_publisher(kind, f"after_bare/{topic}", 5000)
            node.create_subscription(
                kind, f"bare/{topic}", lambda message, out=publisher: out.publish(message), 5000
            )
        states = node.create_publisher(JointState, "bare/joint_states", 100)
        node.create_subscription(JointState, "joint_states", states.publish, NEWEST)
        rclpy.spin(node)


def idle_row(seconds: float = 10.0) -> list[float]:
    """The CPU of a bare forwarder and of the relay, side by side, on joint states at 500 Hz."""
    import rclpy
    from sensor_msgs.msg import JointState

    model, rng = crisp_ik.load(shipped_model("hybrid")), np.random.default_rng(0)
    bare = multiprocessing.get_context("spawn").Process(target=_forward_forever, daemon=True)
    bare.start()
    parameters = parameter_arguments(model=str(shipped_model("hybrid")))
    with node_process("relay_node", parameters, quiet=True) as relay, ros_running():
        node = rclpy.create_node("driver")
        states = node.create_publisher(JointState, "joint_states", 10)
        for topic in ("bare/joint_states", "crisp_ik_relay/joint_states"):
            node.create_subscription(JointState, topic, lambda _: None, 1)
        while not node.count_subscribers("crisp_ik_relay/joint_trajectory"):
            time.sleep(0.1)
        processes = [psutil.Process(each.pid) for each in (bare, relay)]
        before = np.array([sum(each.cpu_times()[:2]) for each in processes])
        began = time.perf_counter()
        for tick in range(round(500 * seconds)):
            # A real arm's readings are never exactly the same twice.
            state = JointState(name=model.robot.joint_names)
            state.position = (model.robot.home + rng.normal(0, 1e-5, 7)).tolist()
            state.velocity = rng.normal(0, 1e-4, 7).tolist()
            state.header.stamp = node.get_clock().now().to_msg()
            states.publish(state)
            time.sleep(max(began + tick / 500 - time.perf_counter(), 0))
        used = np.array([sum(each.cpu_times()[:2]) for each in processes]) - before
    bare.terminate()
    return [*(100 * used / seconds), used[1] / used[0]]


def delay_rows(count: int) -> Iterator[list[object]]:
    """Each route gets blocks of commands at 1 kHz in turn, while joint states come at 100 Hz."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from sensor_msgs.msg import JointState
    from trajectory_msgs.msg import JointTrajectoryPoint

    model = crisp_ik.load(shipped_model("hybrid"))
    names = [*model.robot.joint_names, "number"]
    home = model.robot.home
    parameters = parameter_arguments(
        model=str(shipped_model("hybrid")),
        controller="after_crisp_ik_relay",
        position_controller="after_crisp_ik_relay",
        position_joints=names,
        skip_checks="controller",
    )
    bare = multiprocessing.get_context("spawn").Process(target=_forward_forever, daemon=True)
    bare.start()
    with node_process("relay_node", parameters, quiet=True), ros_running():
        node = rclpy.create_node("planner")
        listener = rclpy.create_node("controller", start_parameter_services=False)
        executor = SingleThreadedExecutor()
        executor.add_node(listener)
        states = node.create_publisher(JointState, "joint_states", 10)
        state = JointState(name=names[:-1], position=model.to_real(home).tolist())
        for topic, kind in _kinds().items():
            routes = {"direct": "after_direct", "bare": "bare", "crisp_ik_relay": "crisp_ik_relay"}
            heard = {}
            sent = {}
            publishers = {
                route: node.create_publisher(kind, f"{first}/{topic}", 5000)
                for route, first in routes.items()
            }
            for route in routes:
                heard[route], sent[route] = [], []
                listener.create_subscription(
                    kind,
                    f"after_{route}/{topic}",
                    lambda m, log=heard[route]: log.append(
                        (
                            time.perf_counter(),
                            (m.data if hasattr(m, "data") else m.points[0].positions)[-1],
                        )
                    ),
                    5000,
                )
            while not all(each.get_subscription_count() for each in (states, *publishers.values())):
                time.sleep(0.1)
            time.sleep(2)
            for block in range(count // 1000):
                for route in routes if block % max(count // 5000, 1) == 0 else ["crisp_ik_relay"]:
                    for tick in range(-50, 1000):
                        due = time.perf_counter() + 1e-3
                        if tick % 10 == 0:
                            states.publish(state)
                        if tick >= 0:
                            phase = 2 * np.pi * tick / 1000
                            values = [*(home + 0.05 * (1 - np.cos(phase))), float(len(sent[route]))]
                            point = JointTrajectoryPoint(
                                positions=values, velocities=[0.1 * np.pi * np.sin(phase)] * 8
                            )
                            point.time_from_start.nanosec = 1_000_000
                            message = (
                                kind(data=values)
                                if topic == "commands"
                                else kind(joint_names=names, points=[point])
                            )
                            sent[route].append(time.perf_counter())
                            publishers[route].publish(message)
                        while (left := due - time.perf_counter()) > 0 and len(heard[route]) < len(
                            sent[route]
                        ):
                            executor.spin_once(left + 1e-3)
                        time.sleep(max(due - time.perf_counter(), 0))
                    deadline = time.perf_counter() + 2
                    while len(heard[route]) < len(sent[route]) and time.perf_counter() < deadline:
                        executor.spin_once(0.01)
            delays = {
                route: 1e6
                * np.median([at - sent[route][int(number)] for at, number in heard[route]])
                for route in routes
            }
            numbers = [number for _, number in heard["crisp_ik_relay"]]
            added = [delays[route] - delays["direct"] for route in ("bare", "crisp_ik_relay")]
            yield [
                kind.__name__,
                *added,
                added[1] / added[0],
                len(sent["crisp_ik_relay"]),
                len(sent["crisp_ik_relay"]) - len(numbers),
                int((np.diff(numbers) < 0).sum()),
            ]
            for subscription in list(listener.subscriptions):
                listener.destroy_subscription(subscription)
    bare.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=10)
    parser.add_argument("--commands", type=int, default=100_000)
    arguments = parser.parse_args()
    keep_discovery_local()
    use_own_domain()
    print_hardware()
    if arguments.arms:
        header = [
            "Arms",
            "Miss before (mm)",
            "After",
            "Times closer in orientation",
            "Postures where it fades (worst arm)",
            "Largest correction (rad)",
            "Speed ratio",
        ]
        print_table("The map, on arms off by 0.5 mm and 3 mrad", header, map_rows(arguments.arms))
    print_table("One point of the shipped Panda", ["Call", "us"], cost_rows())
    if arguments.commands:
        header = ["Bare forwarder (% of a core)", "Relay", "Ratio"]
        print_table("Idle, with joint states at 500 Hz", header, [idle_row()])
        header = [
            "Message",
            "Bare forwarder adds (us)",
            "Relay adds",
            "Ratio",
            "Sent",
            "Lost",
            "Reordered",
        ]
        print_table("Streams at 1 kHz, median delay", header, delay_rows(arguments.commands))


if __name__ == "__main__":
    main()
