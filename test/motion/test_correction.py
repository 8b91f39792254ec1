"""The map between a planner's joints and the real arm's."""

import numpy as np
import pytest

import crisp_ik
from benchmarks.arms import random_arm
from benchmarks.relay import map_figures
from benchmarks.relay_safety import worn_panda
from crisp_ik.files import shipped_model
from crisp_ik.trainer.planner_limits import planner_limits


@pytest.mark.parametrize(("seed", "dof"), [(0, 6), (1, 7)])
def test_the_map_is_accurate_gentle_and_invertible(seed, dof):
    figures = map_figures(random_arm(seed, dof), seed, 10, noise=0.0)
    assert figures.times_closer > 50
    assert figures.share_worse < 0.01
    assert figures.largest_correction < 0.1
    assert figures.speed_ratio < 2
    assert figures.round_trip < 1e-8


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


def test_the_map_takes_the_whole_range_onto_itself(hybrid):
    for model in (hybrid, crisp_ik.load(shipped_model("hybrid"))):
        shares = np.random.default_rng(5).beta(0.2, 0.2, (5000, 7))
        joints = np.clip(
            model.lower + shares * (model.upper - model.lower), model.lower, model.upper
        )
        for mapped in (model.to_real(joints), model.to_planned(joints)):
            assert ((mapped >= model.lower) & (mapped <= model.upper)).all()
        assert np.abs(model.to_real(model.to_planned(joints)) - joints).max() < 1e-7


def test_a_goal_near_a_limit_lands_and_few_postures_are_left_off():
    model = worn_panda()
    true_arm, planned = model.robot.biased(0.005, 0.001), model.robot.random_joints(3000, 1)
    planned[:2] = model.robot.home
    planned[:2, 0] = 2.85, -2.85
    before, after = (
        np.linalg.norm((true_arm.forward(joints) - model.robot.forward(planned))[:, :3], axis=1)
        for joints in (planned, model.to_real(planned))
    )
    assert after[:2].max() < 1e-4
    assert np.mean(after > before / 10) < 0.05


def test_the_narrowed_limits_hold_every_corrected_plan(hybrid):
    limits = planner_limits(hybrid, hybrid.correction)["joint_limits"].values()
    lower, upper = (
        np.array([each[key] for each in limits]) for key in ("min_position", "max_position")
    )
    real = hybrid.to_real(
        lower + (upper - lower) * np.random.default_rng(5).beta(0.3, 0.3, (20_000, 7))
    )
    assert ((real >= hybrid.lower) & (real <= hybrid.upper)).all()
    assert (upper - lower > hybrid.upper - hybrid.lower - 0.25).all()
