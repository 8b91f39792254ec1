"""Random feasible paths: how many are solved, and within which limits: part of `make bench`."""

import argparse
import time

import numpy as np
from scipy.interpolate import BPoly

import crisp_ik
from benchmarks import arms
from benchmarks.independent import model_forward
from benchmarks.output import print_hardware, print_table
from crisp_ik.arrays import Array, blocks
from crisp_ik.files import shipped_model
from crisp_ik.motion.limits import DEFAULT_ACCELERATION
from crisp_ik.motion.planning.line import nearest_on_path
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.solving.options import DEFAULT_LINE_TOLERANCE


def random_motion(robot: crisp_ik.Robot, rng: np.random.Generator) -> Array:
    """100 points of a cubic Bezier curve. Its control points wander by 0.35 rad a joint."""
    controls = robot.random_joints(1, rng) + rng.normal(0, 0.35, (4, robot.dof)).cumsum(axis=0)
    controls = np.clip(controls, robot.lower + 0.05, robot.upper - 0.05)
    return BPoly(controls[:, None], [0, 1])(np.linspace(0, 1, 100))


def shares_of_limits(model: crisp_ik.Model, trajectory: Trajectory, waypoints: Array) -> Array:
    """The worst position, velocity, acceleration and distance from the line. Over 1 breaks a limit.

    They are taken from positions alone, every millisecond, as the controller will interpolate them.
    """
    robot = model.robot
    step = 1e-3
    joints = trajectory.at(np.arange(-step, trajectory.duration + 2 * step, step))
    tips = model_forward(model, joints[::3])[:, :3]
    nearest = np.vstack(
        [nearest_on_path(tips[rows], waypoints[:, :3]) for rows in blocks(len(tips))]
    )
    position = 2 * np.abs(joints - robot.middle) / (robot.upper - robot.lower)
    velocity = np.abs(np.diff(joints, axis=0)) / step / robot.velocity
    acceleration = np.abs(np.diff(joints, 2, axis=0)) / step**2 / DEFAULT_ACCELERATION
    off_the_line = np.linalg.norm(tips - nearest, axis=1) / DEFAULT_LINE_TOLERANCE
    return np.array([position.max(), velocity.max(), acceleration.max(), off_the_line.max()])


def trial(name: str, model: crisp_ik.Model, count: int) -> list[object]:
    rng = np.random.default_rng(7)
    shares = []
    seconds = []
    for _ in range(count):
        joints = random_motion(model.robot, rng)
        waypoints = model.forward(joints)
        began = time.perf_counter()
        motion = model.plan(waypoints, joints[0])
        seconds.append(time.perf_counter() - began)
        if motion.ok:
            shares.append(shares_of_limits(model, motion.trajectory, waypoints))
    worst = [f"{share:.3%}" for share in np.max(shares, axis=0)]
    return [name, f"{len(shares) / count:.1%}", *worst, 1e3 * float(np.median(seconds))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1000)
    count = parser.parse_args().paths
    print_hardware()
    models = {
        "Panda, hybrid": crisp_ik.load(shipped_model("hybrid")),
        "UR10": crisp_ik.Model.nominal(arms.ur10()),
        "iiwa": crisp_ik.Model.nominal(arms.iiwa()),
    }
    header = [
        "Arm",
        "Solved",
        "Position",
        "Velocity",
        "Acceleration",
        "Off the line",
        "Median planning (ms)",
    ]
    print_table(
        f"{count:,} random paths; the worst share of each limit",
        header,
        (trial(*item, count) for item in models.items()),
    )


if __name__ == "__main__":
    main()
