"""`DifferentialIK` beside mink and pink, on simulated arms: part of `make bench`."""

import argparse
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.hand_paths import (
    ACCELERATION,
    PERIOD,
    HandPath,
    Rig,
    hand_path,
    rigs,
    smooth_joints,
)
from benchmarks.ladder import trained
from benchmarks.moving_peers import GRID, Gains, Mink, Pink
from benchmarks.output import print_hardware, print_table
from crisp_ik import DifferentialIK, Model
from crisp_ik.arrays import Array, rms
from crisp_ik.poses import pose_errors
from crisp_ik.sim.worn_cell import WornCell

_TUNING_SEED = 1000
_LEVER = 0.1  # m
_STILL_TICKS = 500


class Run(NamedTuple):
    joints: Array
    microseconds: float  # the mean for a step


def ours(rig: Rig, targets: Array, models: list[Model] | None = None) -> Run:
    models = models or [Model.nominal(robot) for robot in rig.robots]
    is_single = len(models) == 1
    ik = DifferentialIK(models[0] if is_single else models, rig.start, PERIOD, None, ACCELERATION)
    poses = list(targets[:, 0] if is_single else targets)
    began = time.perf_counter()
    joints = [ik.step(pose).joints for pose in poses]
    return Run(np.array(joints), 1e6 * (time.perf_counter() - began) / len(poses))


def theirs(kind: Any, gains: Gains, rig: Rig, targets: Array) -> Run:
    peer = kind(rig, gains)
    joints = []
    seconds = 0.0
    for poses in targets:
        converted = peer.targets(poses)
        peer.limits.update()
        began = time.perf_counter()
        joints.append(peer.step(converted))
        seconds += time.perf_counter() - began
        peer.limits.stride = joints[-1] - peer.limits.joints
        peer.limits.joints = joints[-1]
    return Run(np.array(joints), 1e6 * seconds / len(targets))


def misses(rig: Rig, joints: Array, targets: Array) -> tuple[Array, Array]:
    """In mm and mrad, of the worse tip at each tick."""
    errors = pose_errors(rig.poses(joints).reshape(-1, 7), targets.reshape(-1, 7))
    distances, angles = 1e3 * np.reshape(errors, (2, len(joints), -1)).max(axis=2)
    return distances, angles


def best_gains(kind: Any, rig: Rig) -> Gains:
    """By the mean miss on the reachable ticks of a path that is not scored.

    The angle counts too, or the best gains would let the tool wobble to chase the noise.
    """
    path = hand_path(rig, _TUNING_SEED, 16.0)

    def miss(gains: Gains) -> float:
        joints = theirs(kind, gains, rig, path.targets).joints
        distances, angles = misses(rig, joints, path.targets)
        return (distances + _LEVER * angles)[~path.is_pushed].mean()

    return min(GRID, key=miss)


def figures(rig: Rig, path: HandPath, smooth: Array, follow: Any) -> list[float]:
    run = follow(path.targets)
    distances, angles = misses(rig, run.joints, path.targets)
    changes = np.diff(run.joints, 2, axis=0) / PERIOD**2
    on_smooth = misses(rig, follow(smooth).joints, smooth)[0].max()
    furthest = int(np.linalg.norm(path.targets[:1200, 0, :3], axis=1).argmax())
    held = np.concatenate([path.targets[:furthest], [path.targets[furthest]] * _STILL_TICKS])
    at_rest = rms(np.diff(follow(held).joints[-100:], axis=0) / PERIOD)
    is_reachable = ~path.is_pushed
    reachable = [distances[is_reachable].mean(), angles[is_reachable].mean()]
    pushed = [distances[path.is_pushed].mean(), rms(changes[path.is_pushed[2:]])]
    return [run.microseconds, *reachable, on_smooth, *pushed, at_rest]


def solve_microseconds(model: Model, joints: Array) -> float:
    pairs = list(zip(model.forward(joints[1:]), joints[:-1], strict=True))
    model.solve(*pairs[0])
    began = time.perf_counter()
    for pose, seed in pairs:
        model.solve(pose, seed).joints  # noqa: B018
    return 1e6 * (time.perf_counter() - began) / len(pairs)


def worn_row(rig: Rig, tuned: dict[Any, Gains], seconds: float) -> list[float]:
    """On a smooth path: the true tip's mean miss, and the time of a step and of a solve."""
    (robot,) = rig.robots
    cell = WornCell(0, robot)
    model = trained(cell)
    joints = smooth_joints(rig, 0, seconds)
    targets = rig.poses(joints)
    runs = [ours(rig, targets, [model]), *(theirs(*each, rig, targets) for each in tuned.items())]
    true_tips = [cell.mean_tips(run.joints)[:, :3, 3] for run in runs]
    true_misses = [1e3 * np.linalg.norm(t - targets[:, 0, :3], axis=1).mean() for t in true_tips]
    return [*true_misses, runs[0].microseconds, solve_microseconds(model, joints)]


def rows(rig: Rig, tuned: dict[Any, Gains], seconds: float) -> Iterator[list[object]]:
    path = hand_path(rig, 0, seconds)
    smooth = rig.poses(smooth_joints(rig, 1, 16.0))
    yield ["crisp_ik", *figures(rig, path, smooth, lambda targets: ours(rig, targets))]
    for kind, gains in tuned.items():
        own = figures(rig, path, smooth, lambda each, k=kind, g=gains: theirs(k, g, rig, each))
        yield [kind.__name__.lower(), *own]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=96.0, help="of each path")
    seconds = parser.parse_args().seconds
    print_hardware()
    compared = []
    worn = []
    for name, rig in rigs().items():
        tuned = {kind: best_gains(kind, rig) for kind in (Mink, Pink)}
        print(name, *tuned.values())
        compared += [[name, *row] for row in rows(rig, tuned, seconds)]
        if len(rig.robots) == 1:
            joints = smooth_joints(rig, 0, seconds)
            plain = solve_microseconds(Model.nominal(rig.robots[0]), joints)
            worn.append([name, *worn_row(rig, tuned, seconds), plain])
    header = ["Arm", "Solver", "Step (us)", "Reachable: miss (mm)", "Angle (mrad)"]
    header += ["Smooth: worst miss (mm)", "Pushed out: miss (mm)", "RMS acceleration (rad/s2)"]
    print_table("Moving targets", [*header, "Still: RMS speed (rad/s)"], compared)
    header = ["Arm", "True miss (mm): crisp_ik", "mink", "pink", "Calibrated: step (us)", "solve"]
    print_table("Worn arms", [*header, "URDF: solve"], worn)


if __name__ == "__main__":
    main()
