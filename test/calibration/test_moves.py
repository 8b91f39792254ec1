"""A calibration's moves, in cells whose lens, arm and sheet are not what they are said to be."""

import shlex
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import crisp_ik
from benchmarks.cells import RandomCell
from benchmarks.relay_safety import worn_panda
from crisp_ik.calibration.bounds import Bounds
from crisp_ik.calibration.keep_out import TableTop, with_the_cell
from crisp_ik.calibration.survey import Survey
from crisp_ik.calibration.visiting import Tour
from crisp_ik.cli import check, register
from crisp_ik.cli.main import make_parser
from crisp_ik.cli.reprinting import command_line
from crisp_ik.data.logbook import Logbook

pytest.importorskip("cv2")
pytest.importorskip("fcl")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A UR5e whose CameraInfo leaves out its distortion."""
    cell, folder = RandomCell(4, k1=-0.11), tmp_path_factory.mktemp("cell")
    cell.record(folder, 12)
    return cell, folder, crisp_ik.load(folder / "views.mount.npz")


def test_a_lens_that_is_inexact_does_not_move_the_table(recorded):
    cell, folder, rough = recorded
    table = TableTop.of(Survey.of(rough))
    assert abs(table.pose[2, 3] - cell.table_height) < min(table.rise, 0.01)
    assert cell.least_gap() >= 0.02
    assert (folder / "views.plan.png").stat().st_size > 10_000
    assert (folder / "views.camera.yaml").is_file()


def test_the_tool_stays_on_the_boards_side_and_the_cable_is_spared(recorded):
    cell, _, _ = recorded
    path = np.vstack([np.linspace(a, b, 30) for a, b in pairwise(cell.visited)])
    toward = cell.board_pose[:2] @ [*cell.board.corners.mean(axis=0), 1]
    assert (cell.robot.forward(path)[:, :2] @ toward > -0.01).all()
    assert np.abs(path - path[0])[:, 3:].max() <= 2 * np.pi / 3 + 1e-9


def test_the_tool_is_never_exempt_from_the_table(recorded):
    cell, _, rough = recorded
    survey, start = Survey.of(rough), cell.visited[0]
    table = TableTop.of(survey)
    checked = with_the_cell(cell.checker, survey, table, start).checked
    assert {link for link, other in checked if other == "the table"} >= {"link2", "link6"}
    with pytest.raises(crisp_ik.InputError, match="raise the arm first"):
        with_the_cell(cell.checker, survey, replace(table, rise=0.2), start)


def test_a_known_mount_needs_no_small_moves_unless_the_board_has_moved(recorded, tmp_path_factory):
    for shift, moves_are_needed in ((0.0, False), (0.04, True)):
        cell = RandomCell(4, k1=-0.11)
        cell.board_pose[0, 3] += shift
        cell.record(tmp_path_factory.mktemp("check"), 4, known=recorded[2])
        assert any("small move" in words for words in cell.said) == moves_are_needed
        assert cell.least_gap() >= 0.02


def test_a_wrong_lens_is_named_and_not_kept_and_bounds_are_kept_at_a_stated_cost(tmp_path):
    cell = RandomCell(7)
    assert cell.info == "sample"
    (tmp_path / "views.camera.yaml").write_text("from an earlier try")
    box = (0.15, -0.25, 0.1), (0.7, 0.25, 0.8)
    cell.record(tmp_path, 12, bounds=Bounds(box, {"panda_joint1": (-0.6, 0.6)}))
    said = "\n".join(cell.said)
    assert "The given lens is wrong: its fx is 438.8" in said
    assert "With your bounds, the expected error" in said
    assert not (tmp_path / "views.camera.yaml").exists()
    path = np.vstack([np.linspace(a, b, 30) for a, b in pairwise(cell.visited)])
    tips = cell.robot.forward(path)[:, :3]
    assert ((tips > np.array(box[0]) - 1e-3) & (tips < np.array(box[1]) + 1e-3)).all()
    assert np.abs(path[:, 0]).max() <= 0.6 + 1e-9


def test_a_wrapped_joint_goes_the_short_way_slowly_at_first_and_after_each_question(tmp_path):
    robot = worn_panda().robot
    places, slowings, answers = [np.append(robot.home[:6], 3.2 - 2 * np.pi)], [], [True] * 5

    class Arm:
        def standing(self):
            return places[-1]

        def move_to(self, joints, _is_clear, slowing):
            places.append(joints)
            slowings.append(slowing)

        def say(self, _words):
            pass

        def agrees(self, _question):
            return bool(answers) and answers.pop()

    targets = np.array([np.append(robot.home[:6] + 0.2 * (n % 2), 3.1) for n in range(1, 8)])
    tour = Tour(robot, Arm(), Arm(), None, asks_each_move=True)
    logbook = Logbook(tmp_path / "log.csv", robot, ["x"], "topic")
    assert tour.visit(targets, places[0], logbook, lambda: "recorded") is None
    assert places[1][6] - places[0][6] == pytest.approx(-0.1)
    assert slowings == [4, 3, 2, 1, 1]


@pytest.mark.parametrize(
    ("typed", "following"),
    [
        (
            "calibrate -o a.npz --floor -0.02 --obstacles /c.yaml --velocity-scale 0.1 "
            "--tool-box 0 -1 0 1 1 1 --joint-range a=-1:1 --joint-range b=0:2 --square 0.02 "
            "--trajectory-topic /arm --image-topic /image --margin 1e-05 --ask-each-move",
            check,
        ),
        ("check a.npz b.csv --length-unit mm --columns x=-y --euler xyz --time-ordered", register),
    ],
)
def test_a_printed_command_is_as_careful_as_the_one_that_printed_it(typed, following):
    given = make_parser().parse_args(shlex.split(typed))
    first = ["a.npz"] if following is check else ["a.npz", "b.csv", "-o", "new.npz"]
    pasted = make_parser().parse_args(
        shlex.split(command_line(following, first, given, ["views"]))[1:]
    )
    shared = (vars(given).keys() & vars(pasted).keys()) - {"command", "run", "data", "views"}
    assert {name: getattr(pasted, name) for name in shared} == {
        n: getattr(given, n) for n in shared
    }
