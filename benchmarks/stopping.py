"""Random faults under all three users of the motion stack: part of `make safety`.

In each run a motion begins, something goes wrong, and the arm is stopped or the motion is tried
again. Then the fault clears, and a fresh motion must run.
"""

import argparse
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

import crisp_ik
from benchmarks.following import Bench, Cancelled
from benchmarks.modelled_controller import CYCLE, ModelledController
from benchmarks.output import print_table
from benchmarks.relay_safety import smooth_move, worn_panda
from benchmarks.relayed_controller import RelayedController
from crisp_ik.arrays import Array
from crisp_ik.motion.control.controller import Ending
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.following.tolerances import RECORDING, Tolerances
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.motion.relaying.request import Request

USERS = ("relay", "IK node", "recorder")
STATES = ("live", "silent", "frozen", "stuck")
# An arm rests once it has stood for this many seconds. No reading can show a more recent halt.
RESTING_TIME = 0.15
_RAIL = {"rail": 0.3}
_COUNT = 1.53e-3


@dataclass
class Story:
    user: str
    speed_share: float = 0.0  # of a velocity limit
    stirred: float = 0.0  # the top speed of an arm that rested when it was stopped, in rad/s
    was_resting: bool = False
    ran_on: bool = False
    succeeded_falsely: bool = False
    needed_a_jog: bool = False
    recovered: bool = True


class _Relayed:
    def __init__(self, start: Array, others: dict[str, float], rng: np.random.Generator) -> None:
        self.controller = RelayedController(worn_panda(), start, others=others)
        self.commander = self.controller.relay.commander
        self._rng = rng
        self._goal = None

    def move(self, shift: Array, seconds: float) -> None:
        cell = self.controller
        times = np.linspace(0, seconds, 12)
        curve = smooth_move(cell.planners_joints, shift, seconds, times, self._rng.integers(1, 4))
        self._request = Request(cell.joint_names, curve)
        self.retry()

    def retry(self) -> None:
        self._ask(self._request)

    def stop(self) -> None:
        cell = self.controller
        way = self._rng.choice(["empty", "hold", "cancel"])
        if way == "cancel" and self._goal is not None and self._goal.outcome is None:
            self._goal.cancel()
        elif way == "hold":
            cell.ask(Request(cell.joint_names, Curve.of([0.0], [cell.planners_joints])))
        else:
            cell.ask(Request((), None))

    @property
    def has_succeeded(self) -> bool | None:
        outcome = self._goal and self._goal.outcome
        return None if self._goal is None else bool(outcome and outcome.end is Ending.SUCCEEDED)

    def _ask(self, request: Request) -> None:
        if self.controller.has_one_goal_handle or self._rng.random() < 0.5:
            self._goal = self.controller.ask_goal(request)
            return
        self._goal = None
        with suppress(crisp_ik.CrispError):
            self.controller.ask(request)


class _Following:
    """The IK node and the recorder differ in their tolerances."""

    def __init__(self, start: Array, others: dict[str, float], tolerances: Tolerances) -> None:
        self._bench = Bench(worn_panda().robot, start, others=others)
        self._tolerances = tolerances
        self.controller = self._bench.controller
        self.commander = self._bench.commander
        self._follower = None
        self._update()

    def move(self, shift: Array, _seconds: float) -> None:
        robot = self._bench.limits.robot
        here = self.commander.readings.latest.joints[: robot.dof]
        limits = self._bench.limits
        self._move = joint_move(here, here + shift[: robot.dof], limits, robot.chain.forward)
        self._follower = None
        with suppress(crisp_ik.MotionError):
            self._follower = self._bench.start(self._move, self._tolerances, wait=0.0)

    def stop(self) -> None:
        if self._follower is not None:
            self._follower.stop(Cancelled())

    retry = stop  # A new goal first stops the one that is running.

    @property
    def has_succeeded(self) -> bool:
        follower = self._follower
        return follower is not None and follower.done and follower.fault is None

    def _update(self) -> None:
        if self._follower is None or self._follower.done:
            self.commander.update()
        else:
            self._follower.update(self.controller.time)
        self.controller.after(0.01, self._update)


def _equip(controller: ModelledController, rng: np.random.Generator, is_relayed: bool) -> None:
    late = rng.choice([0.0, 0.01, 0.03])
    controller.state_delay = lambda: rng.uniform(0.5, 1) * late
    controller.command_delay = lambda: rng.uniform(0, 0.012)
    controller.cycles_a_state = rng.choice([1, 2, 5])
    controller.gives_reference = rng.random() < 0.5
    controller.count = _COUNT if rng.random() < 0.2 else 0.0
    controller.has_one_goal_handle = rng.random() < 0.15
    controller.by_action = not is_relayed and (controller.has_one_goal_handle or rng.random() < 0.5)


def _travel(controller: ModelledController, since: int) -> float:
    return float(np.ptp(controller.commanded[since:], axis=0).max())


def random_story(seed: int) -> Story:
    rng = np.random.default_rng(seed)
    story = Story(USERS[seed % len(USERS)])
    robot = worn_panda().robot
    start = robot.home + rng.uniform(-0.1, 0.1, robot.dof)
    start[-1] = rng.choice([0.0, 3.0, 3.2])  # Its readings wrap.
    others = _RAIL if rng.random() < 0.3 else {}
    if story.user == "relay":
        user = _Relayed(start, others, rng)
    else:
        user = _Following(start, others, RECORDING if story.user == "recorder" else Tolerances())
    controller = user.controller
    _equip(controller, rng, story.user == "relay")
    controller.run(0.2)

    shift = rng.uniform(-0.45, 0.45, len(controller.joint_names))
    shift[0] = rng.choice([-1, 1]) * rng.uniform(0.5, 1.2)
    seconds = np.pi / 2 * abs(shift[0]) / rng.uniform(0.8, 1.9)
    user.move(shift, seconds)
    controller.run(rng.uniform(0.05, 0.9) * seconds)
    has_halted = rng.random() < 0.6
    if has_halted:
        rng.choice([controller.halt, partial(setattr, controller, "speed", 0.0)])()
    controller.states = rng.choice(STATES)
    controller.run(rng.choice([0.02, 0.2, 0.2, 0.6]) * rng.uniform(0, 2))

    stopped_at = len(controller.commanded) - 1
    story.was_resting = _travel(controller, -round(RESTING_TIME / CYCLE)) == 0
    is_retry = rng.random() < 0.25
    with suppress(crisp_ik.CrispError):
        (user.retry if is_retry else user.stop)()
    controller.run(0.3)
    controller.speed = 1.0
    controller.run(0.5)
    controller.states = "live"
    controller.run(1.1)
    # A retry is no stop: it may be run, or leave the first try running.
    if story.was_resting and not is_retry:
        story.stirred = np.abs(np.diff(controller.commanded[stopped_at:], axis=0)).max() / CYCLE
    story.ran_on = not is_retry and _travel(controller, -round(0.3 / CYCLE)) > 1e-3
    has_arrived = abs(controller.commanded[-1][0] - start[0] - shift[0]) < 0.15
    story.succeeded_falsely = bool(user.has_succeeded) and not has_arrived

    if is_retry:
        with suppress(crisp_ik.CrispError):
            user.stop()
        controller.run(0.6)
    story.needed_a_jog = user.commander.estimate.may_have_frozen()  # The refusal advises one.
    if story.needed_a_jog or rng.random() < 0.3:
        controller.jog(0.2 * np.eye(len(shift))[2])
        controller.run(0.3)
        controller.jog(np.zeros(len(shift)))
        controller.run(0.2)
    before = controller.commanded[-1]
    user.move(0.1 * np.eye(len(shift))[4], 0.4)
    controller.run(1.0)
    story.recovered = abs(controller.commanded[-1][4] - before[4] - 0.1) < 0.01
    limits = np.append(robot.velocity, [robot.velocity.max()] * len(others))
    story.speed_share = float((controller.top_speeds() / limits).max())
    return story


def faults_of(story: Story) -> list[str]:
    checks = {
        "too fast": story.speed_share > 1,
        "stirred a resting arm": story.stirred > 1e-3,
        "ran on": story.ran_on,
        "succeeded falsely": story.succeeded_falsely,
        "did not recover": not story.recovered,
    }
    return [name for name, has_failed in checks.items() if has_failed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    stories = []
    for seed in range(parser.parse_args().runs):
        stories.append(random_story(seed))
        if faults := faults_of(stories[-1]):
            print(f"seed {seed}: {', '.join(faults)}", flush=True)

    def row(user: str) -> list[object]:
        own = [story for story in stories if story.user == user]
        faults = Counter(fault for story in own for fault in faults_of(story))
        return [
            user,
            len(own),
            f"{max(story.speed_share for story in own):.1%}",
            sum(story.was_resting for story in own),
            1e3 * max(story.stirred for story in own),
            sum(story.needed_a_jog for story in own),
            ", ".join(f"{count} {name}" for name, count in faults.items()) or "none",
        ]

    header = ["User", "Runs", "Top speed", "At rest", "Stirred (mrad/s)", "Jogged", "Faults"]
    print_table("Random faults, then a stop or a retry", header, map(row, USERS))


if __name__ == "__main__":
    main()
