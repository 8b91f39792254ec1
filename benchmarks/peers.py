"""Other IK solvers, each in several set-ups so that a pilot run can pick its best."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, product
from typing import Any

import numpy as np
import optik
import pytracik
from eaik.IK_HP import HPRobot
from roboticstoolbox import ET, ETS

from benchmarks.bullet_ik import BulletIK
from crisp_ik import Robot
from crisp_ik.arrays import Array
from crisp_ik.poses import to_matrices

TOLERANCE = 1e-5  # m and rad
TIME_CAP = 0.005  # s; both are TRAC-IK's protocol


@dataclass(frozen=True)
class Entrant:
    """Only `solve` is timed. It gets what `prepare` makes of a pose and a seed."""

    setup: str
    prepare: Callable[[Array, Array], tuple[Any, ...]]
    solve: Callable[..., Any]
    joints: Callable[[Any], Any]  # of an answer; None for a failure


def trac_ik(robot: Robot) -> list[Entrant]:
    # It reads the limits of a <safety_controller> as zero.
    urdf = re.sub(r"<safety_controller[^>]*>", "", robot.urdf)
    solver = pytracik.TRAC_IK(
        robot.base, robot.tip, urdf, TIME_CAP, TOLERANCE, pytracik.SolveType.Speed
    )
    return [
        Entrant(
            "Speed",
            lambda pose, seed: (solver, seed, *pose.tolist()),
            pytracik.ik,
            lambda answer: answer[1:] if answer[0] >= 0 else None,
        )
    ]


def opt_ik(robot: Robot) -> list[Entrant]:
    entrants = []
    config = optik.SolverConfig(solution_mode="speed", max_time=TIME_CAP, tol_f=TOLERANCE**2)
    for threads in (1, 2):
        with tempfile.NamedTemporaryFile("w", suffix=".urdf") as file:
            file.write(robot.urdf)
            file.flush()
            solver = optik.Robot.from_urdf_file(file.name, robot.base, robot.tip)
        solver.set_parallelism(threads)
        entrants.append(
            Entrant(
                f"{threads} thread(s)",
                lambda pose, seed: (config, to_matrices(pose).tolist(), seed.tolist()),
                solver.ik,
                lambda answer: answer and answer[0],
            )
        )
    return entrants


def ik_lm(robot: Robot) -> list[Entrant]:
    parts = []
    for frame, lower, upper in zip(robot.chain.frames, robot.lower, robot.upper, strict=False):
        parts += [ET.SE3(frame), ET.Rz(qlim=np.array([lower, upper]))]
    chain = ETS([*parts, ET.SE3(robot.chain.frames[-1])])
    gains = [
        ("chan", 1.0),
        ("chan", 0.3),
        ("chan", 0.1),
        ("chan", 0.03),
        ("sugihara", 1e-4),
        ("wampler", 1e-4),
    ]
    return [
        Entrant(
            f"{method}, k={gain}, {steps} steps",
            lambda pose, seed: (to_matrices(pose), seed),
            # Its tolerance is half the squared error.
            partial(
                chain.ik_LM, ilimit=steps, slimit=200, tol=TOLERANCE**2 / 2, k=gain, method=method
            ),
            lambda answer: answer.q if answer.success else None,
        )
        for (method, gain), steps in product(gains, (10, 15, 30))
    ]


def bullet(robot: Robot) -> list[Entrant]:
    return [
        Entrant(
            f"{steps} steps, damping {damping or 'default'}",
            lambda pose, seed: (pose.tolist(), seed.tolist()),
            BulletIK(robot, steps, damping).solve,
            lambda answer: answer,
        )
        for steps, damping in product((20, 100, 500), (None, 1e-2, 1e-4))
    ]


def eaik_robot(robot: Robot) -> tuple[Any, Array]:
    """EAIK's solver, and the 4x4 matrix that turns a pose of the tip into one of its own end."""
    placed = np.array(list(accumulate(robot.chain.frames, np.matmul)))
    solver = HPRobot(
        placed[:-1, :3, 2], np.diff(placed[:, :3, 3], axis=0, prepend=np.zeros((1, 3)))
    )
    return solver, np.linalg.inv(placed[-1]) @ solver.fwdKin(np.zeros(robot.dof))


def eaik(robot: Robot) -> list[Entrant]:
    """For six joints. Picking a branch inside the limits from its answer is not timed."""
    if robot.dof != 6:
        return []
    solver, to_own = eaik_robot(robot)
    return [
        Entrant(
            "all branches",
            lambda pose, seed: (to_matrices(pose) @ to_own,),
            solver.IK,
            lambda answer: next(iter(answer.Q[~answer.is_LS]), None),
        )
    ]


PEERS = {"ik_LM": ik_lm, "OptIK": opt_ik, "TRAC-IK": trac_ik, "PyBullet": bullet, "EAIK": eaik}
