"""Suggested configurations are ones that the arm can really be led through."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import crisp_ik
from benchmarks import arms


def test_a_joint_of_two_turns_stays_within_half_a_turn_of_the_start():
    robot, start = arms.ur10(), np.array([0, -1.5, 0, 5.0, 0, 0])
    chosen = crisp_ik.suggest(robot, 20, start=start)
    assert np.ptp(chosen, axis=0).max() < 2 * np.pi
    assert np.abs(chosen - start)[:, [0, 1, 4, 5]].max() < np.pi
    assert ((chosen > robot.lower) & (chosen < robot.upper)).all()


def test_the_first_one_can_be_reached_from_the_start(cli, panda):
    Path("cell.yaml").write_text("- {name: wall, box: [1, 0.02, 3], xyz: [0.65, 0, 0.5]}")
    checker = crisp_ik.CollisionChecker(panda, obstacles=crisp_ik.read_obstacles("cell.yaml"))
    options = "-n", 3, "--obstacles", "cell.yaml", "-o", "wanted.csv", "--start"
    for side in (-2.0, 2.0):
        start = [side, 1.0, 0, -1.0, 0, 2.0, 0]
        cli("suggest", *options, *start)
        stops = [start, *crisp_ik.read_joints("wanted.csv", panda)]
        assert not any(checker.collision_between(*move) for move in pairwise(stops))
    assert "touches wall" in cli("suggest", *options, *panda.home, code=1)


def test_points_get_suggestions_even_if_a_depth_camera_took_them(panda):
    of_points = crisp_ik.suggest(panda, 3, kind="point")
    assert np.array_equal(crisp_ik.suggest(panda, 3, kind="camera point"), of_points)


@pytest.mark.parametrize("kind", ["corners", "camera pose"])
def test_views_of_a_board_are_left_to_record(panda, kind):
    with pytest.raises(crisp_ik.InputError, match="crisp-ik record"):
        crisp_ik.suggest(panda, 3, kind=kind)
