"""Round trips, batches, and cancelling under load: part of `make bench`."""

import multiprocessing
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.action import ActionClient
from rclpy.node import Node

import crisp_ik
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.output import print_hardware, print_table
from benchmarks.ros_rig import Caller, running_nodes
from crisp_ik.action import FollowPath
from crisp_ik.arrays import Array, blocks
from crisp_ik.data.shapes import PANDA_WORK_POSE, spiral
from crisp_ik.interrupts import stop_event
from crisp_ik.limits import MAX_REQUEST_POSES
from crisp_ik.ros.clients.client import path_goal
from crisp_ik.ros.messages import pose_message
from crisp_ik.ros.process import ros_running
from crisp_ik.ros.spinning import Spinner
from crisp_ik.srv import SolveIK, SolveIKBatch

PANDA = crisp_ik.Robot.panda()
SERVICES = {
    "`/crisp_ik/solve`": "crisp_ik/solve",
    "Empty service, default node": "empty",
    "Empty service, node without parameter services": "bare",
}


def serve_empty(name: str) -> None:
    with ros_running():
        node = Node(name, start_parameter_services=name == "empty")
        node.create_service(SolveIK, name, lambda _request, response: response)
        rclpy.spin(node)


def batch_of(poses: Array) -> Any:
    request = SolveIKBatch.Request()
    request.targets.poses = [pose_message(pose, "").pose for pose in poses]
    return request


def load_with_batches(ready: Any) -> None:
    with ros_running():
        caller = Caller(SolveIKBatch, "crisp_ik/solve_batch")
        stop = stop_event()
        request = batch_of(PANDA.forward(PANDA.random_joints(MAX_REQUEST_POSES)))
        ready.set()
        while not stop.is_set():
            caller.call(request)


def round_trips(poses: Array) -> dict[str, Array]:
    callers = {name: Caller(SolveIK, service) for name, service in SERVICES.items()}
    requests = [SolveIK.Request(target=pose_message(pose, PANDA.base)) for pose in poses]
    seconds = {name: np.zeros(len(poses)) for name in callers}
    for rows in blocks(len(poses), 50):
        for name, caller in callers.items():
            for row in range(rows.start, rows.stop):
                began = time.perf_counter()
                response = caller.call(requests[row])
                seconds[name][row] = time.perf_counter() - began
                assert response.code == (SERVICES[name] == "crisp_ik/solve"), response.message
    return seconds


def batch_rate(poses: Array) -> float:
    caller = Caller(SolveIKBatch, "crisp_ik/solve_batch")
    request = batch_of(poses)
    seconds = []
    for _ in range(20):
        began = time.perf_counter()
        assert caller.call(request).code == SolveIK.Response.SUCCESS
        seconds.append(time.perf_counter() - began)
    return len(poses) / float(np.median(seconds))


def cancel_times(name: str, count: int) -> Iterator[float]:
    """From sending a cancel to its being accepted."""
    node = Node(name)
    action = ActionClient(node, FollowPath, "crisp_ik/follow_path")
    spinner = Spinner(node)
    action.wait_for_server()
    for _ in range(count):
        moving = threading.Event()
        sent = action.send_goal_async(
            path_goal(spiral(PANDA_WORK_POSE)), lambda _, m=moving: m.set()
        )
        spinner.until(sent.done)
        result = sent.result().get_result_async()
        spinner.until(lambda r=result, m=moving: r.done() or m.is_set())
        assert not result.done(), result.result().result.message
        began = time.perf_counter()
        cancel = sent.result().cancel_goal_async()
        spinner.until(cancel.done)
        yield time.perf_counter() - began
        spinner.until(result.done)


def main() -> None:
    print_hardware()
    arm = ImperfectArm(PANDA, "warp")
    joints = PANDA.random_joints(1000)
    model = crisp_ik.train(PANDA, joints, arm.measure(joints, np.random.default_rng(1)))
    poses = model.forward(PANDA.random_joints(5000, 2))
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.npz")
        model.save(path)
        with running_nodes(str(path)):
            for name in ("empty", "bare"):
                spawn.Process(target=serve_empty, args=(name,), daemon=True).start()
            seconds = round_trips(poses)
            own = np.median(seconds["`/crisp_ik/solve`"])
            rows = [
                [name, 1e6 * np.median(t), 1e6 * np.quantile(t, 0.99), own / np.median(t)]
                for name, t in seconds.items()
            ]
            print_table(
                "Round trips, with the simulator running",
                ["Service", "Median (us)", "99th", "Ours over this"],
                rows,
            )
            rate = batch_rate(poses[:1000])
            print(
                f"\nA batch of 1,000 gives {rate:,.0f} poses a second, {rate * own:.1f} times "
                "single calls."
            )
            idle = max(cancel_times("idle", 15))
            ready = spawn.Event()
            loader = spawn.Process(target=load_with_batches, args=(ready,), daemon=True)
            loader.start()
            ready.wait()
            busy = max(cancel_times("busy", 15))
            loader.terminate()
            loader.join()
            print(
                f"The slowest of 15 cancels took {1e3 * idle:.0f} ms, and {1e3 * busy:.0f} ms "
                f"beside batches of {MAX_REQUEST_POSES:,}."
            )


if __name__ == "__main__":
    main()
