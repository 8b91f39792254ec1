"""No stop starts a motion, and no command rests on stale knowledge."""

import numpy as np
import pytest

from benchmarks.following import Bench, Cancelled
from benchmarks.modelled_controller import CYCLE
from benchmarks.relay_safety import smooth_move, worn_panda
from benchmarks.relayed_controller import RelayedController
from benchmarks.stopping import faults_of, random_story
from crisp_ik import CrispError, MotionError
from crisp_ik.data.stillness import still_spans
from crisp_ik.motion.control.controller import Ending
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.motion.relaying.request import Request
from crisp_ik.motion.stillness import stands_still

STOP = Request((), None)
COUNT = 1.53e-3


def cell_with(**others):
    return RelayedController(worn_panda(), worn_panda().robot.home, others=others)


def swing(cell, column=0, by=1.5, seconds=2.0):
    shift = by * np.eye(len(cell.joint_names))[column]
    curve = smooth_move(cell.planners_joints, shift, seconds, np.linspace(0, seconds, 21), 2)
    return Request(cell.joint_names, curve)


def top_speed_over(controller, seconds):
    before = len(controller.commanded) - 1
    controller.run(seconds)
    return np.abs(np.diff(controller.commanded[before:], axis=0)).max() / CYCLE


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_random_faults_under_all_three_users(first):
    assert {
        seed: f for seed in range(first, first + 30) if (f := faults_of(random_story(seed)))
    } == {}


def test_a_stop_holds_an_arm_that_was_paused_just_short_of_its_end():
    story = random_story(8965)
    assert story.was_resting
    assert faults_of(story) == []


def test_a_goal_that_the_controller_leaves_unread_is_cancelled_and_never_runs():
    cell = cell_with()
    cell.has_one_goal_handle = True
    cell.ask_goal(swing(cell, 0, 0.5))
    cell.run(0.3)
    cell.halt()
    cell.run(0.2)
    unread = cell.ask_goal(swing(cell, 0, 0.1, 0.6))
    cell.run(4.5)
    assert "did not answer" in unread.outcome.text
    assert top_speed_over(cell, 1.0) < 1e-3
    fresh = cell.ask_goal(swing(cell, 0, 0.1, 0.6))
    cell.run(1.0)
    assert fresh.outcome.end is Ending.SUCCEEDED


def test_a_retry_is_not_sent_on_readings_that_froze_as_the_plan_began():
    assert faults_of(random_story(1395)) == []


@pytest.mark.parametrize("states", ["silent", "frozen", "stuck"])
@pytest.mark.parametrize("halts", [True, False])
@pytest.mark.parametrize("then", ["stop", "retry", "plan from the last reading"])
def test_nothing_moves_on_stale_joint_states(states, halts, then):
    cell = cell_with()
    cell.gives_reference = False
    plan = swing(cell)
    cell.ask(plan)
    cell.run(0.6)
    cell.states = states
    if halts:
        cell.halt()
    cell.run(1.6)
    if then == "stop":
        cell.ask(STOP)
    else:
        with pytest.raises(CrispError):
            cell.ask(plan if then == "retry" else swing(cell, by=0.5))
    assert top_speed_over(cell, 2.0) < 1e-3


def test_a_blind_hold_is_aimed_anew_when_readings_return():
    cell = cell_with()
    cell.ask(swing(cell))
    cell.run(0.5)
    cell.states = "silent"
    cell.run(0.6)
    cell.ask(STOP)
    assert abs(cell.sent[-1].curve.positions[0, 0] - cell.commanded[-1][0]) > 0.5
    cell.run(0.3)
    cell.states = "live"
    cell.run(0.5)
    assert np.allclose(cell.sent[-1].curve.positions[0], cell.commanded[-1], atol=1e-4)


def test_a_stop_sends_nothing_if_nothing_is_running():
    cell = cell_with()
    cell.ask(STOP)
    cell.states = "silent"
    cell.run(1.0)
    cell.ask(STOP)
    assert cell.sent == []


@pytest.mark.parametrize("pause", [0.0, 0.24])
def test_a_stream_of_arrays_never_passes_a_step_that_it_has_waited_for(pause):
    cell = cell_with()
    start = cell.planners_joints
    for _ in range(10):
        cell.relay.array(lambda: (cell.joint_names, start))
        cell.run(0.008)
    cell.run(pause)
    for _ in range(150):
        with pytest.raises(MotionError, match="would jump"):
            cell.relay.array(lambda: (cell.joint_names, start + 0.45 * np.eye(7)[0]))
        cell.run(0.008)


def test_a_stream_of_arrays_does_not_leave_a_halted_arm_behind():
    cell = cell_with()
    start = cell.planners_joints

    def stream():
        for step in range(200):
            cell.relay.array(lambda n=step: (cell.joint_names, start + 0.008 * n * np.eye(7)[0]))
            cell.run(0.008)

    with pytest.raises(MotionError, match="behind the stream"):
        stream()


def test_a_controller_that_leaves_a_brake_unread_is_cancelled_in_time(panda):
    bench = Bench(panda, panda.home, by_action=True)
    bench.controller.has_one_goal_handle = True
    far = panda.home + 2 * np.eye(7)[0]
    follower = bench.start(joint_move(panda.home, far, bench.limits, panda.chain.forward))
    bench.controller.after(1.0, lambda: follower.stop(Cancelled()))
    stopped_at = len(bench.controller.commanded) + round(1.2 / CYCLE)
    assert isinstance(bench.finish(follower), Cancelled)
    bench.controller.run(1.0)
    assert np.ptp(bench.controller.commanded[stopped_at:], axis=0).max() < 1e-4


def test_a_goal_that_moves_only_a_rail_is_judged_and_run():
    cell = cell_with(rail=0.0)
    cell.ask_goal(swing(cell, 7, 0.5))
    cell.run(0.5)
    here = cell.planners_joints
    back = np.append(here[:7], 0.0)
    goal = cell.ask_goal(Request(cell.joint_names, Curve.of([0.0, 1.0], [here, back])))
    cell.run(2.0)
    assert goal.outcome.end is Ending.SUCCEEDED
    assert abs(cell.commanded[-1][7]) < 1e-6
    for too_far in (swing(cell, 7, 100.0, 0.6), Request(("rail",), Curve.of([0.6], [[100.0]]))):
        assert "rail would" in cell.ask_goal(too_far).outcome.text
    assert top_speed_over(cell, 1.0) == 0


def test_a_joint_that_no_state_gives_cannot_be_commanded():
    cell = cell_with()
    cell.joint_names = (*cell.joint_names, "rail")
    target = np.append(cell.planners_joints, 1.0)
    with pytest.raises(CrispError, match="no joint state gives rail"):
        cell.ask(Request(cell.joint_names, Curve.of([1.0], [target])))


def test_a_success_that_the_arm_does_not_show_is_a_failure():
    cell = cell_with()
    goal = cell.ask_goal(swing(cell))
    cell.run(0.5)
    cell.states = "frozen"
    cell.run(4.0)
    assert "not seen to have gone the way" in goal.outcome.text


def test_a_jog_after_a_relayed_move_leaves_the_relay_at_rest():
    cell = cell_with()
    cell.ask(swing(cell, by=0.3, seconds=1.0))
    cell.run(1.5)
    cell.jog(0.3 * np.eye(7)[2])
    cell.run(0.5)
    assert not cell.relay.is_commanded()
    cell.jog(np.zeros(7))
    cell.run(0.3)
    cell.relay.require_rest()


def test_the_correction_adds_no_points_past_a_controllers_limit():
    cell = cell_with()
    cell.point_limit = 25
    cell.ask(swing(cell))
    cell.run(2.5)
    assert len(cell.sent[-1].curve.times) <= 25
    assert cell.commanded[-1][0] == pytest.approx(1.5, abs=0.02)


def test_flicker_is_rest_but_a_creep_or_a_swing_of_its_size_is_not():
    rng = np.random.default_rng(0)
    flicker = COUNT * rng.integers(0, 2, (100, 3))
    assert stands_still(flicker, 2e-4)
    assert len(still_spans(np.arange(100) / 100, flicker)) == 1
    assert not stands_still(np.linspace(0, COUNT, 30)[:, None], 2e-4)
    assert not stands_still(COUNT / 2 * np.sin(np.arange(30) / 3)[:, None], 2e-4)
    assert not stands_still(COUNT * (np.arange(30) // 8)[:, None], 2e-4)
