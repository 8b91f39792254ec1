"""A fit is never a wreck, and says what it knows."""

import re

import numpy as np
import pytest
from helpers import CASES, mean_miss
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import real_sets
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.random_fits import outcome_of
from benchmarks.random_problems import FAMILIES, Problem
from crisp_ik import Points, Poses
from crisp_ik.data.sampling import with_noise
from crisp_ik.data.table import write_table
from crisp_ik.poses import rigid, to_poses
from crisp_ik.trainer.notes import unmeasured_ranges

TABLES = CASES / "training"
SIX = crisp_ik.Robot.from_urdf(TABLES / "six.urdf", "tool")
TRUE_SIX = SIX.biased(np.radians(0.1), 0.0005)
TRACKER = rigid([2.0, -1.0, 0.3], Rotation.from_euler("z", 1.0))
BALL = rigid([0.02, 0.05, 0.08])


def tracked(joints, frame=TRACKER, seed=0):
    points = (frame @ TRUE_SIX.chain.forward(joints) @ BALL)[:, :3, 3]
    return points + np.random.default_rng(seed).normal(0, 3e-5, points.shape)


def with_the_tool_still(count, seed, turn=0.005):
    rng, posture = np.random.default_rng(seed), np.array([0.2, 0.3, 0.2, 0.0, 1.0, 0.2])
    wobble = rigid(np.zeros((count, 3)), Rotation.from_rotvec(rng.uniform(-turn, turn, (count, 3))))
    poses = rigid(rng.uniform(-0.1, 0.1, (count, 3))) @ SIX.chain.forward(posture[None]) @ wobble
    answers = crisp_ik.Model.nominal(SIX).solve_many(poses, posture)
    return answers.joints[answers.ok]


@pytest.fixture
def train(cli):
    def run(name, *options, urdf="six.urdf", code=0):
        return cli(
            "train",
            TABLES / name,
            *options,
            "--urdf",
            TABLES / urdf,
            "--quiet",
            "-o",
            "m.npz",
            code=code,
        )

    return run


def test_random_problems_are_no_worse_than_their_urdf_and_know_their_error():
    problems = [Problem(seed, 80) for seed in range(1000, 1006)]
    problems += [family(1000, 40) for family in FAMILIES[1:]]
    words, *figures = zip(*map(outcome_of, problems), strict=True)
    against_urdf, covered, expected_over_error, against_plain, alarms = np.array(figures)
    assert np.nanmax(against_plain) < 1.1
    assert not alarms.any()
    assert not any(words)
    assert against_urdf.max() < 1.2
    assert np.mean(covered >= 0.85) >= 0.9
    assert np.median(expected_over_error) < 2


def test_a_gauge_that_slips_is_named_and_never_wrecks_the_model(train):
    options = re.findall(r"after data row (\d+)", complaint := train("wire_slips.csv"))
    assert "the gauge seems to have slipped" in complaint
    assert len(options) == 2
    joints = crisp_ik.read_joints(TABLES / "wire_slips.csv", SIX)
    for mending in ([], ["--trust-data"], [f"--split-after={row}" for row in options]):
        train("wire_slips.csv", *mending)
        tips = crisp_ik.load("m.npz").forward(joints, link="tool")
        truth = TRUE_SIX.forward(joints)
        assert mean_miss(tips, truth) < 1.5 * mean_miss(SIX.forward(joints), truth)


def test_register_keeps_a_marker_that_its_rows_cannot_place(train, cli):
    train("tracker.csv")
    said = cli("register", "m.npz", TABLES / "tracker_moved_tool_still.csv", "-o", "moved.npz")
    before, moved = crisp_ik.load("m.npz"), crisp_ik.load("moved.npz")
    assert "The marker stays" in said
    assert np.allclose(moved.links[moved.link], before.links[before.link])


def test_register_finds_a_new_marker_unless_told_to_keep_it():
    joints, few, fresh = SIX.random_joints(60), SIX.random_joints(12, 1), SIX.random_joints(99, 2)
    model = crisp_ik.train(SIX, joints, tracked(joints))
    on_the_flange = TRUE_SIX.forward(few)[:, :3]
    assert (
        mean_miss(
            crisp_ik.register(model, few, on_the_flange).forward(fresh),
            TRUE_SIX.forward(fresh)[:, :3],
        )
        < 2e-4
    )
    kept = crisp_ik.register(model, few, on_the_flange, keep_marker=True)
    assert np.allclose(kept.links[kept.link], model.links[model.link])


def test_the_expected_error_leaves_out_what_registering_removed():
    joints, few, fresh = (with_the_tool_still(*each) for each in ((60, 0), (12, 1), (100, 2)))
    model, elsewhere = crisp_ik.train(SIX, joints, tracked(joints)), rigid([-1.0, 2.0, 0.0])
    moved = crisp_ik.register(model, few, tracked(few, elsewhere, 1))
    figures = crisp_ik.evaluate(moved, fresh, tracked(fresh, elsewhere, 2)).figures()
    assert 0.5 < figures["expected_rms_mm"] / figures["model_rms_mm"] < 2


def test_a_refit_learns_new_postures_and_keeps_the_names(panda):
    arm, rng = ImperfectArm(panda), np.random.default_rng(0)
    near = panda.home + rng.uniform(-0.2, 0.2, (60, 7))
    few, fresh = panda.random_joints(20, 1), panda.random_joints(200, 2)
    model = crisp_ik.train(panda, near, arm.measure(near, rng), frame="tracker", marker="ball")
    plain, refit = (
        crisp_ik.register(model, few, arm.measure(few, rng), refit=each) for each in (False, True)
    )
    assert (refit.frame, refit.link, len(refit.contents.rows)) == ("tracker", "ball", 2)
    assert 2 * mean_miss(refit.forward(fresh), arm.forward(fresh)) < mean_miss(
        plain.forward(fresh), arm.forward(fresh)
    )


def test_a_coupled_joint_is_named_when_joints_move_one_at_a_time(train):
    assert "j3 seems to be coupled" in train("coupled_one_by_one.csv", code=1)
    assert "outliers all have j2" in train("coupled_one_by_one.csv", "--trust-data")


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_table_whose_tool_hardly_turns_is_not_accused(seed):
    joints = with_the_tool_still(20 + 10 * seed, seed, np.radians(6))
    assert crisp_ik.train(SIX, joints, tracked(joints)).summary.held_out["model_median_mm"] < 0.3


def test_a_mounts_height_on_a_scara_is_not_printed_as_measured(train):
    printed = train("scara_board.csv", urdf="scara.urdf")
    assert "z is not determined" in printed
    assert "static_transform_publisher" not in printed
    assert re.search(
        r"the z of camera in tool0 is not determined: the rows leave it open by \d\d", printed
    )


def test_fixed_points_are_scored_honestly_in_another_place(panda):
    covered = []
    for seed in range(3):
        arm, rng = ImperfectArm(panda, "warp", seed), np.random.default_rng(seed)
        readings = []
        for point in rng.uniform([0.3, -0.4, 0.1], [0.55, 0.4, 0.5], (7, 3)):
            joints = panda.home + rng.uniform(-0.6, 0.6, (20, 7))
            for _ in range(25):
                misses = point - arm.forward(joints)[:, :3]
                joints += (
                    0.5
                    * (np.linalg.pinv(panda.jacobian(joints)[:, :3]) @ misses[..., None])[..., 0]
                )
            readings.append(joints + rng.normal(0, 1e-4, joints.shape))
        model = crisp_ik.train_fixed_points(panda, readings[:4])
        covered.append(
            crisp_ik.evaluate_fixed_points(model, readings[4:]).figures()["within_twice_expected"]
        )
    assert min(covered) >= 0.85


def test_a_wrist_that_counts_its_turns_is_trained(real_data):
    joints = SIX.random_joints(30)
    wound = joints + 2 * np.pi * np.array([0, 0, 0, 3, 0, -2])
    assert crisp_ik.train(SIX, wound, tracked(joints)).summary.held_out["model_median_mm"] < 0.3
    data = real_sets.SocketSet(real_data / "viperx_sockets", ["third"])
    figures = data.evaluate(data.train()).figures()
    assert figures["model_mean_mm"] < figures["urdf_mean_mm"]


@pytest.mark.parametrize("scatter", [1e-4, 5e-4])
def test_joints_that_do_not_repeat_are_noise_and_no_term_fits_them(panda, scatter):
    true_arm, fresh, misses = panda.biased(0.005, 0.001), panda.random_joints(300, 9), []
    for seed in range(3):
        rng, joints = np.random.default_rng(seed), panda.random_joints(60, seed)
        poses = with_noise(
            true_arm.forward(joints + rng.normal(0, scatter, joints.shape)), 1e-5, 2e-5, rng
        )
        models = [
            crisp_ik.train(panda, joints, poses, terms=terms) for terms in ("all", "geometry")
        ]
        misses.append(
            [mean_miss(model.forward(fresh), true_arm.forward(fresh)) for model in models]
        )
        assert models[0].summary.joint_scatter == pytest.approx(scatter, rel=0.25)
    default, geometry = np.mean(misses, axis=0)
    assert default < 1.15 * geometry


def test_names_in_a_table_are_shared_and_the_order_changes_only_the_default(cli):
    joints, fresh = SIX.random_joints(50), SIX.random_joints(50, 1)
    frames = {"left": TRACKER, "right": rigid([-1.0, 2.0, 0.0])}
    rows = [
        [*q, *tracked(q[None], frames[name], number)[0], name, "ball"]
        for number, (q, name) in enumerate(zip(joints, ["left"] * 46 + ["right"] * 4, strict=True))
    ]
    answers = []
    for order in (rows, rows[46:] + rows[:46]):
        write_table("t.csv", [*SIX.joint_names, "x", "y", "z", "frame", "marker"], order)
        cli("train", "t.csv", "--urdf", TABLES / "six.urdf", "--quiet", "-o", "m.npz")
        model = crisp_ik.load("m.npz")
        assert (model.frame, model.link) == (order[0][-2], "ball")
        answers.append(model.forward(fresh, frame="right"))
    assert mean_miss(answers[0], tracked(fresh, frames["right"])) < 3e-4
    assert mean_miss(*answers) < 3e-5


def test_the_expected_error_is_of_the_link_and_the_frame_that_were_asked_for():
    joints, fresh = SIX.random_joints(60), SIX.random_joints(50, 1)
    model = crisp_ik.train_setups(
        SIX, [Points.of(SIX, joints, tracked(joints), frame="t", marker="ball")]
    )
    of_the_tool = model.expected_error(fresh, SIX.base, SIX.tip)
    assert model.expected_error(fresh).max() < 2e-4 < 2e-3 < of_the_tool.min()
    answer = model.solve(SIX.forward(fresh[0]), fresh[0], frame=SIX.base, link=SIX.tip)
    assert answer.expected_error == pytest.approx(of_the_tool[0], rel=0.05)


def test_unmeasured_angles_are_named_and_suggested_first(panda):
    measured = panda.random_joints(300)
    measured[:, 1] = np.abs(measured[:, 1])
    assert list(unmeasured_ranges(panda, measured)) == ["panda_joint2"]
    assert (crisp_ik.suggest(panda, 8, measured)[:, 1] < 0).mean() >= 0.75
    work = panda.home + np.random.default_rng(0).uniform(-0.1, 0.1, (30, 7))
    assert np.abs(crisp_ik.suggest(panda, 8, measured, work=work) - panda.home).mean() < 0.25


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_shared_error_curve_is_used_only_where_there_is_one(is_shared):
    rng, orders = np.random.default_rng(0), np.arange(3, 30)
    curves = rng.normal(0, 6e-5, (1 if is_shared else 6, 2, len(orders))).repeat(
        6 if is_shared else 1, 0
    )
    signs, phases = rng.choice([-1, 1], 6), rng.uniform(0, 6, 6)

    def real(joints):
        angles = (signs * joints + phases)[..., None] * orders
        errors = np.sum(np.sin(angles) * curves[:, 0] + np.cos(angles) * curves[:, 1], axis=2)
        return to_poses(TRUE_SIX.chain.forward(joints + signs * errors))

    joints, elsewhere = SIX.random_joints(260), SIX.random_joints(200, 1)
    joints[:, 0], elsewhere[:, 0] = np.abs(joints[:, 0]), -np.abs(elsewhere[:, 0])
    rows = Poses.of(SIX, joints, with_noise(real(joints), 2e-5, 4e-5, rng))
    model = crisp_ik.train_setups(SIX, [rows], terms="physical")
    assert ("an error curve that the joints share" in model.summary.terms) == is_shared
    assert not is_shared or mean_miss(model.forward(elsewhere), real(elsewhere)) < 5e-5
