from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import crisp_ik
from benchmarks import arms
from crisp_ik.poses import rigid, transform_poses

ROBOT = arms.so101()
TIMES = np.linspace(0, 10, 300)[:, None]
EPISODE = [0, 0.1, 0.3, 0.9, 0] + 0.3 * np.sin(TIMES * [0.7, 0.9, 1.1, 1.3, 0.5])


class Arm:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self._true = ROBOT.biased(rng.normal(0, 0.04, 5), 0.001, seed)
        self._base_in_board = rigid([-0.2 + 0.02 * seed, 0.01 * seed, 0])
        joints = ROBOT.random_joints(40, rng)
        rows = crisp_ik.Poses.of(ROBOT, joints, self.tips(joints))
        self.model = crisp_ik.train_setups(ROBOT, [replace(rows, frame="board", marker="tool")])

    def tips(self, joints):
        return transform_poses(self._base_in_board, self._true.forward(joints))


@pytest.fixture(scope="module")
def pair():
    return Arm(0), Arm(1)


def test_the_tool_does_the_same_at_the_board_and_the_gripper_is_kept(pair):
    first, second = pair
    moved = crisp_ik.transfer(np.hstack([EPISODE, 10 * TIMES]), first.model, second.model)
    shown = first.tips(EPISODE)[:, :3]
    assert np.abs(second.tips(moved[:, :5])[:, :3] - shown).max() < 1e-4
    assert np.abs(second.tips(EPISODE)[:, :3] - shown).max() > 0.02
    assert (moved[:, 5:] == 10 * TIMES).all()
    assert np.abs(np.diff(moved[:, :5], axis=0)).max() < 0.02
    each_action = crisp_ik.Transfer(first.model, second.model)
    assert np.array([each_action(row) for row in EPISODE]) == pytest.approx(moved[:, :5])


def test_rows_out_of_reach_are_reported_and_make_no_jump(pair, caplog):
    stretching = np.linspace(EPISODE[0], [0, 1.2, -1.3, 0, 0], 400)
    moved = crisp_ik.transfer(stretching, pair[1].model, pair[0].model)
    moved_back = crisp_ik.transfer(stretching, pair[0].model, pair[1].model)
    assert "rows are out of the target arm's reach" in caplog.text
    assert np.abs(np.diff([moved, moved_back], axis=1)).max() < 0.2


def test_degrees_and_a_missing_board_are_named(pair):
    with pytest.raises(crisp_ik.JointError, match="in degrees"):
        crisp_ik.transfer(np.degrees(EPISODE), pair[0].model, pair[1].model)
    with pytest.raises(crisp_ik.InputError, match="only one of the models"):
        crisp_ik.transfer(EPISODE, pair[0].model, crisp_ik.Model.nominal(ROBOT))


def test_a_lerobot_table_keeps_its_units_and_its_other_cells(pair, cli):
    pair[0].model.save("a.npz")
    pair[1].model.save("b.npz")
    header = ",".join(["task", *(f"{name}.pos" for name in ROBOT.joint_names), "gripper.pos"])
    rows = [",".join(["-pick", *map(str, row), "07.50"]) for row in np.degrees(EPISODE)]
    Path("episode.csv").write_text("\n".join([header, *rows]))
    words = "transfer", "episode.csv", "--from", "a.npz", "--to", "b.npz", "-o", "moved.csv"
    assert "--joint-unit deg" in cli(*words, code=1)
    cli(*words, "--joint-unit", "deg")
    first, *cells = (line.split(",") for line in Path("moved.csv").read_text().splitlines())
    assert ",".join(first) == header
    assert {(row[0], row[-1]) for row in cells} == {("-pick", "07.50")}
    expected = crisp_ik.transfer(EPISODE, pair[0].model, pair[1].model)
    assert np.radians(np.array(cells)[:, 1:6].astype(float)) == pytest.approx(expected)
