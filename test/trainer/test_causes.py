"""A mistake is named by its true cause, and rows that show little do no harm."""

import numpy as np
import pytest
from helpers import CASES
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms, camera as rig
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.paper.panda import circle_task
from benchmarks.random_problems import Bumped, ContinuousLog, NarrowViews
from crisp_ik import DataError
from crisp_ik.poses import pose_errors, rigid, to_matrices, to_poses
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.trainer import validation
from crisp_ik.trainer.recognition import recognised

PANDA = crisp_ik.Robot.panda()
TRACKER = rigid([1.5, -0.4, 0.3], Rotation.from_rotvec([0.1, 0.2, 2.0]))
MARKER = rigid([0.03, -0.02, 0.08], Rotation.from_rotvec([0.3, 0, 0.2]))


def tracked(true_poses, tracker=TRACKER, noise=5e-5, seed=0):
    poses = to_poses(tracker @ to_matrices(true_poses) @ MARKER)
    poses[:, :3] += np.random.default_rng(seed).normal(0, noise, (len(poses), 3))
    return poses


def said_of(train):
    """Its error, or else its warnings."""
    try:
        return " ".join(train().summary.warnings)
    except DataError as error:
        return str(error)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["frozen.csv"], "never change"),
        (["late.csv"], "out of step"),
        (["rotvec.csv", "--euler", "xyz", "--picture-size", "1280x720"], "--euler"),
    ],
)
def test_the_true_cause_is_named(cli, words, cause):
    case = CASES / "wrong_cause_named"
    table, *options = words
    arm = ["--urdf", case / "arm.urdf"]
    assert cause in cli("train", case / table, *arm, *options, "-o", "m.npz", code=1)


@pytest.mark.parametrize("seed", range(2))
def test_a_reversed_last_joint_is_among_the_explanations(seed):
    robot = arms.ur10()
    joints = robot.random_joints(40, seed)
    poses = tracked(ImperfectArm(robot, seed=seed).forward(joints))
    joints[:, -1] *= -1
    assert robot.joint_names[-1] in said_of(lambda: crisp_ik.train(robot, joints, poses))


def test_another_arms_urdf_is_doubted():
    robot = arms.ur10()
    joints = robot.random_joints(60)
    poses = tracked(robot.biased(link_bias=0.03).forward(joints))
    assert "Is this the arm's URDF?" in said_of(lambda: crisp_ik.train(robot, joints, poses))


def test_register_from_a_tool_that_never_turns_keeps_the_marker():
    arm = ImperfectArm(PANDA)
    joints = PANDA.random_joints(60)
    model = crisp_ik.train(PANDA, joints, tracked(arm.forward(joints))[:, :3])
    targets = np.tile(PANDA.forward(PANDA.home), (15, 1))
    targets[:, :3] += np.random.default_rng(0).uniform(-0.15, 0.15, (15, 3))
    level = crisp_ik.Model.nominal(PANDA).solve_many(targets, PANDA.home).joints
    station = rigid([-1, 2, 0.1], Rotation.from_rotvec([0, 0.1, -1]))
    moved = crisp_ik.register(model, level, tracked(arm.forward(level), station, 5e-4)[:, :3])
    fresh = PANDA.random_joints(100, 1)
    errors = pose_errors(moved.forward(fresh), tracked(arm.forward(fresh), station, 0.0))[0]
    assert errors.mean() < 3e-3


def test_a_continuous_log_is_held_out_in_blocks():
    problem = ContinuousLog(1)
    (rows,) = problem.training_rows(problem.instruments())
    held = validation.held_out(rows)
    assert np.mean(np.diff(held) == 1) > 0.8


def trained_on(problem):
    return crisp_ik.train_setups(problem.robot, problem.training_rows(problem.instruments()))


def test_sag_neither_hides_a_change_nor_passes_for_one():
    assert "after data row 29" in trained_on(Bumped(111)).summary.warnings[0]
    assert trained_on(ContinuousLog(30)).summary.warnings == []


def test_a_wrist_camera_that_hardly_turns_is_not_a_fixed_ones_mirror_image():
    problem = NarrowViews(9)
    rows = problem.training_rows(problem.instruments())[2]
    assert recognised(problem.robot, rows).camera_role == "marker"


def test_a_link_that_explains_one_of_two_clusters_does_not_get_the_marker():
    joints = circle_task(500).joints
    model = crisp_ik.train(PANDA.biased(link_bias=0.03), joints, PANDA.forward(joints))
    assert pose_errors(model.forward(joints), PANDA.forward(joints))[0].max() < 1e-6


def test_many_setups_are_saved_and_open(tmp_path):
    arm = ImperfectArm(PANDA)
    rows = []
    for number in range(37):
        joints = PANDA.random_joints(4, number)
        station = TRACKER @ rigid([0.02 * number, 0, 0])
        poses = tracked(arm.forward(joints), station, seed=number)
        rows.append(crisp_ik.Poses.of(PANDA, joints, poses, frame=f"station{number}", marker="m"))
    crisp_ik.train_setups(PANDA, rows, terms="geometry").save(tmp_path / "m.npz")
    assert "station36" in crisp_ik.load(tmp_path / "m.npz").frames


def test_a_refit_keeps_the_terms():
    arm = ImperfectArm(PANDA)
    joints = PANDA.random_joints(80)
    poses = tracked(arm.forward(joints))
    model = crisp_ik.train(PANDA, joints[:60], poses[:60], terms="geometry")
    refitted = crisp_ik.register(model, joints[60:], poses[60:], frame="again", refit=True)
    assert refitted.contents.stage == "geometry"


@pytest.fixture(scope="module")
def cell():
    return WornCell()


@pytest.fixture(scope="module")
def views(cell):
    joints = rig.planned_views(30, 0)
    boards = np.array([cell.board_in_camera(cell.move_to(row)) for row in joints])
    pixels = rig.projected(cell, boards, np.random.default_rng(0))
    return crisp_ik.Corners.of(PANDA, joints, pixels, rig.BOARD.corners, (1280, 720))


def test_marks_touched_in_the_wrong_order_are_named(cell, views):
    marks = np.array(list(rig.BOARD.marks.values()))
    joints, places = cell.touches(marks, rig.BOARD.size)["board"]
    which = np.linalg.norm(places[:, None] - marks, axis=2).argmin(axis=1)
    mistaken = marks[[0, 3, 2, 1]][which]
    touches = crisp_ik.Points.of(PANDA, joints, mistaken, frame="board", marker=PANDA.tip)
    assert "order" in said_of(lambda: crisp_ik.train_setups(PANDA, [views, touches]))


@pytest.mark.parametrize("slide", [0.002, 0.02])
def test_touches_of_a_board_that_has_moved_are_named(cell, views, slide):
    model = crisp_ik.train_setups(PANDA, [views])
    marks = np.array(list(rig.BOARD.marks.values()))
    joints, places = cell.touches(marks, rig.BOARD.size)["board"]
    touches = crisp_ik.Points.of(
        PANDA, joints, places + [slide, 0, 0], frame="board", marker=PANDA.tip
    )
    assert "board slid" in " ".join(crisp_ik.register(model, touches).summary.notes)
