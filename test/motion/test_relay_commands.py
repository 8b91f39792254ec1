"""The relay between a planner and a modelled controller, by topic and by action, without ROS."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from benchmarks.loads import TrackedPanda
from benchmarks.relay_safety import FAULTS, Run, smooth_move, worn_panda
from benchmarks.relayed_controller import RelayedController
from crisp_ik import MotionError
from crisp_ik.motion.control.controller import Ending, Outcome
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.relaying.correcting import Corrector
from crisp_ik.motion.relaying.goal import RelayedGoal
from crisp_ik.motion.relaying.relay import Settings
from crisp_ik.motion.relaying.request import Request

J1, J3, J7 = np.eye(7)[[0, 2, 6]]


def cell_at(shift=0.0, **settings):
    model = worn_panda()
    return RelayedController(model, model.robot.home + shift, Settings(**settings))


@pytest.fixture
def cell():
    return cell_at()


def points(cell, times, *positions, orders=1):
    values = np.zeros((orders, len(times), 7))
    values[0] = positions
    return Request(cell.joint_names, Curve(np.array(times, dtype=float), values))


def move(cell, shift, seconds, orders=1):
    here = cell.planners_joints
    return points(cell, [0, seconds], here, here + shift, orders=orders)


def run_on(cell, seconds=2.0):
    """How far the arm goes from now, with no velocity limit broken."""
    before = len(cell.commanded) - 1
    cell.run(seconds)
    assert (cell.top_speeds() <= cell.robot.velocity).all()
    return np.ptp(cell.commanded[before:], axis=0).max()


def goal_of(cell, request, obstacle=str):
    return cell.ask_goal(request, obstacle)


def outcome_of(cell, goal):
    for _ in range(1000):
        cell.run(0.012)
        goal.update()
        if goal.outcome is not None:
            break
    return goal.outcome


@pytest.mark.parametrize("orders", [1, 2, 3])
def test_a_curve_is_the_hermite_spline_through_its_points(orders):
    rng = np.random.default_rng(orders)
    curve = Curve(np.array([0.0, 0.3, 1.0]), rng.normal(size=(orders, 3, 4)))
    spline = BPoly.from_derivatives(curve.times, curve.values.transpose(1, 0, 2))
    dense = np.concatenate([np.linspace(0, 0.3 - 1e-9, 5000), np.linspace(0.3, 1, 5000)])
    sizes = [np.abs(spline(dense, order)).max(axis=0) for order in (1, 2)]
    assert np.allclose(
        curve.bounds(), [spline(dense).min(0), spline(dense).max(0), *sizes], atol=1e-4
    )
    assert np.allclose(curve.state_at(0.5)[1:], [spline(0.5), spline(0.5, 1)])


@pytest.mark.parametrize("seed", range(0, 150, 50))
def test_random_commands_keep_the_limits_and_every_stop_stops(seed):
    for number in range(seed, seed + 50):
        counts = Run(number).counts
        assert not [name for name in FAULTS if counts[name]], number


@pytest.mark.parametrize("seconds", [0.05, 0.5, 0.6])
def test_a_trajectory_that_starts_elsewhere_is_refused_however_short(cell, seconds):
    far = cell.planners_joints + J3
    with pytest.raises(MotionError, match=r"panda_joint3 is \S+ from where the trajectory starts"):
        cell.ask(points(cell, [0, seconds], far, far))
    assert run_on(cell) == 0


def test_a_target_that_is_repeated_as_due_at_once_is_still_reached_in_time(cell):
    target = cell.planners_joints + 0.8 * J1
    cell.ask(points(cell, [0.5], target))
    cell.run(0.05)
    with pytest.raises(MotionError, match="would jump"):
        cell.ask(points(cell, [0.001], target))
    run_on(cell)
    assert np.allclose(cell.planners_joints, target)


@pytest.mark.parametrize("seconds", [0.5, 1.6])
@pytest.mark.parametrize(
    "stop", ["hold", "after a stray", "empty", "malformed", "with a fault", "lost", "slowed"]
)
def test_a_stop_stops(cell, seconds, stop):
    cell.speed = 0.5 if stop == "slowed" else 1.0
    cell.ask(move(cell, 1.5 * seconds * J1, seconds))
    cell.run(0.12)
    hold = points(cell, [0], cell.planners_joints)
    if stop == "after a stray":
        cell.relay.hear(cell.reported + 1.0, cell.time)
    cell.relay.fault = "wrong wiring" if stop == "with a fault" else ""
    cell.commands_to_lose = int(stop == "lost")
    if stop == "malformed":
        with pytest.raises(MotionError, match="NaN"):
            cell.ask(points(cell, [0], np.full(7, np.nan)))
    else:
        cell.ask(Request((), None) if stop == "empty" else hold)
    assert run_on(cell) < (0.7 if stop == "lost" else 0.14)


def test_a_stop_stops_when_the_joint_states_have(cell):
    cell.ask(move(cell, 2.4 * J1, 1.6))
    cell.run(0.2)
    cell.cycles_a_state = 10**6
    cell.run(0.6)
    cell.ask(Request((), None))
    assert run_on(cell) < 0.16


@pytest.mark.parametrize("due", [1.0, 0.2])
def test_a_continuous_joint_goes_the_short_way_and_its_readings_may_wrap(due):
    cell = cell_at((3.0 - np.pi / 4) * J7)
    target = np.append(cell.planners_joints[:6], -3.0)
    cell.ask(points(cell, [due], target))
    assert run_on(cell) == pytest.approx(2 * np.pi - 6, abs=0.02)
    assert cell.relay.readings.disagreement is None
    cell.ask(move(cell, -0.5 * J7, 1.0))
    assert run_on(cell) == pytest.approx(0.5, abs=0.02)


def test_a_last_velocity_that_the_controller_takes_for_rest_is_taken(cell):
    request = move(cell, 0.5 * J1, 1.0, orders=2)
    request.curve.values[1, -1] = 5e-8
    cell.ask(request)
    assert run_on(cell) == pytest.approx(0.5, abs=0.02)
    request = move(cell, 0.5 * J1, 1.0, orders=2)
    request.curve.values[1, -1] = 0.1
    with pytest.raises(MotionError, match="not at rest"):
        cell.ask(request)


@pytest.mark.parametrize("orders", [1, 2, 3])
def test_a_sparse_plan_stays_true_between_its_points(cell, orders):
    start, shift = cell.planners_joints, np.array([1, 0.5, -0.5, 0.6, 1, 0.5, -1])
    cell.ask(move(cell, shift, 2.0, orders))
    run_on(cell, 2.2)
    shares = (worn_panda().to_planned(cell.commanded) - start) / shift
    assert np.ptp(shares, axis=1).max() < 1e-4
    assert shares[-1] == pytest.approx(1)


def test_a_plan_at_its_velocity_limit_is_slowed_a_little(cell):
    seconds = 1.5 / cell.robot.velocity[0]
    request = move(cell, J1, seconds, orders=2)
    passed = cell.relay.trajectory(lambda: request, cell, False).command
    assert 1 < passed.curve.end / seconds < 1.02


def test_what_would_jump_or_break_a_limit_is_refused_by_joint(cell):
    here = cell.planners_joints
    for request, complaint in (
        (points(cell, [0, 2], cell.reported, here + J3), "starts from the real joints"),
        (move(cell, J3, 0.1), "panda_joint3 is planned faster"),
        (move(cell, 3 * J3, 9), "panda_joint3 would pass its position limit"),
    ):
        with pytest.raises(MotionError, match=complaint):
            cell.ask(request)
    assert run_on(cell) == 0
    postures = cell.robot.random_joints(500)
    worst = postures[np.abs(worn_panda().to_real(postures) - postures).max(axis=1).argmax()]
    strict = cell_at(max_correction=0.02)
    with pytest.raises(MotionError, match="over the max_correction"):
        strict.ask(points(strict, [8], worst))


def test_an_arm_that_was_guided_to_its_limit_can_leave_it():
    cell = cell_at(worn_panda().upper[0] * J1)
    assert cell.planners_joints[0] <= worn_panda().upper[0]
    cell.ask(move(cell, -J1, 1.0, orders=3))
    assert run_on(cell) == pytest.approx(1, abs=0.02)


def test_a_stream_of_arrays_may_bunch_but_not_jump_or_race():
    def stream(arrivals, step):
        cell = cell_at()
        start, began = cell.planners_joints, cell.time
        for number, arrival in enumerate(arrivals):
            cell.time = began + arrival
            planned = start + number * step * J1
            real = cell.relay.array(lambda joints=planned: (cell.joint_names, joints))
        return real, planned

    steady = np.arange(300) * 1e-3
    real, planned = stream(np.where((steady > 0.05) & (steady < 0.15), 0.15, steady), 1.5e-3)
    assert np.allclose(real, worn_panda().to_real(planned))
    for step in (3e-3, 0.2):
        with pytest.raises(MotionError, match="would jump"):
            stream(steady, step)


def test_a_goal_lands_and_says_what_is_left(cell):
    target = cell.planners_joints + 0.5
    curve = smooth_move(cell.planners_joints, np.full(7, 0.5), 1.0, np.linspace(0, 1, 11), 3)
    goal = goal_of(cell, Request(cell.joint_names, curve))
    assert outcome_of(cell, goal).end is Ending.SUCCEEDED
    true_tip = cell.robot.biased(0.005, 0.001).forward(cell.commanded[-1])
    assert np.linalg.norm((true_tip - cell.robot.forward(target))[:3]) < 1e-5
    assert not goal.miss.has_faded


def test_a_goal_where_the_correction_fades_is_reported_or_refused():
    postures = worn_panda().robot.random_joints(3000)
    worst = postures[worn_panda().correction.left(postures)[0].argmax()]
    cell, strict = cell_at(max_correction=0.3), cell_at(max_correction=0.3, max_miss=5e-4)
    miss = goal_of(cell, points(cell, [8], worst)).miss
    assert "the correction fades there" in str(miss)
    assert (
        f"{1e3 * miss.distance:.3f} mm" in goal_of(strict, points(strict, [8], worst)).outcome.text
    )
    assert run_on(strict) == 0


@pytest.mark.parametrize("event", ["stop", "topic", "refused goal", "rejected goal"])
def test_a_goal_that_was_not_run_to_its_end_never_succeeds(cell, event):
    goal = goal_of(cell, move(cell, 2 * J1, 2.0))
    cell.run(0.3)
    near = points(cell, [1.0], cell.planners_joints)
    if event == "stop":
        cell.ask(Request((), None))
    elif event == "topic":
        cell.ask(near)
    elif event == "refused goal":
        assert goal_of(cell, move(cell, 9 * J3, 9)).outcome.end is Ending.ABORTED
    else:
        cell.is_active = False
        second = goal_of(cell, near)
        cell.run(0.012)
        cell.is_active = True
        assert outcome_of(cell, second).end is Ending.REJECTED
    assert outcome_of(cell, goal).end is Ending.ABORTED
    assert run_on(cell) < 0.25


def test_a_cancel_is_mirrored_and_one_that_is_lost_becomes_a_hold(cell):
    goal = goal_of(cell, move(cell, J1, 2.0))
    cell.run(0.3)
    goal.cancel()
    assert outcome_of(cell, goal).end is Ending.CANCELED
    cell.run(0.1)
    goal, cell.cancel = goal_of(cell, move(cell, J1, 2.0)), lambda: None
    goal.cancel()
    assert outcome_of(cell, goal).end is not Ending.SUCCEEDED
    assert cell.commanded[-1][0] < 0.45


def test_a_success_with_an_error_code_is_a_failure(cell):
    sent = []
    request = move(cell, J1, 2.0)
    goal = RelayedGoal(
        cell.relay, lambda: request, cell, lambda r: sent.append(cell.send_goal(r)) or sent[0], str
    )
    sent[0].outcome = Outcome(Ending.SUCCEEDED, "goal tolerance violated", -5)
    assert outcome_of(cell, goal) == Outcome(Ending.ABORTED, "goal tolerance violated", -5)


def test_a_goal_goes_on_through_a_pause_of_the_clock_but_not_through_silence(cell):
    wall = [0.0]
    request = move(cell, J1, 2.0)
    goal = RelayedGoal(cell.relay, lambda: request, cell, cell.send_goal, str, lambda: wall[0])
    cell.run(0.3)
    wall[0] += 3.0
    goal.update()
    assert outcome_of(cell, goal).end is Ending.SUCCEEDED
    goal, cell.cycles_a_state = goal_of(cell, move(cell, -J1, 5.0)), 10**6
    assert "joint states have stopped" in outcome_of(cell, goal).text


def test_a_second_publisher_of_joint_states_is_named(cell):
    for _ in range(3):
        cell.relay.hear(cell.reported + 1.0, cell.time)
    with pytest.raises(MotionError, match="second node"):
        cell.ask(move(cell, J1, 2.0))


@pytest.mark.parametrize("seed", [5722, 5789])
def test_a_brake_that_has_slowed_to_a_crawl_ends_soon(seed):
    assert not Run(seed).counts["ran on"]


@pytest.mark.parametrize("seed", [1990, 2101, 6955])
def test_a_hold_in_a_fast_stream_keeps_the_velocity_limits(seed):
    assert Run(seed).speed_share <= 1


def test_a_change_of_load_is_blended_into_a_stream_and_starts_no_motion():
    model = TrackedPanda().model(60)
    cell = RelayedController(model, model.robot.home, Settings())
    empty, loaded = (Corrector.of(m, m.correction, 0.1) for m in (model, model.given(3.0)))
    held = cell.planners_joints
    sent = []
    for tick in range(100):
        cell.relay.wanted = lambda tick=tick: loaded if tick > 10 else empty
        cell.run(0.01)
        sent.append(cell.relay.array(lambda: (cell.joint_names, held)))
    assert sent[-1] == pytest.approx(loaded.correction.to_real(held))
    assert np.abs(sent[-1] - sent[0]).max() > 1e-3
    assert np.abs(np.diff(sent, axis=0)).max() < 1.5e-4

    cell.run(1.0)
    cell.relay.wanted = lambda: empty
    cell.relay.follow_load()
    assert cell.relay.corrector is empty
    assert run_on(cell) == 0
