"""What an option costs beside the plain call, and other side roads: part of `make bench`."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import crisp_ik
from benchmarks import arms
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.output import microseconds, print_hardware, print_table
from crisp_ik.files import shipped_model

_POSES = 2000
_CALIBRATED = Path(__file__).parents[1] / "test" / "cases" / "arms" / "factory_calibrated.urdf"


def calls() -> Iterator[tuple[str, list[float]]]:
    """Each with its time, and that of the plain call, in microseconds."""
    ur10 = crisp_ik.Model.nominal(arms.ur10())
    poses = list(ur10.forward(ur10.robot.random_joints(_POSES)))
    plain = (ur10.solve_all, poses)
    counted = (lambda pose: ur10.solve_all(pose, count=8), poses)
    yield "`solve_all` with `count=8`", microseconds(counted, plain)

    factory = crisp_ik.Model.nominal(crisp_ik.Robot.from_urdf(_CALIBRATED))
    its_poses = list(factory.forward(factory.robot.random_joints(_POSES)))
    yield (
        "`solve_all` on a factory calibration",
        microseconds((factory.solve_all, its_poses), plain),
    )

    shipped = crisp_ik.load(shipped_model("hybrid"))
    yield from options_of(shipped, "the shipped model")
    samples = shipped.robot.random_joints(1000)
    measured = ImperfectArm(shipped.robot, "warp").measure(samples, np.random.default_rng(1))
    yield from options_of(crisp_ik.train(shipped.robot, samples, measured), "a model with a kernel")


def options_of(model: crisp_ik.Model, name: str) -> Iterator[tuple[str, list[float]]]:
    joints = model.robot.random_joints(_POSES, 2)
    queries = list(zip(model.forward(joints), joints + 0.01, strict=True))
    plain = (lambda query: model.solve(query[0], query[1]), queries)
    bounded = (lambda query: model.solve(query[0], query[1], max_step=0.5), queries)
    yield f"`solve` with `max_step`, {name}", microseconds(bounded, plain)
    doubted = (lambda query: model.solve(query[0], query[1]).expected_error, queries)
    yield f"`solve` and its `expected_error`, {name}", microseconds(doubted, plain)


def command_line() -> list[float]:
    """The best of three, in microseconds: solving one pose, and importing Numba."""

    def best_time(*words: object) -> float:
        times = []
        for _ in range(3):
            began = time.perf_counter()
            subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)
            times.append(time.perf_counter() - began)
        return 1e6 * min(times)

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "pose.csv")
        table.write_text("x,y,z,qx,qy,qz,qw\n0.4,0,0.4,1,0,0,0\n")
        solving = best_time("-m", "crisp_ik", "solve", shipped_model("hybrid"), table)
    return [solving, best_time("-c", "import numba")]


def main() -> None:
    print_hardware()
    timed = [*calls(), ("`crisp-ik solve`, against importing Numba", command_line())]
    rows = [[name, ours, plain, ours / plain] for name, (ours, plain) in timed]
    print_table("Side roads", ["Call", "Time (us)", "The plain call", "Ratio"], rows)


if __name__ == "__main__":
    main()
