"""The relay's map and its gate, without ROS."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

import crisp_ik
from benchmarks.relay import map_figures, random_arm
from crisp_ik.files import shipped_model
from crisp_ik.motion.gate import ArmState, StreamGate
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.relaying import Points, Relay
from crisp_ik.trainer.planner_limits import planner_limits

COLUMNS = np.arange(7)


@pytest.fixture(scope="module")
def model():
    return crisp_ik.load(shipped_model("hybrid"))


@pytest.fixture(scope="module")
def relay(model):
    return Relay(model.correction, MotionLimits.of(model.robot, acceleration=1e8), 0.1, 0.01)


def line(start, end, seconds, kinds=2):
    return Points(
        np.array([0.0, seconds]), [np.array([start, end]), *np.zeros((kinds - 1, 2, len(start)))]
    )


def at_rest(joints):
    return ArmState.at_rest(0.0, joints)


@pytest.mark.parametrize(("seed", "dof"), [(0, 6), (1, 7)])
def test_the_map_is_accurate_gentle_and_invertible(seed, dof):
    closer, _, worse, largest, speed_ratio, round_trip = map_figures(
        random_arm(seed, dof), seed, 10
    )
    assert closer > 50
    assert worse < 0.01
    assert largest < 0.1
    assert speed_ratio < 2
    assert round_trip < 1e-8


def test_velocities_and_accelerations_are_carried_through(hybrid):
    q, v, a = hybrid.robot.home, np.linspace(-1, 1, 7), np.linspace(2, -1, 7)
    times = np.array([-1e-3, 0, 1e-3])[:, None]
    behind, here, ahead = hybrid.to_real(q + v * times + a * times**2 / 2)
    real = hybrid.correction.motion_to_real(q, v, a)
    assert np.allclose(
        real, [here, (ahead - behind) / 2e-3, (ahead + behind - 2 * here) / 1e-6], atol=1e-3
    )
    assert np.allclose(hybrid.correction.motion_to_planned(*real), [q, v, a], atol=1e-3)


def test_other_models_are_refused_with_the_reason(nominal, shipped_crisp):
    for other in (nominal, shipped_crisp):
        with pytest.raises(crisp_ik.InputError, match="takes a hybrid model"):
            other.to_real(other.robot.home)


@pytest.mark.parametrize("kinds", [1, 2, 3])
def test_a_sparse_plan_stays_true_between_its_points(model, relay, kinds):
    start = np.append(model.robot.home, 0.01)
    end = start + [1, 0.5, -0.5, 0.6, 1, 0.5, -1, 0.02]
    real = relay.plan(
        line(start, end, 2.0, kinds), COLUMNS, at_rest(np.append(model.to_real(start[:7]), 0.01))
    )
    assert len(real.values) == kinds
    between = (real.values[0][1:] + real.values[0][:-1]) / 2
    if kinds > 1:
        between = CubicHermiteSpline(real.times, *real.values[:2])(
            (real.times[1:] + real.times[:-1]) / 2
        )
    shares = (np.column_stack([model.to_planned(between[:, :7]), between[:, 7]]) - start) / (
        end - start
    )
    assert np.ptp(shares, axis=1).max() < 1e-4


def test_a_plan_at_its_velocity_limit_is_slowed_a_little(model, relay):
    start, step = model.robot.home, np.eye(7)[0]
    real = relay.plan(
        line(start, start + step, 1.5 / model.robot.velocity[0]),
        COLUMNS,
        at_rest(model.to_real(start)),
    )
    assert 1 < real.times[-1] * model.robot.velocity[0] / 1.5 < 1.02


def test_what_would_jump_or_break_a_limit_is_refused_by_joint(model, relay):
    home, real, step = model.robot.home, model.to_real(model.robot.home), np.eye(7)[2]
    edge = home.copy()
    edge[2] = (model.upper if model.correction.offsets[2] > 0 else model.lower)[2]
    for points, joints, complaint in (
        (line(home, home + step, 2), home, "starts from the real joints"),
        (line(home + 0.1 * step, home + step, 2), real, "panda_joint3 is 0.1 from where"),
        (line(home, home + step, 0.1), real, "panda_joint3 is planned faster"),
        (line(home, edge, 9), real, "panda_joint3 would pass its position limit"),
    ):
        with pytest.raises(crisp_ik.MotionError, match=complaint):
            relay.plan(points, COLUMNS, at_rest(joints))
    with pytest.raises(crisp_ik.MotionError, match=r"panda_joint1 .* max_correction"):
        Relay(model.correction, relay.limits, 0.01, 0.01).plan(
            line(home, home + step, 2), COLUMNS, at_rest(real)
        )


def test_a_stream_may_bunch_but_not_jump_or_race(model):
    limits, home = MotionLimits.of(model.robot), model.robot.home

    def stream(arrivals, step):
        gate = StreamGate(limits, 0.01)
        for number, now in enumerate(arrivals):
            gate.admit(np.zeros(1), home[None] + number * step, now, None if number else home)
        return gate

    steady = np.arange(300) * 1e-3
    held_up = np.where((steady > 0.05) & (steady < 0.15), 0.15, steady)
    assert stream(held_up, 1.5e-3).is_running(0.3)
    for step in (3e-3, 0.2):
        with pytest.raises(crisp_ik.MotionError, match="would jump"):
            stream(steady, step)


def test_the_narrowed_limits_hold_every_corrected_plan(hybrid):
    limits = planner_limits(hybrid)["joint_limits"].values()
    lower, upper = (
        np.array([each[key] for each in limits]) for key in ("min_position", "max_position")
    )
    real = hybrid.to_real(
        lower + (upper - lower) * np.random.default_rng(5).beta(0.3, 0.3, (20_000, 7))
    )
    assert ((real >= hybrid.lower) & (real <= hybrid.upper)).all()
    assert (upper - lower > hybrid.upper - hybrid.lower - 0.25).all()
