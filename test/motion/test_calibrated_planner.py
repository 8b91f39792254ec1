"""The relay's map for a planner that has the calibrated URDF, and what it says of its misses."""

import numpy as np
import pytest

import crisp_ik
from benchmarks import arms
from benchmarks.ladder import figures_of, trained
from crisp_ik.motion.relaying.correcting import Corrector
from crisp_ik.sim.worn_cell import WornCell


@pytest.fixture(scope="module")
def worn():
    cell = WornCell(0, arms.ur10(), wear=0.25)
    return cell, trained(cell)


def test_with_the_calibrated_urdf_the_map_leaves_little_in_any_posture(worn):
    cell, model = worn
    figures = figures_of(cell, model, crisp_ik.export_urdf(model).robot)
    assert np.quantile(figures["left"], 0.99) < 1.2e-4
    assert np.quantile(figures["angles"], 0.99) < 2.5e-3
    assert np.mean(figures["left"] > 5e-4) < 0.002
    assert figures["with"].mean() < 1.5e-4 < 5e-4 < figures["without"].mean()


def test_the_planners_own_tip_does_not_matter_but_another_arm_is_refused(worn):
    _, model = worn
    assert model.correction_for(model.robot.changed(tip="link4")) is model.correction
    with pytest.raises(crisp_ik.InputError, match="ur5e is not the model's arm: it has joint"):
        model.correction_for(arms.ur5e())
    with pytest.raises(crisp_ik.JointError, match="it has no joint1"):
        model.correction_for(crisp_ik.Robot.panda())


def test_a_miss_counts_the_angle_and_the_models_error_and_says_when_it_is_off(worn):
    _, model = worn
    correction = model.correction
    joints = model.robot.random_joints(3000)
    cost = correction.left(joints)[1] - correction.uncorrected_angle(joints)
    miss = Corrector.of(model, correction, 1.0).miss(joints[[cost.argmax()]])
    assert miss.is_worrying
    assert "the tool's angle is left off" in str(miss)
    assert f"expected error of {1e3 * miss.expected:.2g} mm" in str(miss)
    assert miss.total > max(miss.distance, miss.expected, 0.1 * miss.angle) > 0
    off = str(Corrector.of(model, correction.switched_off(), 1.0).miss(joints[:1]))
    assert off.endswith("the correction is switched off")
