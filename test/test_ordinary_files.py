"""Files and arms as a newcomer brings them."""

import itertools
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import run_python

import crisp_ik
from crisp_ik import Model, Robot, TableFormat
from crisp_ik.data.times import seconds_in, time_unit_of
from crisp_ik.files import shipped_model
from crisp_ik.poses import to_matrices
from crisp_ik.trainer.mount import Mount

TABLES, ARMS = (Path(__file__).parent / "cases" / name for name in ("tables", "arms"))


@pytest.fixture(scope="module")
def upright():
    return Robot.from_urdf(ARMS / "upright.urdf")


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("time", "1790000000.25"),
        ("stamp", "1790000000250000000"),
        ("time [ms]", "1790000000250"),
        ("time_us", "1790000000250000"),
        ("time", "2026-09-21T14:13:20.250Z"),
        ("time", "2026-09-21 16:13:20,25+02:00"),
    ],
)
def test_a_time_is_read_as_its_logger_meant_it(heading, cell):
    assert seconds_in(cell, time_unit_of(heading)) == pytest.approx(1790000000.25, abs=1e-5)


def test_tables_are_joined_by_unix_times(upright, tmp_path):
    poses = TABLES / "epoch_poses.csv"
    joined = crisp_ik.read_table(poses, upright, joints_path=TABLES / "epoch_joints.csv")
    assert np.abs(upright.forward(joined.joints)[:, :3] - joined.poses).max() < 0.02
    assert len(crisp_ik.read_table(TABLES / "epoch_plotjuggler.csv", upright).joints) > 10
    rows = np.loadtxt(poses, delimiter=",", skiprows=1) * [1000, 1, 1, 1]
    np.savetxt(tmp_path / "ms.csv", rows, "%.6f", ",", header="time [ms],x,y,z", comments="")
    in_ms = crisp_ik.read_table(
        tmp_path / "ms.csv", upright, joints_path=TABLES / "epoch_joints.csv"
    )
    assert (in_ms.joints == joined.joints).all()


def test_the_first_sheet_is_read_and_the_others_are_named(upright, caplog):
    first = crisp_ik.read_table(TABLES / "two_sheets.xlsx", upright)
    other = caplog.text.split("--sheet can choose ")[1].strip()
    second = crisp_ik.read_table(TABLES / "two_sheets.xlsx", upright, TableFormat(sheet=other))
    assert not np.array_equal(first.poses, second.poses)
    assert len(crisp_ik.read_table(TABLES / "stray_format.xlsx", upright).joints) == 20


def test_solve_names_unused_columns_and_avoids_the_floor(cli):
    Path("poses.csv").write_text("x,y,z,dreh_1,dreh_2\n0.4,0,0.05,1,0\n")
    panda = Path(__file__).parents[1] / "resource" / "panda.urdf"
    solve = ("solve", panda, "poses.csv", "-o", "joints.csv")
    assert "not used: dreh_1, dreh_2" in cli(*solve, "--floor", "0.2", code=3)
    assert "collision" in Path("joints.csv").read_text().lower()


def test_descriptions_that_need_a_guess_or_a_refusal():
    assert Robot.from_urdf(ARMS / "floating.urdf").base == "base"
    with pytest.raises(crisp_ik.UrdfError, match="--tip"):
        Robot.from_urdf(ARMS / "jaw.urdf")
    with pytest.raises(crisp_ik.LimitError, match="joints in the URDF"):
        Robot("<robot>" + '<joint type="fixed"/>' * 20_000 + "</robot>")


def test_a_mesh_with_an_accent_is_read_and_a_huge_one_is_not_parsed(tmp_path):
    assert len(crisp_ik.Mesh.from_file(ARMS / "accent.stl").triangles) == 12
    (tmp_path / "huge.obj").write_bytes(b"\nf " * 2_000_001)
    with pytest.raises(crisp_ik.CollisionShapeError, match=r"triangles .* over the limit"):
        crisp_ik.Mesh.from_file(tmp_path / "huge.obj")


def test_joint_limits_name_a_misspelt_joint_and_scale_a_plan(tmp_path, caplog, upright):
    limits = "joint_limits:\n  j1: {max_position: 2}\n  jj2: {max_position: 2}\n"
    (tmp_path / "limits.yaml").write_text("default_velocity_scaling_factor: 0.1\n" + limits)
    robot = Robot.from_urdf(ARMS / "upright.urdf", joint_limits=tmp_path / "limits.yaml")
    assert "jj2" in caplog.text
    start = np.full(6, 0.5)
    motion = Model.nominal(robot).plan([robot.forward(start + 0.3)], start)
    assert (np.abs(motion.trajectory.velocities) <= 0.1001 * upright.velocity).all()


def test_every_branch_of_an_offset_wrist():
    robot = Robot.from_urdf(ARMS / "offset_wrist.urdf")
    assert len(Model.nominal(robot).solve_all(robot.forward([2.9, -0.3, 1.6, 0, 0.2, 1.8]))) == 12


def test_a_factory_calibration_starts_from_the_closed_form():
    robot = Robot.from_urdf(ARMS / "factory_calibrated.urdf")
    joints = robot.random_joints(200)
    answers = Model.nominal(robot).solve_all_many(robot.forward(joints))
    assert np.mean([each.complete for each in answers]) > 0.6
    gaps = [
        np.abs(np.sin((a.joints - q) / 2)).max(axis=1).min()
        for a, q in zip(answers, joints, strict=True)
    ]
    assert np.mean(np.array(gaps) < 1e-3) > 0.97


@pytest.mark.parametrize("is_trained", [False, True])
def test_the_pandas_branches_with_its_last_joint_held(panda, is_trained):
    model = crisp_ik.load(shipped_model("hybrid")) if is_trained else Model.nominal(panda)
    found = 0
    for joints in panda.random_joints(40):
        answers = model.solve_all(model.forward(joints), held={"panda_joint7": joints[6]})
        assert (answers.joints[:, 6] == joints[6]).all()
        found += np.abs(answers.joints[answers.ok] - joints).max(axis=1).min(initial=1) < 1e-3
    assert found >= 38


@pytest.mark.parametrize("link", [None, "panda_link8"])
def test_a_held_joint_gives_the_same_branches_by_every_way_of_asking(panda, nominal, link):
    for joints in panda.random_joints(10):
        pose = nominal.forward(joints, link=link)
        query = {"held": {"panda_joint7": joints[6]}, "link": link}
        plain = nominal.solve_all(pose, joints, **query)
        of_matrix = nominal.solve_all(to_matrices(pose), joints, **query)
        sifted = nominal.solve_all(pose, joints, is_clear=lambda _: True, **query)
        assert plain.joints[0] == pytest.approx(joints, abs=1e-4)
        assert of_matrix.joints == pytest.approx(plain.joints, abs=1e-4)
        assert sifted.joints == pytest.approx(plain.joints, abs=1e-4)


@pytest.mark.parametrize("angle", [9.0, float("nan"), "up", None])
def test_a_joint_is_held_only_inside_its_limits(panda, nominal, angle):
    with pytest.raises(crisp_ik.JointError, match="panda_joint7"):
        nominal.solve_all(panda.forward(panda.home), held={"panda_joint7": angle})


def test_a_printed_command_can_be_pasted():
    arguments = Mount("tool0", "wrist cam (left)", np.eye(4)).transform_arguments()
    assert shlex.split(arguments)[-1] == "wrist cam (left)"


def test_without_pybullet_the_pandas_meshes_name_the_extra(tmp_path):
    code = "import sys; sys.modules['pybullet_data'] = None\nfrom crisp_ik.cli.main import main\n"
    code += "main('suggest -n 40 --floor 0.05 -o wanted.csv'.split())"
    assert ".[sim]" in run_python(code, tmp_path).stderr


def test_a_name_is_one_name_however_its_accent_is_stored(upright, tmp_path):
    lines = (TABLES / "monday.csv").read_text().splitlines()
    names = itertools.cycle(["cam\u00e9ra", "came\u0301ra"])
    rows = [f"{lines[0]},marker", *(f"{line},{next(names)}" for line in lines[1:])]
    (tmp_path / "named.csv").write_text("\n".join(rows), encoding="utf-8")
    ((rows, _),) = crisp_ik.read_setups(tmp_path / "named.csv", upright)
    assert rows.marker == "cam\u00e9ra"


def test_what_users_looked_for(panda):
    model, by_name = Model.nominal(panda), dict(zip(panda.joint_names, panda.home, strict=True))
    assert model.solve(panda.forward(panda.home), by_name).joints == pytest.approx(panda.home)
    elbow = Robot(panda.urdf, "panda_link4").forward(panda.home[:4])
    assert model.forward(panda.home, link="panda_link4") == pytest.approx(elbow)
    ball = crisp_ik.Obstacle("ball", crisp_ik.Sphere(0.01), panda.forward(panda.home)[:3])
    assert 0 < crisp_ik.CollisionChecker(panda).distance(panda.home) < 0.1
    assert crisp_ik.CollisionChecker(panda, obstacles=[ball]).distance(panda.home) == 0


def test_a_short_arm_comes_nearest_whatever_the_tolerance(panda):
    robot = Robot(panda.urdf, "panda_link5")
    model, start = Model.nominal(robot), panda.home[:5]
    target = robot.forward(start) + [0, 0.02, 0, 0, 0, 0, 0]
    wide = model.solve(target, start, orientation_tolerance=1.0)
    assert wide.orientation_error == pytest.approx(
        model.solve(target, start).orientation_error, abs=1e-4
    )
