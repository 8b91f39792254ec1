"""The logic of following, against a modelled controller in simulated time."""

from functools import partial

import numpy as np
import pytest

from benchmarks.following import Bench, Cancelled, farthest, random_run
from crisp_ik import MotionError, StaleStateError
from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.motion.control import braking
from crisp_ik.motion.control.controller import Ending, Outcome
from crisp_ik.motion.trajectory import Trajectory

either_way = pytest.mark.parametrize("by_action", [False, True])


def loop(model, radius, turns=1):
    poses = np.tile(circle(PANDA_WORK_POSE, radius), (turns, 1))
    start = model.solve(poses[0], PANDA_HOME).joints
    return model.plan(poses, start, velocity=model.robot.velocity / 2).trajectory


@pytest.fixture(scope="module")
def path(nominal):
    return loop(nominal, 0.1, 2)


def running(panda, path, by_action=False, **settings):
    bench = Bench(panda, path.positions[0], by_action)
    vars(bench.controller).update(settings)
    return bench, bench.controller, bench.start(path)


def assert_stopped_on(path, bench):
    bench.controller.run(0.2)
    rest = bench.controller.commanded[-1]
    bench.controller.speed = 1.0
    bench.controller.run(1.0)
    assert np.abs(bench.controller.commanded[-1] - rest).max() < 5e-3
    assert bench.share_of_velocity_limit() <= 1
    course = path.at(np.linspace(0, path.duration, 1000))
    assert farthest(np.array(bench.controller.commanded), course) < 2e-3


@pytest.mark.parametrize("seed", range(36))
def test_random_runs_keep_the_limits_and_never_succeed_falsely(nominal, seed):
    outcome = random_run(nominal, seed)
    assert outcome.velocity <= 1
    assert not outcome.falsely
    assert outcome.ran_on < 0.01
    assert outcome.succeeded or outcome.event not in ("none", "replace")


@either_way
@pytest.mark.parametrize("speed", [0.9, 0.5, 0.0])
def test_a_slowed_or_paused_arm_finishes_later(panda, path, by_action, speed):
    bench, controller, follower = running(panda, path, by_action)
    controller.after(0.7, partial(setattr, controller, "speed", speed))
    controller.after(3.0, partial(setattr, controller, "speed", 1.0))
    assert bench.finish(follower) is None
    assert controller.time - follower.started > path.duration + 2 * (1 - speed)
    assert np.abs(controller.commanded[-1] - path.positions[-1]).max() < 1e-3
    assert len(controller.sent) == 1


@either_way
@pytest.mark.parametrize("measured", [False, True])
@pytest.mark.parametrize("speed", [1.0, 0.5, 0.0])
@pytest.mark.parametrize("delay", [0.0, 0.5])
def test_a_cancel_brakes_on_the_path_at_any_speed(panda, path, by_action, measured, speed, delay):
    bench, controller, follower = running(panda, path, by_action, bridges_from_measured=measured)
    controller.after(0.7, partial(setattr, controller, "speed", speed))
    controller.after(0.71 + delay, lambda: follower.stop(Cancelled()))
    assert isinstance(bench.finish(follower), Cancelled)
    assert speed < 1 or bench.share_of_acceleration_limit() <= 1
    assert_stopped_on(path, bench)


@either_way
@pytest.mark.parametrize("moment", [0.01, 0.03, 0.08, 0.14, 0.17, 0.2, 0.3])
@pytest.mark.parametrize("noise", [0.0, 1e-6])
def test_a_cancel_around_the_start_keeps_the_arm_from_running(
    panda, path, by_action, moment, noise
):
    times = np.linspace(0, path.duration, 1200)  # So many points get a long lead.
    dense = Trajectory(times, path.at(times), path.at(times, 1)).slowed(1.2)
    offset = noise * np.sign(path.at(0.05) - path.at(0.0))
    bench, controller, follower = running(panda, dense, by_action, offset=offset)
    controller.after(moment, lambda: follower.stop(Cancelled()))
    assert isinstance(bench.finish(follower), Cancelled)
    assert np.abs(controller.commanded[-1] - path.positions[0]).max() < 0.1
    assert_stopped_on(path, bench)


@either_way
def test_an_arm_that_no_brake_suits_is_held(panda, path, by_action, monkeypatch):
    bench, controller, follower = running(panda, path, by_action)
    monkeypatch.setattr(braking, "brake", lambda *_: None)
    controller.after(0.5, lambda: follower.stop(Cancelled()))
    assert isinstance(bench.finish(follower), Cancelled)
    assert np.abs(controller.commanded[-1] - path.at(0.4)).max() < 0.04
    assert_stopped_on(path, bench)


def test_an_arm_that_lags_its_command_is_braked_without_a_step(panda, path):
    bench, controller, follower = running(panda, path, True, lag=8)
    controller.after(1.0, lambda: follower.stop(Cancelled()))
    bench.finish(follower)
    assert bench.share_of_acceleration_limit() <= 1
    assert_stopped_on(path, bench)


@pytest.mark.parametrize("near", [False, True])
def test_one_stray_reading_is_named_and_never_held(panda, path, near):
    bench, controller, follower = running(panda, path)
    nudge = np.array([0, 0, 0, 0, 0.115, 0, 0])
    controller.after(
        1.005,
        lambda: controller.report(controller.commanded[-1] + nudge if near else panda.middle),
    )
    assert "joint states disagree: panda_joint" in str(bench.finish(follower))
    assert_stopped_on(path, bench)


def test_an_arm_that_is_pushed_off_the_path_is_held_where_it_is(panda, path):
    bench, controller, follower = running(panda, path, bridges_from_measured=False)
    for step in range(60):
        push = np.array([0, 0, 0, 0, 0.002 * step, 0, 0])
        controller.after(0.5 + 0.01 * step, partial(setattr, controller, "offset", push))
    assert "left the path: panda_joint5" in str(bench.finish(follower))
    assert bench.share_of_velocity_limit() <= 1


def test_silence_stops_the_arm_on_the_path(panda, path):
    bench, controller, follower = running(panda, path, speed=0.5)
    controller.after(1.0, partial(setattr, controller, "states", "silent"))
    assert isinstance(bench.finish(follower), StaleStateError)
    controller.run(2.0)
    assert_stopped_on(path, bench)


@pytest.mark.parametrize("radius", [0.01, 0.0001])
@pytest.mark.parametrize(("by_action", "complaint"), [(False, "did not move"), (True, "rejected")])
def test_a_closed_path_succeeds_only_if_the_arm_went_round(
    nominal, panda, radius, by_action, complaint
):
    small = loop(nominal, radius)
    bench, _, follower = running(panda, small, by_action)
    assert bench.finish(follower) is None
    bench, _, follower = running(panda, small, by_action, is_active=False)
    assert complaint in str(bench.finish(follower))


def test_a_controller_that_claims_success_for_a_still_arm_is_not_believed(nominal, panda):
    bench, controller, follower = running(panda, loop(nominal, 0.002), True, speed=0.0)
    controller.after(0.5, partial(setattr, controller.goal, "outcome", Outcome(Ending.SUCCEEDED)))
    assert "reported success, but the arm went only 0%" in str(bench.finish(follower))


@either_way
def test_an_arm_that_settles_off_gets_the_controllers_verdict(panda, path, by_action):
    bench, controller, follower = running(panda, path, by_action)
    controller.after(0.5, partial(setattr, controller, "offset", 0.002))
    fault = bench.finish(follower)
    assert fault is None if by_action else "the parameter goal_tolerance" in str(fault)


def test_a_pause_without_end_names_its_parameter(panda, path):
    bench, controller, follower = running(panda, path)
    controller.after(0.7, partial(setattr, controller, "speed", 0.0))
    fault = bench.finish(follower)
    assert isinstance(fault, MotionError)
    assert "pause_timeout" in str(fault)
    assert_stopped_on(path, bench)


@pytest.mark.parametrize("speed", [1.0, 0.6])
def test_a_long_trajectory_goes_in_messages_that_arrive(panda, path, speed):
    bench, controller, follower = running(panda, path, point_limit=60, speed=speed)
    assert bench.finish(follower) is None
    assert len(controller.sent) > 1
    assert max(len(command.curve.times) for command in controller.sent) <= 60
    assert bench.share_of_acceleration_limit() <= 1.01
    assert_stopped_on(path, bench)
