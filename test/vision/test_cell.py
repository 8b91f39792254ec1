"""From corners and touches to a tool that lands; and what is said when something has changed."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import camera as rig
from crisp_ik.cli.main import main
from crisp_ik.data.corner_table import Sightings
from crisp_ik.data.table import write_table
from crisp_ik.measurements.corners import SCALE
from crisp_ik.poses import pose_errors, rigid, to_poses
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.trainer.pictures import Given, views_of_sightings
from crisp_ik.vision.rendering import WEBCAM

CASE = Path(__file__).parents[1] / "cases" / "cell"
ARM = ["--urdf", CASE / "panda.urdf", "--tip", "tip"]
LENS = ["--camera-info", CASE / "factory_lens.yaml", "--size-tolerance", "0"]
TRUTH = crisp_ik.Robot.from_urdf(CASE / "truth.urdf", "tip")
BUMP = rigid([0.002, 0.002, 0], Rotation.from_rotvec([0, 0, np.radians(0.3)]))
SLIP = rigid([0.0005, 0, 0], Rotation.from_rotvec([0.003, 0, 0]))
REFOCUSED = replace(WEBCAM, values=WEBCAM.values * np.repeat([1.006, 1], [2, 10]))


def tip_misses(model):
    planned = crisp_ik.read_joints(CASE / "touches_base.csv", model.robot)
    planned = planned + np.random.default_rng(0).uniform(-0.2, 0.2, planned.shape)
    planned = np.clip(planned, model.lower + 0.05, model.upper - 0.05)
    real = model.to_real(planned)
    misses = np.linalg.norm(
        TRUTH.forward(real)[:, :3] - model.robot.forward(planned)[:, :3], axis=1
    )
    return misses, model.expected_error(real, "l0", "tip")


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """The case, by `calibrate`. Its robot has a name that would be markup."""
    folder = tmp_path_factory.mktemp("cell")
    urdf = (CASE / "panda.urdf").read_text().replace('name="p"', 'name="&lt;b&gt;arm"')
    (folder / "arm.urdf").write_text(urdf)
    tables = [CASE / name for name in ("touches_base.csv", "corners.csv", "touches_board.csv")]
    words = [
        *tables,
        "--urdf",
        folder / "arm.urdf",
        "--tip",
        "tip",
        *LENS,
        "-o",
        folder / "arm.npz",
    ]
    assert main(["calibrate", "--yes", *map(str, words)]) == 0
    return folder


def test_calibrate_puts_the_true_tool_on_its_target(calibrated):
    model = crisp_ik.load(calibrated / "arm.npz")
    misses, expected = tip_misses(model)
    assert misses.mean() < 2.5e-4
    assert np.mean(misses < 2 * expected) > 0.85
    assert "moved the given lens by -0.5" in " ".join(model.summary.notes)
    exported = crisp_ik.Robot.from_urdf(calibrated / "arm.calibrated.urdf", "tip")
    joints = model.contents.rows[0].joints
    assert np.abs(exported.forward(joints) - TRUTH.forward(joints))[:, :3].mean() < 2e-4
    assert crisp_ik.read_lens(calibrated / "arm.lens.yaml").width == 1280


def test_the_ik_places_the_touched_tool(calibrated):
    model = crisp_ik.load(calibrated / "arm.npz")
    seeds = crisp_ik.read_joints(CASE / "touches_base.csv", model.robot)
    targets = model.robot.forward(np.clip(seeds + 0.1, model.lower, model.upper))
    answers = model.solve_many(targets, seeds, frame="l0", link="tip")
    assert pose_errors(TRUTH.forward(answers.joints), targets)[0].mean() < 2.5e-4


def test_the_report_is_one_file_in_which_names_stay_text(calibrated, cli):
    cli("evaluate", calibrated / "arm.npz", CASE / "corners.csv", "--report", "page.html")
    for page in (Path("page.html").read_text(), (calibrated / "arm.report.html").read_text()):
        assert "&lt;b&gt;arm" in page
        assert not re.search(r"<b>|<script|(src|href)=\"(?!data:)", page)
        assert page.count("<figure>") == 60
    assert re.search(r"tip in \w+: the URDF misses by", page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_the_verdict_first(calibrated, tmp_path):
    options = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path}", "--dump-dom"]
    command = ["chromium", *options, (calibrated / "arm.report.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert page.index("the URDF misses by") < page.index("<h2>")


def test_without_touches_the_tool_is_expected_to_miss_until_they_are_added(cli):
    printed = cli("train", CASE / "corners.csv", *ARM, *LENS, "-o", "arm.npz", "--quiet")
    assert "Pictures cannot show where the tool is" in printed
    misses, expected = tip_misses(crisp_ik.load("arm.npz"))
    assert misses.mean() > 1e-3
    assert (misses < 2 * expected).all()
    cli("register", "arm.npz", CASE / "touches_base.csv", "-o", "tool.npz")
    assert tip_misses(crisp_ik.load("tool.npz"))[0].mean() < 2.5e-4
    assert "needs --picture-size" in cli("train", CASE / "corners.csv", *ARM, "-o", "a.npz", code=1)


@pytest.fixture(scope="module")
def joints():
    return rig.planned_views(40, 0)


def pixels_at(cell, joints, board=None, mount=None, lens=WEBCAM, knock=0.0, seed=0):
    boards = np.array([cell.board_in_camera(cell.move_to(row + knock)) for row in joints])
    boards = boards if board is None else boards @ board
    boards = boards if mount is None else mount @ boards
    return rig.projected(cell, boards, np.random.default_rng(seed), lens)


def corners(cell, joints, pixels, **options):
    options = {"time_ordered": True, "lens": cell.factory_lens(WEBCAM)} | options
    return crisp_ik.Corners.of(rig.PANDA, joints, pixels, rig.BOARD.corners, (1280, 720), **options)


@pytest.fixture(scope="module")
def model(joints):
    cell = WornCell()
    return crisp_ik.train_setups(rig.PANDA, [corners(cell, joints, pixels_at(cell, joints))])


def test_paper_that_nobody_measured_is_in_the_expected_error(model):
    errors, expected = rig.camera_errors(model, WornCell())
    assert np.mean(errors < 2 * expected) > 0.85


def test_twelve_far_points_beside_the_pictures_correct_the_paper_and_the_camera(model):
    cell = WornCell()
    _, fixtures = rig.touches(cell)
    both = crisp_ik.train_setups(rig.PANDA, [model.contents.data, fixtures])
    points_alone = crisp_ik.train_setups(rig.PANDA, [fixtures])
    assert abs(1 + both.contents.setup.unknowns[SCALE] - cell.scale) < 1e-3
    assert rig.camera_errors(both, cell)[0].mean() < 0.5 * rig.camera_errors(model, cell)[0].mean()

    job = rig.Job(cell)
    planned = job.planned(job.targets)
    misses = [job.misses(each.to_real(planned)).mean() for each in (both, points_alone, model)]
    assert np.argmin(misses) == 0


def test_touches_with_three_fingertips_give_the_tools_orientation():
    fingertips = {"left": "0 0.04 0", "right": "0 -0.04 0", "thumb": "0.05 0 -0.01"}
    links = "".join(
        f'<link name="{name}"/><joint name="to_{name}" type="fixed"><parent link="tip"/>'
        f'<child link="{name}"/><origin xyz="{xyz}"/></joint>'
        for name, xyz in fingertips.items()
    )
    urdf = (CASE / "panda.urdf").read_text().replace("</robot>", f"{links}</robot>")
    robot = crisp_ik.Robot(urdf, "tip")
    bent = TRUTH.chain.extended(rigid([0, 0, 0], Rotation.from_rotvec([0.008, -0.006, 0.009])))
    joints = crisp_ik.read_joints(CASE / "touches_base.csv", robot)
    rng = np.random.default_rng(0)
    touches = []
    for name in fingertips:
        places = (bent.forward(joints) @ robot.tree.fixed_to("tip")[name])[:, :3, 3]
        touched = rng.normal(places, 1e-4)
        touches.append(crisp_ik.Points.of(robot, joints, touched, frame="l0", marker=name))

    def angle_missed(commands):
        return pose_errors(to_poses(bent.forward(commands)), robot.forward(joints))[1].mean()

    model = crisp_ik.train_setups(robot, touches)
    assert angle_missed(model.to_real(joints)) < 0.25 * angle_missed(joints)


def test_a_tool_from_one_unknown_point(model, cli):
    cell, robot = WornCell(), rig.PANDA
    rows = [[*cell.touch(np.array([0.45, 0.1, 0.05])).tolist(), 1, robot.tip] for _ in range(8)]
    write_table("point.csv", [*robot.joint_names, "point", "marker"], rows)
    model.save("arm.npz")
    cli("register", "arm.npz", "point.csv", "-o", "tool.npz")
    job = rig.Job(cell)
    before, after = (job.through(each)[1].mean() for each in (model, crisp_ik.load("tool.npz")))
    assert after < 0.8 * before


@pytest.mark.parametrize(
    ("change", "holds", "cause"),
    [
        ({}, True, "nothing"),
        ({"board": BUMP}, True, "board"),
        ({"board": rigid([0.03, 0.02, 0], Rotation.from_rotvec([0, 0, 0.1]))}, True, "board"),
        ({"mount": SLIP}, False, "mount"),
        ({"lens": REFOCUSED}, False, "lens"),
        ({"knock": 0.002 * np.eye(7)[0]}, False, "panda_joint1"),
        ({"knock": 0.002 * np.eye(7)[3], "board": BUMP}, False, "panda_joint4"),
    ],
)
def test_check_names_what_has_changed(model, change, holds, cause):
    cell, fresh = WornCell(), rig.planned_views(8, 7)
    verdict = crisp_ik.check(model, corners(cell, fresh, pixels_at(cell, fresh, **change)))
    assert (verdict.holds, verdict.cause) == (holds, cause)


@pytest.mark.parametrize("count", [5, 10, 20])
@pytest.mark.parametrize("scale", [0.6, 1.06, 1.67])
def test_register_names_a_board_of_another_size(model, count, scale):
    fresh = rig.planned_views(count, 7)
    pixels = pixels_at(WornCell(), fresh)
    points = scale * rig.BOARD.corners
    rows = crisp_ik.Corners.of(rig.PANDA, fresh, pixels, points, (1280, 720), WEBCAM)
    with pytest.raises(crisp_ik.DataError, match="the square size is wrong") as refusal:
        crisp_ik.register(model, rows)
    measured = re.search(r"measure about (\S+) m", str(refusal.value))
    assert float(measured[1]) == pytest.approx(rig.BOARD.square, rel=0.05)


def write_corners(path, joints, pixels):
    rows = [
        [view + 1, *joints[view].tolist(), *rig.BOARD.corners[corner, :2], *pixels[view, corner]]
        for view, corner in np.argwhere(np.isfinite(pixels[..., 0])).tolist()
    ]
    write_table(path, ["view", *rig.PANDA.joint_names, "board_x", "board_y", "u", "v"], rows)


def test_check_exits_with_3_and_its_advice_mends_the_model(model, cli, capfd):
    model.save("arm.npz")
    for name, seed in (("monday.csv", 7), ("tuesday.csv", 8)):
        fresh = rig.planned_views(8, seed)
        write_corners(name, fresh, pixels_at(WornCell(), fresh, mount=SLIP, seed=seed))
    assert main(["check", "arm.npz", "monday.csv"]) == 3
    advice = re.search("mends it: crisp-ik (.*)", capfd.readouterr().out)
    cli(*advice[1].split())
    assert json.loads(cli("check", "new.npz", "tuesday.csv", "--json"))["holds"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"board": BUMP}, "board seems"),
        ({"mount": SLIP}, "mount seems"),
        ({"lens": REFOCUSED}, "lens"),
    ],
)
def test_a_change_part_way_is_named_with_its_picture(joints, cli, change, words):
    cell = WornCell()
    pixels = np.vstack([pixels_at(cell, joints[:22]), pixels_at(cell, joints[22:], **change)])
    write_corners("views.csv", joints, pixels)
    printed = cli("train", "views.csv", "--picture-size", "1280x720", "-o", "arm.npz")
    assert re.search(
        f"Warning: .*{words}.* mm after data row 22 \\(view 22\\); that was fitted", printed
    )
    assert crisp_ik.load("arm.npz").summary.held_out["model_rms_mm"] < 0.3


def test_autofocus_is_named(joints):
    cell = WornCell()
    focals = np.random.default_rng(0).normal(1, 0.004, len(joints))
    lenses = [replace(WEBCAM, values=WEBCAM.values * np.repeat([f, 1], [2, 10])) for f in focals]
    pixels = [pixels_at(cell, joints[[n]], lens=lens, seed=n) for n, lens in enumerate(lenses)]
    model = crisp_ik.train_setups(
        rig.PANDA, [corners(cell, joints, np.vstack(pixels))], terms="geometry"
    )
    assert "autofocus" in " ".join(model.summary.notes)


def test_half_turns_are_settled_and_a_stray_picture_is_named(joints):
    pixels = pixels_at(WornCell(), joints)
    mixed = pixels.copy()
    mixed[::3] = mixed[::3, ::-1]
    mixed[10] = pixels[30]
    names = [f"{number}.png" for number in range(len(joints))]
    seen = Sightings(names, [0] * len(names), joints, mixed, rig.BOARD.corners, [])
    views = views_of_sightings(seen, rig.PANDA, (1280, 720), Given())
    assert views.skipped == [("10.png", "it does not match its joints")]
    assert views.corners.pixels == pytest.approx(np.nan_to_num(np.delete(pixels, 10, axis=0)))


def test_a_fisheye_is_chosen_by_the_evidence_and_a_trusted_lens_is_held(joints):
    cell, values = WornCell(), np.array([330.0, 330, 640, 360, 0.02, -0.01, *np.zeros(6)])
    nearer = rigid([0, 0, -0.2])
    pixels = pixels_at(cell, joints, mount=nearer, lens=crisp_ik.Lens(values, 1280, 720, True))
    found = corners(cell, joints, pixels, lens=None)
    assert found.is_fisheye
    assert found.lens[:4] == pytest.approx(values[:4], abs=3)
    held = corners(cell, joints[:15], pixels_at(cell, joints[:15]), trust_lens=True)
    model = crisp_ik.train_setups(rig.PANDA, [held], terms="geometry", trust_data=True)
    assert (model.contents.setup.unknowns[:12] == held.lens).all()


def test_flange_poses_are_solved_along_one_branch(tmp_path):
    robot = crisp_ik.Robot.from_urdf(CASE.parent / "arms" / "upright.urdf")
    joints = [0.2, 0.5, 1.0, 0.3, 0.9, 0] + np.random.default_rng(0).uniform(-0.4, 0.4, (12, 6))
    header = ["x", "y", "z", "qx", "qy", "qz", "qw"]
    write_table(tmp_path / "flange.csv", header, robot.forward(joints))
    write_table(tmp_path / "seen.csv", header, to_poses(robot.chain.forward(joints) @ SLIP))
    table = crisp_ik.read_table(tmp_path / "seen.csv", robot, joints_path=tmp_path / "flange.csv")
    assert "one branch" in table.notes[0]
    assert robot.forward(table.joints)[:, :3] == pytest.approx(
        robot.forward(joints)[:, :3], abs=1e-5
    )
    assert len(np.unique(np.sign(table.joints[:, [2, 4]]), axis=0)) == 1


def test_a_pictures_other_corners_say_nothing_of_the_sheets_size_or_the_arm(joints):
    """If they seem to, a fit tilts the camera or shrinks the arm to mend the lens."""
    cell = WornCell()
    rows = corners(cell, joints[:15], pixels_at(cell, joints[:15]))
    poses = np.linalg.inv(rigid(rows.boards[:, :3], Rotation.from_quat(rows.boards[:, 3:])))
    unknowns, _ = rows.first_guess(poses)
    larger = unknowns + 0.02 * np.eye(len(unknowns))[SCALE]
    rest = rows.residuals(poses, unknowns)[:, 6:]
    assert rows.residuals(poses @ BUMP, larger)[:, 6:] == pytest.approx(rest, abs=1e-8, nan_ok=True)
    assert np.abs(rows.by_unknowns(poses, unknowns)[:, 6:, SCALE]).max() < 1e-6
