import numpy as np
import pytest
from helpers import worst_miss
from scipy.interpolate import CubicSpline

from benchmarks import arms
from benchmarks.paths import random_motion, shares_of_limits
from crisp_ik import InputError, Model, Status
from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.motion.planning.line import nearest_on_path
from crisp_ik.motion.planning.straying import extremes

SQUARE = np.array(
    [[x, y, 0.3, 1, 0, 0, 0] for x, y in [(0.3, -0.2), (0.6, -0.2), (0.6, 0.2), (0.3, 0.2)]]
)
UR_START = np.array([0.3, -1.2, 1.4, -0.9, 1.1, 0.5])


def test_random_paths_are_solved_and_keep_every_limit(hybrid):
    rng, solved = np.random.default_rng(0), 0
    for _ in range(25):
        joints = random_motion(hybrid.robot, rng)
        motion = hybrid.plan(waypoints := hybrid.forward(joints), joints[0])
        if motion.ok:
            solved += 1
            assert shares_of_limits(hybrid, motion.trajectory, waypoints).max() <= 1
    assert solved >= 24


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_sparse_waypoints_keep_to_their_lines(nominal, panda, tolerance):
    motion = nominal.plan(SQUARE, PANDA_HOME, line_tolerance=tolerance, tip_speed=0.2)
    trajectory = motion.trajectory
    times = np.linspace(0, trajectory.duration, 4000)
    tips = panda.forward(trajectory.at(times))[:, :3]
    on_path = tips[times >= trajectory.times[motion.path_start]]
    assert (
        np.linalg.norm(on_path - nearest_on_path(on_path, SQUARE[:, :3]), axis=1).max() <= tolerance
    )
    assert 0.19 < (np.linalg.norm(np.diff(tips, axis=0), axis=1) / np.diff(times)).max() <= 0.2
    assert np.allclose(trajectory.positions[0], PANDA_HOME)
    assert (
        worst_miss(panda.forward(trajectory.positions[[motion.path_start, -1]]), SQUARE[[0, -1]])
        < 1.001e-6
    )
    assert not trajectory.velocities[[0, -1]].any()


@pytest.mark.parametrize("waypoints", [SQUARE[:1], SQUARE[[0, 0, 1, 1]], SQUARE[:, :3]])
def test_single_repeated_and_position_only_waypoints(nominal, panda, waypoints):
    trajectory = nominal.plan(waypoints, PANDA_HOME).trajectory
    assert (np.diff(trajectory.times) > 0).all()
    assert worst_miss(panda.forward(trajectory.positions[-1]), waypoints[-1]) < 1.001e-6


def test_a_spline_is_bounded_exactly_between_its_points():
    rng = np.random.default_rng(0)
    spline = CubicSpline(
        rng.uniform(0.1, 1, 9).cumsum(), np.column_stack([rng.normal(size=9), np.ones(9)])
    )
    dense = spline(np.linspace(spline.x[:-1], spline.x[1:], 5000))
    assert np.allclose(extremes(spline), [dense.min(axis=0), dense.max(axis=0)], atol=1e-6)


def test_a_free_axis_does_not_turn_with_the_waypoints(nominal):
    rolled = SQUARE[:2].copy()
    rolled[1, 3:] = 0, 1, 0, 0
    motion = nominal.plan(rolled, PANDA_HOME, free_axis=True)
    assert np.ptp(motion.trajectory.positions[:, 6]) < 0.5


def test_the_spare_joint_does_not_drift_over_loops(nominal):
    loop = circle(PANDA_WORK_POSE, 0.15, 101)[:-1]
    answers = nominal.solve_path(poses := np.tile(loop, (50, 1)), PANDA_HOME)
    assert answers.ok.all()
    assert worst_miss(nominal.robot.forward(answers.joints), poses) < 1.001e-6
    assert np.abs(answers.joints[::100] - answers.joints[0]).max() < 2e-3


def test_the_spare_joint_moves_away_from_a_limit(nominal, panda):
    start = np.array([0.5, 0.6, panda.upper[2] - 0.02, -1.8, 0.2, 1.9, 0.3])
    answers = nominal.solve_path(circle(panda.forward(start) - [0.03, 0, 0, 0, 0, 0, 0]), start)
    assert answers.ok.all()
    assert panda.upper[2] - answers.joints[-1, 2] > 0.2


def test_leaving_the_workspace_is_refused_with_index_and_fraction(nominal):
    waypoints = np.vstack([SQUARE[:3], [1.5, 0.2, 0.3, 1, 0, 0, 0]])
    motion = nominal.plan(waypoints, PANDA_HOME)
    assert (motion.trajectory, motion.failed_index, motion.fraction) == (None, 3, 0.75)
    assert "pose 4 of 4 is unreachable" in motion.message
    statuses = nominal.solve_path(waypoints[[0, 3, 1]], PANDA_HOME).status
    assert statuses.tolist() == [Status.SOLVED, Status.UNREACHABLE, Status.NOT_ATTEMPTED]


def test_an_elbow_flip_between_close_poses_is_refused():
    robot = arms.ur10()
    # With the shoulder stopped at -1.1, only the other elbow reaches the later poses.
    model = Model.nominal(robot).within(robot.lower, [7, -1.1, 7, 7, 7, 7])
    poses = robot.forward(UR_START + np.linspace(0, 0.2, 41)[:, None] * [0, 1, 0, 0, 0, 0])
    assert model.solve_many(poses).ok.all()
    answers = model.solve_path(poses, UR_START)
    assert (answers.first_failure, answers.status[21]) == (21, Status.BRANCH_FLIP)
    assert model.plan(poses, UR_START).status == Status.BRANCH_FLIP


def test_brushing_past_a_singularity_is_slow():
    # The tip passes 2 mm from the shoulder's axis, so that joint must swing half a turn.
    model = Model.nominal(
        arms.serial_arm("crane", [((0, 0, 0), 0, -4, 4), ((0.5, 0, 0), 0, -4, 4)], (0.5, 0, 0))
    )
    start = model.solve((0.3, 0.002, 0)).joints
    assert model.plan([(0.3, 0.1, 0), (-0.3, 0.1, 0)], start).ok
    motion = model.plan([(0.3, 0.002, 0), (-0.3, 0.002, 0)], start)
    assert np.ptp(motion.trajectory.positions[:, 0]) > 2.5
    assert (motion.trajectory.peaks()[0] <= model.robot.velocity).all()


@pytest.mark.parametrize("share", [0.03, 0.2, 0.45, 0.7, 0.97])
def test_braking_keeps_to_the_path_and_the_limits(nominal, panda, share):
    trajectory = nominal.plan(SQUARE, PANDA_HOME, acceleration=3.0).trajectory
    start = share * trajectory.duration
    braked = trajectory.braked(start, np.full(7, 3.0))
    assert np.allclose(
        [braked.positions[0], braked.velocities[0]], [trajectory.at(start), trajectory.at(start, 1)]
    )
    assert not braked.velocities[-1].any()
    assert braked.duration < 0.1 + 2 * np.abs(trajectory.velocities).max() / 3.0
    assert braked.peaks()[1].max() <= 3.0
    dense = trajectory.at(np.linspace(0, trajectory.duration, 3000))
    assert np.abs(braked.positions - nearest_on_path(braked.positions, dense)).max() < 1e-4


@pytest.mark.parametrize(
    "options",
    [{"acceleration": 0}, {"velocity": [1, 2]}, {"tip_speed": -1}, {"line_tolerance": np.nan}],
)
def test_bad_motion_limits_are_named(nominal, options):
    with pytest.raises(InputError, match=next(iter(options))):
        nominal.plan(SQUARE, **options)
