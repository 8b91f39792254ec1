"""Solve rate and time against the peers, by TRAC-IK's protocol: part of `make bench`."""

import argparse
import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import crisp_ik
from benchmarks import arms
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.independent import model_forward, urdf_forward
from benchmarks.output import PICTURES, print_hardware, print_table
from benchmarks.peers import PEERS, TIME_CAP, TOLERANCE, Entrant
from crisp_ik.arrays import Array, blocks
from crisp_ik.plots.figure import COLOURS, save
from crisp_ik.poses import pose_errors

HYBRID = "crisp_ik, hybrid"
URDF = "crisp_ik, URDF alone"
Forward = Callable[[Array], Array]


@dataclass
class Heat:
    """One solver on one set of queries. Its targets are reachable by its own kinematics."""

    entrant: Entrant
    robot: crisp_ik.Robot
    forward: Forward
    joints: Array
    seeds: Array

    def __post_init__(self) -> None:
        self.targets = self.forward(self.joints)
        self.arguments = list(map(self.entrant.prepare, self.targets, self.seeds.copy()))
        self.seconds = np.zeros(len(self.joints))
        self.answers = np.zeros_like(self.joints)
        self.claimed = np.zeros(len(self.joints), dtype=bool)

    def run(self, rows: slice) -> "Heat":
        solve = self.entrant.solve
        clock = time.perf_counter
        for row in range(*rows.indices(len(self.joints))):
            arguments = self.arguments[row]
            began = clock()
            answer = solve(*arguments)
            self.seconds[row] = clock() - began
            joints = self.entrant.joints(answer)
            if joints is not None:
                self.answers[row] = joints
                self.claimed[row] = True
        return self

    def solved(self) -> Array:
        """TRAC-IK's tolerance is on each axis, so the check allows its corner for every solver."""
        distance, angle = pose_errors(self.forward(self.answers), self.targets)
        lower = self.robot.lower - 1e-9
        upper = self.robot.upper + 1e-9
        inside = (lower <= self.answers) & (self.answers <= upper)
        close = np.maximum(distance, angle) <= np.sqrt(3) * TOLERANCE
        return self.claimed & close & inside.all(axis=1) & (self.seconds <= TIME_CAP)


def ours(model: crisp_ik.Model) -> Entrant:
    solve = partial(
        model.solve,
        position_tolerance=TOLERANCE,
        orientation_tolerance=TOLERANCE,
        time_limit=TIME_CAP,
    )
    model.solve(model.forward(model.robot.middle))  # Compiling is timed as start-up, not here.
    centres = len(getattr(model.contents.estimator, "centres", ()))
    return Entrant(
        f"{centres} kernel centres" if centres else "",
        lambda *query: query,
        solve,
        lambda s: s.joints if s.ok else None,
    )


def queries(robot: crisp_ik.Robot, count: int, nearby: bool, seed: int) -> tuple[Array, Array]:
    joints = robot.random_joints(count, seed)
    near = joints + np.random.default_rng(seed).choice([-0.01, 0.01], joints.shape)
    seeds = np.clip(near, robot.lower, robot.upper) if nearby else np.tile(robot.middle, (count, 1))
    return joints, seeds


def best_setup(entrants: list[Entrant], robot: crisp_ik.Robot, nearby: bool) -> Entrant:
    """On other poses: the fastest of those that solve about as many as the best."""
    pilot = queries(robot, 1000 if len(entrants) > 1 else 1, nearby, seed=1)
    heats = [
        Heat(entrant, robot, partial(urdf_forward, robot), *pilot).run(slice(None))
        for entrant in entrants
    ]
    most = max(heat.solved().mean() for heat in heats)
    good = [heat for heat in heats if heat.solved().mean() >= most - 0.005]
    return min(good, key=lambda heat: heat.seconds.mean()).entrant


def race(
    robot: crisp_ik.Robot, hybrid: crisp_ik.Model, count: int, nearby: bool
) -> dict[str, Heat]:
    asked = queries(robot, count, nearby, seed=2)
    by_urdf = partial(urdf_forward, robot)
    heats = {
        HYBRID: Heat(ours(hybrid), robot, partial(model_forward, hybrid), *asked),
        URDF: Heat(ours(crisp_ik.Model.nominal(robot)), robot, by_urdf, *asked),
    }
    for name, setups in PEERS.items():
        entrants = setups(robot)
        if entrants:
            heats[name] = Heat(best_setup(entrants, robot, nearby), robot, by_urdf, *asked)
    gc.collect()
    gc.freeze()  # The harness's own objects should cost no solver a collection.
    for rows in blocks(count, 100):
        for heat in heats.values():
            heat.run(rows)
    return heats


def report(title: str, heats: dict[str, Heat]) -> None:
    means = {name: heat.seconds.mean() for name, heat in heats.items()}
    fastest = min(means[name] for name in PEERS if name in means)
    rows = [
        [
            name,
            f"{heat.solved().mean():.2%}",
            *(1e6 * t for t in (means[name], *np.quantile(heat.seconds, (0.5, 0.99)))),
            heat.entrant.setup,
        ]
        for name, heat in heats.items()
    ]
    print_table(title, ["Solver", "Solved", "Mean (us)", "Median", "99th", "Set-up"], rows)
    print(
        f"\nhybrid is {fastest / means[HYBRID]:.1f} times as fast as the fastest peer and "
        f"{means['TRAC-IK'] / means[HYBRID]:.0f} times TRAC-IK; the URDF alone, "
        f"{fastest / means[URDF]:.1f} times the fastest peer."
    )


def draw(heats: dict[str, Heat], arm: ImperfectArm) -> None:
    figure = Figure(figsize=(7, 4), constrained_layout=True)
    panel = figure.subplots()
    for marker, (name, heat) in zip("*os^Dv", heats.items(), strict=True):
        solved = heat.solved()
        error = 1e3 * pose_errors(arm.forward(heat.answers[solved]), heat.targets[solved])[0].mean()
        print(f"{name}: the true arm misses by {error:.3g} mm")
        style = {
            "color": "grey" if name in PEERS else COLOURS["hybrid"],
            "markersize": 16 if name == HYBRID else 8,
        }
        panel.loglog(
            1e6 * heat.seconds.mean(),
            error,
            marker,
            label=f"{name}: {solved.mean():.2%} solved",
            **style,
        )
    panel.legend(loc="lower right", labelspacing=0.8)
    panel.set(
        xlim=(2, 1000),
        ylim=(0.1, 10),
        title="A simulated Panda that misses its URDF, from mid-range",
    )
    panel.set(
        xlabel="mean time of a query from Python (\u00b5s)",
        ylabel="mean error of the true tip (mm)",
    )
    save(figure, PICTURES / "error_against_time.png")


def threads(model: crisp_ik.Model) -> None:
    poses = model.forward(model.robot.random_joints(10_000, 3))
    best = {1: np.inf, 2: np.inf}
    for count in (1, 2) * 15:
        began = time.perf_counter()
        model.solve_many(poses, threads=count)
        best[count] = min(best[count], time.perf_counter() - began)
    rows = [
        [count, round(len(poses) / seconds), best[1] / seconds] for count, seconds in best.items()
    ]
    print_table(
        "solve_many, hybrid Panda, best of 15", ["Threads", "Poses a second", "Speed-up"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=10_000)
    count = parser.parse_args().poses
    print_hardware()
    for name, robot in (
        ("Panda", crisp_ik.Robot.panda()),
        ("UR10", arms.ur10()),
        ("iiwa", arms.iiwa()),
    ):
        arm = ImperfectArm(robot, "warp")
        joints = robot.random_joints(1000)
        hybrid = crisp_ik.train(robot, joints, arm.measure(joints, np.random.default_rng(1)))
        assert len(hybrid.contents.estimator.centres), "the kernel term must be active"
        far = race(robot, hybrid, count, nearby=False)
        report(f"{name}, from mid-range", far)
        report(f"{name}, from 0.01 rad away", race(robot, hybrid, count, nearby=True))
        if name == "Panda":
            draw(far, arm)
            threads(hybrid)


if __name__ == "__main__":
    main()
