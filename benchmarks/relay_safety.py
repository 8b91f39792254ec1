"""Random mixes of commands through the relay to a modelled controller: part of `make safety`."""

import argparse
from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np

import crisp_ik
from benchmarks.modelled_controller import CYCLE
from benchmarks.output import print_table
from benchmarks.relayed_controller import RelayedController
from crisp_ik.arrays import Array
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.relaying.request import Request

FAULTS = ("too fast", "ran on", "refused though safe")
_STOP_TIME = 0.6  # s after a stop, by which the arm must stand
_STOP_DISTANCE = 0.45  # rad that it may still go
_CREEP = 1e-6  # rad by which a held arm may move in a tenth of a second


@cache
def worn_panda() -> crisp_ik.Model:
    """A Panda that is about 10 mm off, and whose last joint turns without end."""
    panda = crisp_ik.Robot.panda()
    endless = panda.urdf.replace(
        '"panda_joint7" type="revolute"', '"panda_joint7" type="continuous"'
    )
    robot = panda.changed(urdf=endless)
    joints = robot.random_joints(60)
    poses = robot.biased(0.005, 0.001).forward(joints)
    return crisp_ik.train(robot, joints, poses, frame=robot.base, marker=robot.tip)


def smooth_move(start: Array, shift: Array, seconds: float, times: Array, orders: int) -> Curve:
    """Half a cosine from rest to rest, which peaks at pi / 2 times its mean speed."""
    phase = np.pi * np.clip(times / seconds, 0, 1)[:, None]
    rate = np.pi / seconds
    velocities = np.where(phase < np.pi, np.sin(phase), 0.0) * rate * shift / 2
    values = [
        start + (1 - np.cos(phase)) * shift / 2,
        velocities,
        np.cos(phase) * rate**2 * shift / 2,
    ]
    return Curve(times, np.array(values[:orders]))


class Run:
    """One random story. `counts` has each kind of act, and each kind of fault."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = np.random.default_rng(seed)
        self.robot = worn_panda().robot
        start = self.robot.home + rng.uniform(-0.2, 0.2, self.robot.dof)
        start[-1] = rng.choice([0.0, 3.0, -3.1])
        self.cell = cell = RelayedController(worn_panda(), start)
        longest_delay = rng.choice([0.002, 0.012])
        cell.command_delay = lambda: rng.uniform(0, longest_delay)
        cell.cycles_a_state = rng.choice([1, 2, 5])
        self.counts: Counter[str] = Counter()
        for _ in range(2):
            rng.choice([self.plan, self.plan, self.targets, self.windows])()
            if rng.random() < 0.3:
                self.stray_state()
            rng.choice([self.hold, self.empty, self.repeat, self.unsafe, self.replace])()
            self.settle()
        self.speed_share = float((cell.top_speeds() / self.robot.velocity).max())
        self.counts["too fast"] += self.speed_share > 1 + 1e-6

    def plan(self) -> None:
        """From rest, by action or topic, now or with an early stamp. It is left running."""
        rng = self.rng
        cell = self.cell
        cell.speed = rng.choice([1.0, 1.0, 0.5])
        seconds = rng.uniform(0.3, 1.0)
        times = np.linspace(0, seconds, rng.integers(6, 12))
        self._last = smooth_move(
            cell.planners_joints, self._shift(seconds), seconds, times, rng.integers(1, 4)
        )
        stamp = rng.choice([0.0, cell.time, cell.time + 0.1])
        request = Request(cell.joint_names, self._last, stamp)
        self.counts["plans"] += 1
        if rng.random() < 0.5:
            goal = cell.ask_goal(request)
            self.counts["refused though safe"] += goal.outcome is not None
        else:
            self._send_safe(request)
        cell.run(rng.uniform(0.0, seconds))

    def targets(self) -> None:
        """A stream of single points, each due soon."""
        rng = self.rng
        cell = self.cell
        start = cell.planners_joints
        shift = self._shift(0.6)
        orders = rng.integers(1, 3)
        period = CYCLE * rng.choice([2, 5])
        due = rng.choice([0.0, 0.001, period, 0.05])
        self.counts["streams"] += 1
        for step in range(1, round(rng.uniform(0.1, 0.45) / period)):
            point = smooth_move(start, shift, 0.6, np.array([step * period]), orders)
            self._last = point._replace(times=np.array([due]))
            self._send_safe(Request(cell.joint_names, self._last))
            cell.run(period)

    def windows(self) -> None:
        """A stream as MoveIt Servo's: stamped in the past, and reaching 0.1 s ahead."""
        rng = self.rng
        cell = self.cell
        period = 5 * CYCLE
        start = cell.planners_joints
        shift = self._shift(0.6)
        began = cell.time + 0.1
        orders = rng.integers(1, 3)
        self.counts["streams"] += 1
        for step in range(1, rng.integers(8, 25)):
            times = period * np.arange(max(step - 10, 0), step + 1)
            self._last = smooth_move(start, shift, 0.6, times, orders).delayed(-times[0])
            self._send_safe(Request(cell.joint_names, self._last, began + times[0]))
            cell.run(period)

    def stray_state(self) -> None:
        self.counts["stray states"] += 1
        size = self.rng.choice([0.05, 1.0])
        stray = self.cell.reported + self.rng.uniform(-size, size, self.robot.dof)
        self.cell.relay.hear(stray, self.cell.time + 1e-4)

    def hold(self) -> None:
        values = np.zeros((self.rng.integers(1, 3), 1, self.robot.dof))
        values[0] = self.cell.planners_joints
        curve = Curve(np.array([self.rng.choice([0.0, 0.001, 0.02])]), values)
        self._stop(Request(self.cell.joint_names, curve, self.rng.choice([0.0, self.cell.time])))

    def empty(self) -> None:
        self._stop(Request((), None))

    def repeat(self) -> None:
        """The last command again: whole, or its last point due at once; perhaps stamped late."""
        curve = self._last
        if self.rng.random() < 0.5:
            curve = curve.points(slice(-1, None))._replace(times=np.array([0.001]))
        self._send_any(curve, self.rng.choice([0.0, self.cell.time - self.rng.uniform(0, 1)]))

    def unsafe(self) -> None:
        """It starts somewhere else, or is much too fast."""
        rng = self.rng
        start = self.cell.planners_joints
        start = start + rng.choice([0.0, 0.05, 1.0]) * rng.uniform(-1, 1, self.robot.dof)
        seconds = rng.choice([0.01, 0.3, 0.5, 0.6])
        times = np.linspace(0, seconds, rng.integers(2, 5))
        shift = rng.choice([1, 4]) * self._shift(seconds)
        self._send_any(smooth_move(start, shift, seconds, times, rng.integers(1, 4)), 0.0)

    def replace(self) -> None:
        """A new target with ample time, while the arm moves."""
        target = self.cell.planners_joints + self._shift(0.15)
        self.counts["plans"] += 1
        self._send_safe(Request(self.cell.joint_names, Curve.ending_at(target, 0.6)))

    def settle(self) -> None:
        cell = self.cell
        cell.run(0.1)
        while self._is_moving():
            cell.run(0.1)
        cell.speed = 1.0

    def _is_moving(self) -> bool:
        cell = self.cell
        has_just_moved = np.ptp(cell.commanded[-25:], axis=0).max() > _CREEP
        return has_just_moved or cell.relay.commander.estimate.time_left(cell.time) > 0

    def _shift(self, seconds: float) -> Array:
        """At up to 85% of the velocity limits, and well inside the position limits."""
        most = 0.85 * self.robot.velocity * seconds * 2 / np.pi
        here = self.cell.planners_joints
        target = here + most * self.rng.uniform(-1, 1, self.robot.dof)
        lower, upper = self.robot.lower + 0.5, self.robot.upper - 0.5
        return np.clip(target, np.minimum(lower, here), np.maximum(upper, here)) - here

    def _send_safe(self, request: Request) -> None:
        try:
            self.cell.ask(request)
        except crisp_ik.CrispError as error:
            self.counts["refused though safe"] += 1
            self.refusal = error

    def _send_any(self, curve: Curve, stamp: float) -> None:
        self.counts["doubtful commands"] += 1
        with suppress(crisp_ik.CrispError):
            self.cell.ask(Request(self.cell.joint_names, curve, stamp))

    def _stop(self, request: Request) -> None:
        cell = self.cell
        before = len(self.cell.commanded)
        self.counts["stops"] += 1
        self._send_safe(request)
        cell.run(_STOP_TIME)
        went = np.ptp(cell.commanded[before:], axis=0).max()
        still_moves = np.ptp(cell.commanded[-5:], axis=0).max() > _CREEP
        self.counts["ran on"] += went > _STOP_DISTANCE or still_moves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    counts: Counter[str] = Counter()
    fastest = 0.0
    for seed in range(parser.parse_args().runs):
        run = Run(seed)
        counts.update(run.counts)
        fastest = max(fastest, run.speed_share)
        faults = [name for name in FAULTS if run.counts[name]]
        if faults:
            print(f"seed {seed}: {', '.join(faults)}", flush=True)
    rows = [*sorted(counts.items()), ("top share of a velocity limit", f"{fastest:.2%}")]
    print_table("Random commands through the relay", ["What", "Count"], rows)


if __name__ == "__main__":
    main()
