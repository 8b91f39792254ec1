"""`solve_all`, `forward` and refusals, each beside its peer: part of `make bench`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import geofikpy
import numpy as np
import pinocchio

import crisp_ik
from benchmarks import arms
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.output import microseconds, print_hardware, print_table
from benchmarks.peers import eaik_robot
from crisp_ik.arrays import Array
from crisp_ik.poses import to_matrices

Rows = Iterator[list[object]]


def found(wanted: Array, among: Array, within: float) -> Array:
    """Whether each wanted posture is among the others, whole turns aside."""
    gaps = (wanted[:, None] - among + np.pi) % (2 * np.pi) - np.pi
    return np.abs(gaps).max(axis=2).min(axis=1) < within


def branches(count: int) -> Rows:
    for name, robot in (("UR10", arms.ur10()), ("Spherical wrist", arms.spherical_wrist())):
        samples = robot.random_joints(1000)
        joints = robot.random_joints(count, 2)
        measured = ImperfectArm(robot, "warp").measure(samples, np.random.default_rng(1))
        hybrid = crisp_ik.train(robot, samples, measured)
        nominal = crisp_ik.Model.nominal(robot)
        peer, to_peer = eaik_robot(robot)
        poses = list(nominal.forward(joints))
        learned = list(hybrid.forward(joints))
        matrices = [to_matrices(pose) @ to_peer for pose in poses]
        theirs = [peer.IK(each) for each in matrices]
        ours = nominal.solve_all_many(poses)
        shared = []
        for their_branches, our_branches in zip(theirs, ours, strict=True):
            exact = their_branches.Q[~their_branches.is_LS]
            shared += found(exact, our_branches.joints, 1e-3).tolist()
        times = microseconds(
            (peer.IK, matrices), (nominal.solve_all, poses), (hybrid.solve_all, learned)
        )
        polished = hybrid.solve_all_many(learned)
        pairs = zip(joints, polished, strict=True)
        own = np.mean([found(row[None], answers.joints, 0.02) for row, answers in pairs])
        complete = np.mean([answers.complete for answers in polished])
        yield [name, *times, f"{np.mean(shared):.3%}", f"{own:.2%}", f"{complete:.0%}"]


def held_branches(count: int) -> Rows:
    """The Panda with joint 7 given. GeoFIK knows the hand's frame, and marks gaps with NaN."""
    robot = crisp_ik.Robot.panda()
    model = crisp_ik.Model.nominal(robot)
    joints = robot.random_joints(count, 2)
    angles = joints[:, 6].tolist()
    our_queries = list(zip(model.forward(joints), angles, strict=True))
    hands = [np.array(geofikpy.franka_fk(row)) for row in joints]
    their_queries = [
        (hand[:3, 3].tolist(), hand[:3, :3].ravel().tolist(), angle)
        for hand, angle in zip(hands, angles, strict=True)
    ]

    def by_us(query: tuple[Array, float]) -> crisp_ik.Solutions:
        return model.solve_all(query[0], held={"panda_joint7": query[1]})

    def by_geofik(query: tuple[list[float], list[float], float]) -> Any:
        return geofikpy.franka_ik_q7(*query)

    shared = []
    inexact = 0
    for ours, theirs, hand in zip(our_queries, their_queries, hands, strict=True):
        rows = np.array(by_geofik(theirs)[0])
        rows = rows[((robot.lower <= rows) & (rows <= robot.upper)).all(axis=1)]
        # Where two branches meet, GeoFIK also returns joints that miss the pose by millimetres.
        is_exact = [np.allclose(geofikpy.franka_fk(row), hand, 0, 1e-6) for row in rows]
        inexact += is_exact.count(False)
        shared += found(rows[is_exact], by_us(ours).joints, 1e-3).tolist()
    times = microseconds((by_geofik, their_queries), (by_us, our_queries))
    yield ["Panda, joint 7 held", *times, f"{np.mean(shared):.3%}", len(shared), inexact]


def other_calls(count: int) -> Rows:
    robot = arms.ur10()
    nominal = crisp_ik.Model.nominal(robot)
    model = pinocchio.buildModelFromXML(robot.urdf)
    joints = list(robot.random_joints(count))
    data = model.createData()
    tip = model.getFrameId(robot.tip)

    def by_pinocchio(row: Array) -> Any:
        pinocchio.forwardKinematics(model, data, row)
        return pinocchio.updateFramePlacement(model, data, tip)

    yield [
        "One `forward`, against Pinocchio",
        *microseconds((nominal.forward, joints), (by_pinocchio, joints)),
    ]
    for name, arm in (("UR10", nominal), ("Panda", crisp_ik.Model.nominal(crisp_ik.Robot.panda()))):
        near = arm.forward(arm.robot.random_joints(count))
        far = near.copy()
        far[:, :3] *= 2.5 / np.linalg.norm(near[:, :3], axis=1, keepdims=True)
        yield [
            f"{name}: a pose 2.5 m away, against a solved one",
            *microseconds((arm.solve, list(far)), (arm.solve, list(near))),
        ]


def first_starts() -> Rows:
    prefix = (
        "import crisp_ik; m = crisp_ik.Model.nominal(crisp_ik.Robot.panda()); p = [0.4, 0, 0.4, "
        "1, 0, 0, 0]; "
    )
    for name in ("solve(p)", "solve_all(p)", "plan([p])"):
        with tempfile.TemporaryDirectory() as cache:
            seconds = []
            for _ in range(2):
                began = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-c", f"{prefix}m.{name}"],
                    env=os.environ | {"NUMBA_CACHE_DIR": cache},
                    check=True,
                )
                seconds.append(time.perf_counter() - began)
        yield [f"`{name.partition('(')[0]}`", *seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=5000)
    count = parser.parse_args().poses
    print_hardware()
    header = [
        "Arm",
        "EAIK (us)",
        "URDF alone",
        "hybrid",
        "Of EAIK's branches",
        "hybrid: the arm's own branch found",
        "hybrid: `complete`",
    ]
    print_table("All branches", header, branches(count))
    header = [
        "Arm",
        "GeoFIK (us)",
        "URDF alone",
        "Of GeoFIK's branches",
        "Those",
        "Its inexact ones",
    ]
    print_table("A redundant arm's branches", header, held_branches(count))
    print_table("Other calls, URDF alone", ["Call", "Ours (us)", "The other"], other_calls(count))
    print_table(
        "From starting Python to the first answer, seconds",
        ["Call", "Nothing cached", "Cached"],
        first_starts(),
    )


if __name__ == "__main__":
    main()
