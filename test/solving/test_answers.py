"""Every route gives true answers, whatever the seed."""

import numpy as np
import pytest
from helpers import ROOT, worst_miss

from benchmarks import arms
from benchmarks.answers import answers_of, false_successes, random_model
from benchmarks.independent import urdf_forward
from crisp_ik import InputError, JointError, Model, Solutions
from crisp_ik.description.robot import PANDA_HOME

UR_JOINTS = np.array([0.3, -1.2, 1.4, -0.9, 1.1, 0.5])


@pytest.mark.parametrize("seed", range(14))
def test_no_route_succeeds_falsely_from_a_hostile_seed(seed):
    successes = 0
    for route, *answers in answers_of(random_model(seed), 300, np.random.default_rng(seed)):
        assert false_successes(*answers) == 0, route
        successes += answers[-1].sum()
    assert successes > 150


@pytest.mark.parametrize("seed", [np.degrees(UR_JOINTS), UR_JOINTS + 4 * np.pi, [-2 * np.pi] * 6])
def test_all_solutions_are_true_from_a_seed_that_is_turns_away(seed):
    robot = arms.ur10()
    pose = robot.forward(UR_JOINTS)
    answers = Model.nominal(robot).solve_all(pose, seed)
    assert (len(answers), answers.ok.all()) == (8, True)
    assert worst_miss(urdf_forward(robot, answers.joints), pose) < 1.001e-6


def test_within_takes_a_row_of_joints_and_names_any_other_shape(nominal, panda):
    joints = np.array([PANDA_HOME])
    answer = nominal.within(joints - 0.2, joints + 0.2).solve(panda.forward(PANDA_HOME))
    assert (answer.ok, answer.joints.shape) == (True, (7,))
    assert nominal.within(-np.inf, np.inf).solve(panda.forward(PANDA_HOME)).ok
    for lower in (np.zeros((2, 7)), np.zeros(6), [], np.nan, np.inf):
        with pytest.raises(JointError):
            nominal.within(lower, np.inf)


def test_part_of_many_answers_is_many_answers(nominal, panda):
    poses = panda.forward(panda.random_joints(9))
    poses[2, 0] = 5.0
    answers = nominal.solve_many(poses)
    for index in (slice(5), [4, 2], ~answers.ok, slice(0)):
        part = answers[index]
        assert isinstance(part, Solutions)
        assert np.array_equal(part.joints, answers.joints[index])
        assert np.array_equal(part.ok, answers.ok[index])
    assert (answers[np.int64(-1)].ok, bool(answers[:2]), bool(answers[:0])) == (True, True, False)
    for index in ((0, 1), None, True):
        with pytest.raises(InputError):
            answers[index]


def test_only_the_gate_writes_a_success():
    writers = [
        path.name
        for path in (ROOT / "crisp_ik").rglob("*.py")
        if "] = Status.SOLVED" in path.read_text()
    ]
    assert writers == ["gate.py"]
