"""Wild targets for `DifferentialIK` on random arms: part of `make safety`."""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.arms import random_arm, random_robot
from benchmarks.output import print_table
from crisp_ik import DifferentialIK, Model, Robot
from crisp_ik.arrays import Array

_STILL_SECONDS = 20.0


class Worst(NamedTuple):
    """Of one run."""

    past_a_limit: float  # rad or m
    velocity: float  # as a share of its limit
    acceleration: float
    rests: bool  # under a target that has stood still


def wild_targets(robot: Robot, rng: np.random.Generator, count: int) -> Iterator[Array]:
    """Jumps, noise, sweeps and pauses: in reach, at the limits, far out, and on the base."""
    while count > 0:
        length = min(int(rng.integers(1, 150)), count)
        count -= length
        ends = robot.random_joints(2, rng)
        kind = rng.integers(5)
        if kind == 0:
            ends = np.where(rng.random(ends.shape) < 0.5, *robot.span)
        poses = robot.forward(
            np.linspace(*ends, length) if rng.random() < 0.6 else ends[[0] * length]
        )
        if kind == 1:
            poses[:, :3] *= rng.choice([0.0, 1.5, 100.0])
        if kind == 2:
            poses[:, :3] += rng.normal(0, rng.choice([1e-3, 0.3]), (length, 3))
            poses[:, 3:] = Rotation.random(length, rng).as_quat()
        yield from poses


def run(seed: int, steps: int) -> Worst:
    rng = np.random.default_rng(seed)
    robot = random_arm(seed, 6 + seed % 2) if seed % 3 == 0 else random_robot(seed, 1 + seed % 9)
    period = rng.choice([0.002, 0.01, 0.05])
    velocity = rng.uniform(0.5, 5.0, robot.dof)
    acceleration = rng.uniform(1.0, 40.0, robot.dof)
    start, posture = robot.random_joints(2, rng)
    goal = rng.integers(4)
    ik = DifferentialIK(
        Model.nominal(robot),
        start,
        period,
        velocity,
        acceleration,
        position_only=goal == 0,
        free_axis=goal == 1,
        posture=posture if rng.random() < 0.3 else None,
    )
    targets = list(wild_targets(robot, rng, steps))
    targets += [targets[-1]] * round(_STILL_SECONDS / period)
    joints = np.array([start, start, *(ik.step(target).joints for target in targets)])
    speeds = np.abs(np.diff(joints, axis=0)) / period
    changes = np.abs(np.diff(joints, 2, axis=0)) / period**2
    past = np.maximum(robot.lower - joints, joints - robot.upper).max(initial=0.0)
    rests = speeds[-round(1 / period) :].max() < 1e-3
    return Worst(past, (speeds / velocity).max(), (changes / acceleration).max(), bool(rests))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=500)
    parser.add_argument("--steps", type=int, default=2000, help="of wild targets for each")
    arguments = parser.parse_args()
    runs = np.array([run(seed, arguments.steps) for seed in range(arguments.arms)])
    past, velocity, acceleration, _ = runs.max(axis=0)
    row = [len(runs) * arguments.steps, past, f"{velocity:.6%}", f"{acceleration:.6%}"]
    header = ["Steps", "Past a limit (rad)", "Velocity", "Acceleration", "Arms that come to rest"]
    print_table("Wild targets", header, [[*row, f"{int(runs[:, 3].sum())} of {len(runs)}"]])


if __name__ == "__main__":
    main()
