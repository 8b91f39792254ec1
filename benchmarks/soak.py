"""Calls from four clients, a tenth of them bad, while paths run and are cancelled: `make soak`."""

import argparse
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil
from rclpy.action import ActionClient
from rclpy.node import Node

from benchmarks.independent import urdf_forward
from benchmarks.output import print_hardware, print_table
from benchmarks.ros_rig import Caller, running_nodes
from crisp_ik import Robot
from crisp_ik.action import FollowPath
from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.files import shipped_model
from crisp_ik.poses import pose_errors
from crisp_ik.ros.clients.client import path_goal
from crisp_ik.ros.codes import Code
from crisp_ik.ros.messages import pose_message
from crisp_ik.ros.process import ros_running
from crisp_ik.ros.spinning import Spinner
from crisp_ik.srv import SolveIK

CLIENTS = 4
PANDA = Robot.panda()


def spoil(request: Any, kind: int) -> int:
    """Make a request bad in one of five ways, and return the code that it should get."""
    pose = request.target.pose
    if kind == 0:
        pose.orientation.x = pose.orientation.y = pose.orientation.z = pose.orientation.w = 0.0
    elif kind == 1:
        pose.position.y = float("nan")
    elif kind == 2:
        request.target.header.frame_id = "nowhere"
    elif kind == 3:
        request.seed.name = ["no_such_joint"]
        request.seed.position = [0.0]
    else:
        pose.position.x = 5.0
    goal = Code.INVALID_GOAL_CONSTRAINTS
    frame = Code.FRAME_TRANSFORM_FAILURE
    state = Code.INVALID_ROBOT_STATE
    return (goal, goal, frame, state, Code.NO_IK_SOLUTION)[kind]


def is_as_wanted(response: Any, code: int) -> bool:
    """It has that code, and joints only if it is a success."""
    has_joints = bool(response.solution.position)
    return response.code == code and has_joints == (code == Code.SUCCESS)


def client(seed: int, calls: int) -> Counter[str]:
    """Good answers are checked on the true arm."""
    poses = urdf_forward(PANDA, PANDA.random_joints(calls, seed))
    tally = Counter()
    answers = {}
    with ros_running():
        caller = Caller(SolveIK, "crisp_ik/solve")
        for index, pose in enumerate(poses):
            request = SolveIK.Request(target=pose_message(pose, ""))
            wanted = spoil(request, index // 10 % 5) if index % 10 == 9 else Code.SUCCESS
            response = caller.call(request)
            if response is None:
                tally["unanswered"] += 1
            elif not is_as_wanted(response, wanted):
                tally["wrong"] += 1
                print(f"wanted {wanted}, got {response.code}: {response.message}")
            elif wanted == Code.SUCCESS:
                answers[index] = response.solution.position
            else:
                tally["refused rightly"] += 1
    reached = urdf_forward(PANDA, np.array(list(answers.values())))
    errors = np.maximum(*pose_errors(reached, poses[list(answers)]))
    tally["solved rightly"] += int((errors < 1e-5).sum())
    tally["wrong"] += int((errors >= 1e-5).sum())
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=100_000)
    calls = parser.parse_args().calls
    print_hardware()
    with (
        running_nodes(str(shipped_model("hybrid"))) as solver,
        ProcessPoolExecutor(CLIENTS, multiprocessing.get_context("spawn")) as pool,
    ):
        node = Node("soak")
        process = psutil.Process(solver.pid)
        memory = []
        tally = Counter()
        action = ActionClient(node, FollowPath, "crisp_ik/follow_path")
        spinner = Spinner(node)
        action.wait_for_server()
        clients = [pool.submit(client, seed, calls // CLIENTS) for seed in range(CLIENTS)]
        began = time.monotonic()
        while not all(future.done() for future in clients):
            sent = action.send_goal_async(path_goal(circle(PANDA_WORK_POSE, 0.1)))
            cancel = len(memory) % 2
            spinner.until(sent.done)
            result = sent.result().get_result_async()
            halfway = time.monotonic() + 1.0
            if cancel:
                spinner.until(lambda t=halfway: time.monotonic() > t)
                sent.result().cancel_goal_async()
            spinner.until(result.done)
            outcome = result.result().result
            wanted = Code.PREEMPTED if cancel else Code.SUCCESS
            right = outcome.code == wanted
            if not right:
                print(f"path {len(memory)}: wanted {wanted}, got {outcome.code}: {outcome.message}")
            outcome = "paths cancelled" if cancel else "paths followed"
            tally[outcome if right else "wrong"] += 1
            memory.append(process.memory_info().rss / 1e6)
        tally = sum((future.result() for future in clients), tally)
    names = [
        "solved rightly",
        "refused rightly",
        "unanswered",
        "wrong",
        "paths followed",
        "paths cancelled",
    ]
    print_table(
        f"{calls:,} calls in {time.monotonic() - began:.0f} s",
        names,
        [[tally[name] for name in names]],
    )
    quarters = ", ".join(
        f"{memory[round(share * (len(memory) - 1))]:.1f}" for share in (0.25, 0.5, 0.75, 1)
    )
    print(f"\nThe IK node's memory after each quarter, in MB: {quarters}")
    return 1 if tally["unanswered"] or tally["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main())
