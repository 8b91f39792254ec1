"""Tables that once gave a wrong model, or a wrong figure for a right one."""

import json
import re

import numpy as np
import pytest
from helpers import CASES, LIMIT, mean_miss, worst_miss

import crisp_ik
from crisp_ik import TableFormat
from crisp_ik.data.logbook import Logbook
from crisp_ik.data.table import write_table

TABLES = CASES / "tables"
ARM = ("--urdf", TABLES / "arm.urdf", "--tip", "tool")


@pytest.fixture(scope="module")
def arm():
    return crisp_ik.Robot.from_urdf(TABLES / "arm.urdf", "tool")


@pytest.fixture(scope="module")
def true_arm(arm):
    return arm.biased(np.radians(0.3), 0.001)


@pytest.fixture
def train(cli):
    def run(name, *options, code=0):
        return cli("train", TABLES / name, *options, *ARM, "--quiet", "-o", "m.npz", code=code)

    return run


@pytest.fixture
def score(cli):
    return lambda name, *options: json.loads(
        cli("evaluate", "m.npz", TABLES / name, "--json", *options)
    )


def test_repeated_readings_count_once(train, score):
    train("thrice.csv")
    fresh, held_out = score("thrice_fresh.csv"), crisp_ik.load("m.npz").summary.held_out
    assert fresh["within_twice_expected"] >= 0.85
    assert 0.5 < held_out["model_rms_mm"] / fresh["model_rms_mm"] < 2


def test_outliers_do_not_shrink_the_noise(train, score):
    train("flipped.csv")
    assert crisp_ik.load("m.npz").summary.noise[0] == pytest.approx(1e-3, rel=0.35)
    assert score("flipped_fresh.csv")["within_twice_expected"] >= 0.85


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("reversed_j2.csv", "j2 seems to be reversed"),
        ("reversed_j6.csv", "j6 seems to be reversed"),
        ("coupled.csv", "j3 seems to be coupled"),
        ("scaled.csv", "the scale is suspect"),
        ("controller_pose.csv", "the URDF's own kinematics"),
    ],
)
def test_a_mistake_is_named_with_the_option_that_mends_it(train, tmp_path, name, cause):
    complaint = train(name, code=1)
    assert re.search(cause, complaint)
    assert not (tmp_path / "m.npz").exists()
    option, value = re.search(r"(--columns|--scale) (\S+?)\.?\s", complaint).groups()
    train(name, f"{option}={value}")
    assert crisp_ik.load("m.npz").summary.held_out["model_median_mm"] < 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda q: q[:, [0, 1, 2, 4, 3, 5]], "j4 and j5 seem to be swapped"),
        (lambda q: q + np.radians([0, 0, 90, 0, 0, 0]), "j3 seems to be offset by 90"),
    ],
)
def test_swapped_and_offset_joints_are_named(arm, true_arm, change, cause):
    joints = 0.5 * arm.random_joints(40)
    with pytest.raises(crisp_ik.DataError, match=cause):
        crisp_ik.train(arm, change(joints), true_arm.forward(joints))


def test_a_nudged_instrument_is_fitted_and_reported(train):
    assert re.search("Warning: .*moved by about .* after data row 30", train("nudged.csv"))
    assert crisp_ik.load("m.npz").summary.held_out["model_median_mm"] < 1


def test_two_setups_train_one_arm(train, score):
    train("monday.csv", TABLES / "tuesday.csv")
    assert max(score(name)["model_mean_mm"] for name in ("monday.csv", "tuesday.csv")) < 0.3


def test_a_moved_instrument_is_registered(cli, train, score):
    train("monday.csv")
    assert "--register" in cli("evaluate", "m.npz", TABLES / "tuesday.csv", code=1)
    assert score("tuesday.csv", "--register")["model_mean_mm"] < 0.3
    cli("register", "m.npz", TABLES / "tuesday.csv", "-o", "m.npz")
    assert score("tuesday.csv")["model_mean_mm"] < 0.3


def test_a_lost_marker_is_skipped_and_counted(train):
    assert "Skipped 1 row(s)" in train("lost_marker.csv")


@pytest.mark.parametrize("path", sorted(TABLES.glob("layout*")), ids=lambda path: path.name)
def test_makers_layouts_need_no_option(arm, true_arm, path):
    table = crisp_ik.read_table(path, arm)
    assert worst_miss(table.poses, true_arm.forward(table.joints)) < 2e-3


def test_makers_poses_keep_their_orientation():
    kuka, fanuc, abb = (
        crisp_ik.read_poses(TABLES / f"poses_{name}.csv") for name in ("kuka", "fanuc", "abb")
    )
    assert kuka.shape[1] == 7
    assert max(worst_miss(kuka, fanuc), worst_miss(kuka, abb)) < 1e-4


def test_unknown_orientation_columns_are_not_dropped(tmp_path):
    write_table(tmp_path / "t.csv", ["x", "y", "z", "alpha", "beta", "gamma"], np.ones((2, 6)))
    with pytest.raises(crisp_ik.DataError, match="alpha, beta, gamma"):
        crisp_ik.read_poses(tmp_path / "t.csv")


def test_columns_can_be_sums(arm, tmp_path):
    values = np.random.default_rng(0).uniform(-1, 1, (3, 9))
    write_table(tmp_path / "t.csv", [*(f"J{n}" for n in range(1, 7)), "x", "y", "z"], values)
    table = crisp_ik.read_table(tmp_path / "t.csv", arm, TableFormat({"y": "-y", "j3": "J3-J2"}))
    assert np.allclose(table.poses, values[:, 6:] * [1, -1, 1])
    assert np.allclose(table.joints[:, 2], values[:, 2] - values[:, 1])


def test_a_gantrys_joints_are_not_its_measurement(tmp_path):
    joints = "".join(
        f'<link name="l{n + 1}"/><joint name="{name}" type="prismatic"><parent link="l{n}"/>'
        f'<child link="l{n + 1}"/><axis xyz="{axis}"/>{LIMIT}</joint>'
        for n, (name, axis) in enumerate(zip("xyz", ("1 0 0", "0 1 0", "0 0 1"), strict=True))
    )
    gantry = crisp_ik.Robot(f'<robot name="gantry"><link name="l0"/>{joints}</robot>', "l3")
    values = np.random.default_rng(0).random((3, 6))
    write_table(tmp_path / "t.csv", ["x", "y", "z", "pos_x", "pos_y", "pos_z"], values)
    table = crisp_ik.read_table(tmp_path / "t.csv", gantry)
    assert np.array_equal(np.hstack([table.joints, table.poses]), values)


@pytest.mark.parametrize("timed", [False, True])
def test_joints_and_poses_in_two_files_are_joined(arm, tmp_path, timed):
    joints, times = arm.random_joints(8), np.arange(8.0)[:, None]
    poses, order = arm.forward(joints)[:, :3], slice(None, None, -1 if timed else 1)
    write_table(
        tmp_path / "q.csv",
        ["time"] * timed + list(arm.joint_names),
        np.hstack([times[:, :timed], joints]),
    )
    write_table(
        tmp_path / "p.csv",
        ["time"] * timed + list("xyz"),
        np.hstack([times[:, :timed] + 0.1, poses])[order],
    )
    table = crisp_ik.read_table(tmp_path / "p.csv", arm, joints_path=tmp_path / "q.csv")
    assert np.allclose(table.poses, arm.forward(table.joints)[:, :3])
    assert len(table.poses) == 8


def test_a_wrong_marker_is_refused(panda):
    joints = panda.random_joints(30)
    with pytest.raises(crisp_ik.LinkError, match="plainly not 'panda_link8', but 105 mm"):
        crisp_ik.train(panda, joints, panda.biased(0.002).forward(joints), marker="panda_link8")


@pytest.mark.parametrize("spacing", [0.5, 5, 50])
def test_a_wrong_spacing_is_refused(panda, nominal, spacing):
    seeds = panda.random_joints(10)
    readings = [nominal.solve_many([[0.5, y, 0.3]] * 10, seeds).joints for y in (0, 0.05)]
    with pytest.raises(crisp_ik.DataError, match=r"the URDF puts them 0\.05 m apart"):
        crisp_ik.train_fixed_points(panda, readings, {(0, 1): spacing})


def test_backlash_is_taken_from_the_seed_or_counted_as_error(panda):
    def lagging(joints, before):
        return panda.forward(joints - 1e-3 * np.sign(joints - before))

    joints, rng = panda.random_joints(200), np.random.default_rng(0)
    measured = lagging(joints, np.vstack([joints[:1], joints[:-1]]))
    measured[:, :3] += rng.normal(0, 2e-5, (200, 3))
    model = crisp_ik.train(panda, joints, measured, time_ordered=True)
    wanted = panda.middle + 0.7 * (panda.random_joints(100, 1) - panda.middle)
    seeds, targets = wanted + rng.choice([-0.1, 0.1], wanted.shape), panda.forward(wanted)
    seeded, unseeded = model.solve_many(targets, seeds), model.solve_many(targets)
    assert (
        np.median(np.linalg.norm((lagging(seeded.joints, seeds) - targets)[:, :3], axis=1)) < 1e-4
    )
    blind = mean_miss(lagging(unseeded.joints, seeds)[unseeded.ok], targets[unseeded.ok])
    assert 0.5 < np.nanmean(unseeded.expected_error) / blind < 2


def test_crisp_owns_up_to_postures_that_it_never_saw(panda, shipped_crisp):
    targets = shipped_crisp.contents.data.poses[:200]
    answers = shipped_crisp.solve_many(targets, panda.random_joints(200, 3))
    misses = np.linalg.norm((panda.forward(answers.joints) - targets)[:, :3], axis=1)[answers.ok]
    assert np.mean(misses < 2 * answers.expected_error[answers.ok]) > 0.85
    assert answers.extrapolated[answers.ok][misses > 3e-3].mean() > 0.9


def test_a_recording_is_not_continued_from_another_source(panda, tmp_path):
    Logbook(tmp_path / "d.csv", panda, "xyz", "/a").add(panda.home, [1, 2, 3], "world")
    with pytest.raises(crisp_ik.DataError, match="was recorded from '/a'"):
        Logbook(tmp_path / "d.csv", panda, "xyz", "/b")
    with pytest.raises(crisp_ik.DataError, match="in the frame 'camera'"):
        Logbook(tmp_path / "d.csv", panda, "xyz", "/a").add(panda.home, [1, 2, 3], "camera")


@pytest.mark.parametrize("name", ["wrist_camera.csv", "wrist_camera_2.csv"])
def test_a_board_in_a_wrist_camera_needs_no_option(train, score, name):
    assert "found a camera on the wrist" in train(name)
    model, figures = crisp_ik.load("m.npz"), score(name)
    assert (model.frame, model.link) == ("board", "camera")
    assert figures["model_mean_mm"] < 1.05 * figures["urdf_mean_mm"]
    assert figures["within_twice_expected"] >= 0.85
