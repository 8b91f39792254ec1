"""Training and solving at scale, and crisp against the literal algorithm: part of `make bench`."""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

import crisp_ik
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.output import print_hardware, print_table
from benchmarks.paper.panda import spiral_task
from crisp_ik.arrays import blocks, rms
from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.data.table import read_table, write_table
from crisp_ik.files import shipped_model
from crisp_ik.learning.crisp.algorithm_1 import ReferenceCrisp
from crisp_ik.learning.crisp.fit import exact_factor
from crisp_ik.learning.kernels import kernel_matrix
from crisp_ik.learning.threads import one_blas_pool
from crisp_ik.poses import POSE_FIELDS, pose_errors, to_matrices

PANDA = crisp_ik.Robot.panda()
BELIEVED = PANDA.biased(np.radians(3))


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return job(), time.perf_counter() - began


def _with_peak_memory(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return job(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def alone(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A job's result, and the peak memory in GB of a fresh process that ran it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, job, *arguments).result()


def train_crisp(count: int) -> float:
    joints = spiral_task(count).joints
    poses = PANDA.forward(joints)
    return timed(lambda: crisp_ik.train(BELIEVED, joints, poses, "crisp"))[1]


def train_hybrid(count: int) -> float:
    joints = PANDA.random_joints(count)
    arm = ImperfectArm(PANDA, "warp")
    rng = np.random.default_rng(0)
    poses = np.vstack([arm.measure(joints[rows], rng) for rows in blocks(count)])
    return timed(lambda: crisp_ik.train(PANDA, joints, poses))[1]


def against_the_literal_algorithm() -> dict[str, float]:
    """Both get the same samples, kernel, lambda and seeds."""
    task = spiral_task(35_000)
    poses = PANDA.forward(task.joints)
    path, start = task.paths["spiral"]
    model = crisp_ik.train(BELIEVED, task.joints, poses, "crisp")
    fit = model.contents.estimator
    features = fit.features(to_matrices(poses))
    with one_blas_pool():
        factor, fitting = timed(lambda: exact_factor(fit.kernel, features, fit.regularisation))

    def alpha(pose: Any) -> Any:
        row = kernel_matrix(fit.kernel, fit.features(to_matrices(pose[None])), features)[0]
        return cho_solve((factor, True), row, check_finite=False)

    seeds = np.vstack([start, model.solve_path(path, start).joints[:-1]])
    asked = list(zip(path, seeds, strict=True))[2::5]
    figures = {"fitting": fitting, "centres": len(fit.centres)}
    for name, solve, repeats in (
        ("literal", ReferenceCrisp(BELIEVED, task.joints, alpha).solve, 1),
        ("fast", lambda *query: model.solve(*query).joints, 100),
    ):
        answers, seconds = timed(lambda s=solve, r=repeats: [s(*query) for query in asked * r])
        figures[f"{name}_seconds"] = seconds / len(answers)
        distances, _ = pose_errors(PANDA.forward(answers[: len(asked)]), path[2::5])
        figures[f"{name}_mm"] = 1e3 * rms(distances)
    return figures


def read_rows(count: int) -> float:
    joints = PANDA.random_joints(count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        rows = np.hstack([joints, PANDA.forward(joints)])
        write_table(path, [*PANDA.joint_names, *POSE_FIELDS], rows)
        return timed(lambda: read_table(path, PANDA))[1]


def solve_poses(count: int) -> float:
    model = crisp_ik.load(shipped_model("hybrid"))
    poses = PANDA.forward(PANDA.random_joints(count))
    return timed(lambda: model.solve_many(poses))[1]


def plan_poses(count: int) -> float:
    model = crisp_ik.load(shipped_model("hybrid"))
    loop = circle(PANDA_WORK_POSE, 0.1, 201)[:-1]
    model.plan(loop)
    return timed(lambda: model.plan(np.tile(loop, (count // 200, 1))))[1]


def growth() -> Iterator[list[object]]:
    for name, job, usual in (
        ("Training crisp, rows", train_crisp, 35_000),
        ("Training hybrid, rows", train_hybrid, 35_000),
        ("Reading a table, rows", read_rows, 35_000),
        ("solve_many, poses", solve_poses, 20_000),
        ("Planning a path, poses", plan_poses, 2_000),
    ):
        small = alone(job, usual)
        large = alone(job, 10 * usual)
        yield [name, usual, *small, *large, large[0] / small[0]]


def main() -> None:
    print_hardware()
    print_table(
        "Ten times the size",
        ["Work", "Size", "Seconds", "Peak GB", "Seconds at 10x", "Peak GB at 10x", "Time ratio"],
        growth(),
    )
    figures, memory = alone(against_the_literal_algorithm)
    rows = [
        [name, 1e6 * figures[f"{key}_seconds"], figures[f"{key}_mm"]]
        for name, key in (
            ("Algorithm 1", "literal"),
            (f"crisp, {figures['centres']} centres", "fast"),
        )
    ]
    print_table("A query on 35,000 samples", ["", "Time (us)", "RMS error (mm)"], rows)
    print(f"\nThat is {figures['literal_seconds'] / figures['fast_seconds']:,.0f} times as fast.")
    print(f"One exact fit took {figures['fitting']:.0f} s and {memory:.1f} GB.")


if __name__ == "__main__":
    main()
