"""How close the relay's map brings random arms, and what it costs: part of `make bench`."""

import argparse
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.independent import urdf_forward
from benchmarks.output import print_hardware, print_table
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.files import shipped_model
from crisp_ik.poses import pose_errors, rigid, to_matrices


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
    starts, ends = robot.random_joints(2 * lines, rng).reshape(2, lines, -1)
    paths = np.linspace(starts, ends, 500, axis=1)
    planned = paths.reshape(-1, robot.dof)
    real = model.to_real(planned)
    wanted = urdf_forward(robot, planned)
    before, angle_before = pose_errors(urdf_forward(true_arm, planned), wanted)
    after, angle_after = pose_errors(urdf_forward(true_arm, real), wanted)
    planned_steps = np.abs(np.diff(paths, axis=1)).max(axis=2)
    real_steps = np.abs(np.diff(real.reshape(paths.shape), axis=1)).max(axis=2)
    postures = robot.random_joints(5000, rng)
    faded = model.correction.left(postures)[0] > model.correction.uncorrected(postures) / 10
    return MapFigures(
        before=np.median(before),
        times_closer=np.median(before) / np.median(after),
        times_closer_in_angle=np.median(angle_before) / np.median(angle_after),
        share_faded=np.mean(faded),
        share_worse=np.mean(after > before),
        largest_correction=np.abs(real - planned).max(),
        speed_ratio=(real_steps / planned_steps).max(),
        round_trip=np.abs(model.to_planned(real) - planned).max(),
    )


def map_rows(count: int) -> Iterator[list[object]]:
    for name, robots in (
        ("Random, six joints", [arms.random_arm(seed, 6) for seed in range(count)]),
        ("Random, seven joints", [arms.random_arm(seed, 7) for seed in range(count)]),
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=10)
    count = parser.parse_args().arms
    print_hardware()
    header = [
        "Arms",
        "Miss before (mm)",
        "After",
        "Times closer in orientation",
        "Postures where it fades (worst arm)",
        "Largest correction (rad)",
        "Speed ratio",
    ]
    print_table("The map, on arms off by 0.5 mm and 3 mrad", header, map_rows(count))
    print_table("One point of the shipped Panda", ["Call", "us"], cost_rows())


if __name__ == "__main__":
    main()
