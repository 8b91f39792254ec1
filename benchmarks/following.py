"""Random runs of the following logic against a modelled controller: part of `make safety`."""

import argparse
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

import crisp_ik
from benchmarks.modelled_controller import CYCLE, ModelledController
from benchmarks.output import print_hardware, print_table
from benchmarks.paths import random_motion
from crisp_ik.arrays import Array, blocks
from crisp_ik.data.shapes import circle
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.control.holding import HOLD_SECONDS
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.control.readings import Reading
from crisp_ik.motion.following.follower import Follower
from crisp_ik.motion.following.parts import parts_for
from crisp_ik.motion.following.tolerances import Tolerances
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.line import nearest_on_path
from crisp_ik.motion.trajectory import Trajectory

EVENTS = ("none", "cancel", "replace", "stray", "silence", "inactive")
_UPDATE = 3 * CYCLE
_TOLERANCES = Tolerances(start_timeout=3.0, pause_timeout=3.0)


class Cancelled(Exception):
    pass


class Bench:
    """An arm at rest at `joints`, with the IK node's default limits.

    `others` are the controller's joints outside the chain, and where they stand.
    """

    def __init__(
        self,
        robot: crisp_ik.Robot,
        joints: Array,
        by_action: bool = False,
        others: Mapping[str, float] | None = None,
    ) -> None:
        others = others or {}
        self.limits = MotionLimits.of(robot, robot.velocity / 2)
        joint_set = JointSet.of(robot, list(others))
        start = np.append(joints, list(others.values()))
        self.controller = ModelledController(joint_set.names, joint_set.continuous, start)
        self.controller.by_action = by_action
        self.controller.hear = self._hear
        self.commander = Commander(joint_set, lambda: self.controller.time)

    def start(
        self, trajectory: Trajectory, tolerances: Tolerances = _TOLERANCES, wait: float = 0.15
    ) -> Follower:
        controller = self.controller
        controller.run(wait)
        standing = self.commander.readings.latest.joints
        parts = parts_for(controller, controller.joint_names, standing, trajectory, self.limits)
        return Follower(parts, self.limits, tolerances, controller, self.commander)

    def _hear(self, joints: Array, stamp: float, velocity: Array | None) -> None:
        self.commander.readings.add(Reading(joints, stamp, self.controller.time, velocity))

    def finish(self, follower: Follower) -> BaseException | None:
        while not follower.done:
            self.controller.run(_UPDATE)
            follower.update(self.controller.time)
        return follower.fault

    def share_of_velocity_limit(self) -> float:
        """Of the largest step from one cycle's command to the next."""
        steps = np.abs(np.diff(self.controller.commanded, axis=0))
        return float((steps / CYCLE / self.limits.velocity).max())

    def share_of_acceleration_limit(self) -> float:
        changes = np.abs(np.diff(self.controller.commanded, 2, axis=0))
        return float((changes / CYCLE**2 / self.limits.acceleration).max())


def farthest(points: Array, path: Array) -> float:
    """The largest joint difference between any of the points and the lines through `path`."""
    gaps = (points[rows] - nearest_on_path(points[rows], path) for rows in blocks(len(points), 64))
    return float(max(np.abs(gap).max() for gap in gaps))


@dataclass
class Outcome:
    event: str
    succeeded: bool
    falsely: bool
    velocity: float
    acceleration: float  # 0 where the slider moved or the arm was held, which are both abrupt
    off_path: float
    ran_on: float  # from 0.3 s after the goal had ended; from 1 s after silence


def _plan(model: crisp_ik.Model, rng: np.random.Generator, start: Array | None) -> Trajectory:
    """A smooth random path, or a closed circle of 0.2 to 30 mm."""
    robot = model.robot
    while True:
        joints = random_motion(robot, rng)
        if start is not None:
            joints = np.clip(start + (joints - joints[0]) / 2, robot.lower, robot.upper)
        poses = model.forward(joints)
        if rng.random() < 0.3:
            radius = 10 ** rng.uniform(-3.7, -1.5)
            poses = circle(poses[0] - [radius, 0, 0, 0, 0, 0, 0], radius, 40)
        motion = model.plan(
            poses, joints[0] if start is None else start, velocity=robot.velocity / 2
        )
        if motion.trajectory is not None:
            return motion.trajectory


def random_run(model: crisp_ik.Model, seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    event = EVENTS[seed % len(EVENTS)]
    trajectory = _plan(model, rng, None)
    bench = Bench(model.robot, trajectory.positions[0], by_action=rng.random() < 0.5)
    controller = bench.controller
    when = rng.uniform(0, 1.1) * trajectory.duration
    when = rng.uniform(0, 0.25) if rng.random() < 0.15 else when  # Around the start.
    controller.offset = rng.normal(0, 1e-6, model.robot.dof)  # No sensor is exact.
    controller.bridges_from_measured = rng.random() < 0.5
    controller.is_active = event != "inactive"
    late = rng.choice([0.002, 0.02, 0.06])
    controller.state_delay = lambda: rng.uniform(0.5, 1) * late
    controller.command_delay = lambda: rng.uniform(0, 0.02)
    follower = bench.start(trajectory)
    slides = rng.uniform(0, trajectory.duration, rng.choice([0, 1, 3]))
    # Nothing can know of a change that comes once the joint states have stopped.
    for moment in slides[slides < when - 0.1] if event == "silence" else slides:
        speed = rng.choice([0.0, 0.2, 0.5, 0.9, 1.0])
        controller.after(moment, partial(setattr, controller, "speed", speed))
        if speed == 0 and event != "silence":
            controller.after(moment + rng.uniform(0.1, 2), partial(setattr, controller, "speed", 1))
    if event in ("cancel", "replace"):
        controller.after(when, lambda: follower.stop(Cancelled()))
    elif event == "stray":
        controller.after(when, lambda: controller.report(model.robot.random_joints(1, rng)[0]))
    elif event == "silence":
        controller.after(when, partial(setattr, controller, "states", "silent"))
    succeeded = bench.finish(follower) is None
    course = trajectory.at(np.linspace(0, trajectory.duration, 400))
    driven = np.array(controller.commanded)
    falsely = succeeded and farthest(course[::8], driven) > min(
        1.5e-3, np.ptp(course, axis=0).max() / 2
    )
    controller.run(1.0 if event == "silence" else 0.3)
    ended = controller.commanded[-1]
    controller.speed = 1.0 if event != "silence" else controller.speed
    controller.run(1.0)
    ran_on = float(np.abs(controller.commanded[-1] - ended).max())
    off_path = farthest(np.array(controller.commanded)[::4], course)
    goals = [controller.goal]
    if event == "replace":
        controller.run(2.5)
        succeeded = bench.finish(bench.start(_plan(model, rng, controller.commanded[-1]))) is None
        goals.append(controller.goal)
    was_held = any(command.curve.end == HOLD_SECONDS for command in controller.sent)
    was_held |= any(goal.is_unwanted for goal in goals if goal)
    acceleration = 0.0 if len(slides) or was_held else bench.share_of_acceleration_limit()
    return Outcome(
        event, succeeded, falsely, bench.share_of_velocity_limit(), acceleration, off_path, ran_on
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    count = parser.parse_args().runs
    model = crisp_ik.Model.nominal(crisp_ik.Robot.panda())
    outcomes = [random_run(model, seed) for seed in range(count)]
    print_hardware()

    def row(event: str) -> list[object]:
        own = [outcome for outcome in outcomes if outcome.event == event]
        counts = Counter(name for o in own for name in ("succeeded", "falsely") if getattr(o, name))
        worst = np.max([(o.velocity, o.acceleration, o.off_path, o.ran_on) for o in own], axis=0)
        shares = f"{worst[0]:.1%}", f"{worst[1]:.0%}"
        return [event, len(own), counts["succeeded"], counts["falsely"], *shares, *1e3 * worst[2:]]

    header = [
        "Event",
        "Runs",
        "Succeeded",
        "Falsely",
        "Velocity",
        "Acceleration",
        "Off path (mrad)",
        "Ran on (mrad)",
    ]
    print_table(f"{count:,} random runs; the worst share of each limit", header, map(row, EVENTS))


if __name__ == "__main__":
    main()
