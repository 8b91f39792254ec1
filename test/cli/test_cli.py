import csv
import json
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from helpers import CASES, case_robot, mean_miss, worst_miss

import crisp_ik
from crisp_ik.data.table import read_joints, read_table, write_table
from crisp_ik.files import shipped, shipped_model
from crisp_ik.poses import POSE_FIELDS

ARM = ("--urdf", shipped("resource/panda.urdf"), "--tip", "panda_grasptarget")


@pytest.mark.parametrize(("method", "region"), [("hybrid", ()), ("crisp", ("--around",))])
def test_sample_train_evaluate_solve_info(cli, panda, method, region):
    for name, seed in (("data.csv", 0), ("test.csv", 1)):
        cli("sample", "-n", 120, "-o", name, "--joint-bias", 1, "--seed", seed, *region)
    summary = cli("train", "data.csv", *ARM, "--method", method, "-o", "arm.npz")
    assert "Held-out error (20 rows)" in summary
    figures = json.loads(cli("evaluate", "arm.npz", "test.csv", "--json", "--report", "report.png"))
    assert figures["urdf_rms_mm"] > 10 > 1 > figures["model_rms_mm"]
    assert matplotlib.image.imread("report.png").std() > 0.05
    assert json.loads(cli("info", "arm.npz", "--json"))["method"] == method
    assert "panda_joint4: -3.0718 to -0.0698" in cli("info", "arm.npz")

    poses = read_table("data.csv", panda).poses[:20]
    write_table("poses.csv", POSE_FIELDS, poses)
    cli("solve", "arm.npz", "poses.csv", "-o", "joints.csv")
    assert (
        mean_miss(panda.biased(np.radians(1)).forward(read_joints("joints.csv", panda)), poses)
        < 1e-3
    )


def test_a_failed_pose_gets_no_joints(cli):
    Path("poses.csv").write_text("x,y,z\n0.4,0,0.4\n4,0,0\n")
    assert "row 2 is unreachable" in cli(
        "solve", shipped_model("hybrid"), "poses.csv", "-o", "out.csv", code=3
    )
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(row["status"], bool(row["panda_joint1"])) for row in rows] == [
        ("solved", True),
        ("unreachable", False),
    ]


@pytest.mark.parametrize(
    ("joint_factor", "length_factor", "wrong", "right"),
    [
        (180 / np.pi, 1, (), ("--joint-unit", "deg")),
        (1, 1e3, (), ("--length-unit", "mm")),
        (1, 1, ("--joint-unit", "deg"), ("--joint-unit", "rad")),
        (1, 1, ("--length-unit", "mm"), ("--length-unit", "m")),
    ],
)
def test_wrong_units_stop_and_name_the_option(
    cli, panda, joint_factor, length_factor, wrong, right
):
    joints = panda.random_joints(30)
    rows = np.hstack([joint_factor * joints, length_factor * panda.forward(joints)[:, :3]])
    write_table("data.csv", [*panda.joint_names, *"xyz"], rows)
    assert right[0] in cli("train", "data.csv", "-o", "arm.npz", *wrong, code=1)
    assert not Path("arm.npz").exists()
    assert right[0] in cli("evaluate", shipped_model("hybrid"), "data.csv", *wrong, code=1)
    assert "Saved" in cli("train", "data.csv", "-o", "arm.npz", *right)


def test_a_wrong_quaternion_order_stops(cli, panda):
    joints = panda.random_joints(30)
    write_table(
        "data.csv",
        [*panda.joint_names, *"xyz", "qw", "qx", "qy", "qz"],
        np.hstack([joints, panda.forward(joints)]),
    )
    assert "quaternion's columns" in cli("train", "data.csv", "-o", "arm.npz", code=1)


def test_outliers_are_listed_with_their_lines(cli, panda):
    joints = panda.random_joints(40)
    rows = np.hstack([joints, panda.forward(joints)])
    rows[9, 7] += 0.02
    write_table("data.csv", [*panda.joint_names, *POSE_FIELDS], rows)
    assert "Outliers, by data row from 1: 10 (line 11)\n" in cli(
        "train", "data.csv", "-o", "arm.npz"
    )


def test_fixed_point_files(cli, panda):
    held, files = crisp_ik.Model.nominal(panda.biased(0.005)), []
    for index, point in enumerate([(0.4, 0, 0.2), (0.45, 0, 0.2), (0, 0.5, 0.4), (0, 0.5, 0.45)]):
        (path := Path(f"place{index // 2}", f"hole{index}.csv")).parent.mkdir(exist_ok=True)
        np.savetxt(
            path,
            held.solve_many([point] * 20, panda.random_joints(20, index)).joints,
            delimiter=",",
        )
        files += ["--fixed-point", path]
    cli(
        "train",
        *files,
        "--spacing",
        0.05,
        "--distance",
        files[1],
        files[5],
        np.sqrt(0.45),
        "-o",
        "arm.npz",
    )
    assert len(crisp_ik.load("arm.npz").contents.data.distances) == 3
    assert json.loads(cli("evaluate", "arm.npz", *files[:2], "--json"))["model_mean_mm"] < 0.01
    assert "--distance takes" in cli(
        "train", *files, "--distance", "a", "b", 1, "-o", "arm.npz", code=1
    )


def test_odd_names_stay_text_in_an_export_and_a_report(cli, panda):
    odd = panda.urdf.replace('"panda_joint2"', '"$\\frac{&lt;b&gt;$ &amp; &quot;"').replace(
        '"panda"', '"$\\bad$"'
    )
    Path("odd.urdf").write_text(odd)
    arm = ("--urdf", "odd.urdf", "--tip", panda.tip)
    cli("sample", "-n", 30, "-o", "data.csv", "--joint-bias", 1, *arm)
    cli("train", "data.csv", "-o", "arm.npz", *arm)
    cli("evaluate", "arm.npz", "data.csv", "--report")
    assert "a URDF cannot carry" in cli("export-urdf", "arm.npz", "-o", "fitted.urdf")
    assert crisp_ik.Robot.from_urdf("fitted.urdf", panda.tip).joint_names[1] == '$\\frac{<b>$ & "'


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("info", "absent.npz"), "cannot open the model file absent.npz"),
        (("train", "absent.csv", "-o", "a.npz"), "cannot read absent.csv"),
        (("train", "-o", "a.npz"), "give either"),
        (("train", "data.csv", "-o", "absent/a.npz"), "folder is missing"),
        (("train", "data.csv", "-o", "data.csv"), "also an input"),
        (
            ("train", "data.csv", "-o", "a.npz", "--urdf", "arm.urdf"),
            "cannot read the URDF arm.urdf",
        ),
        (("train", "data.csv", "-o", "a.npz", "--exact"), "no setting 'exact'"),
        (("sample", "-n", "0", "-o", "a.csv"), "positive"),
        (("export-urdf", shipped_model("crisp"), "-o", "a.urdf"), "only a hybrid"),
        (("evaluate", shipped_model("hybrid"), "data.csv", "--report", "a.doc"), "must end in"),
    ],
)
def test_mistakes_get_a_message(cli, words, complaint):
    cli("sample", "-n", 12, "-o", "data.csv")
    assert complaint in cli(*words, code=1)


def test_a_urdf_is_solved_with_no_model(cli):
    robot = case_robot("six.urdf")
    write_table("poses.csv", POSE_FIELDS, poses := robot.forward(robot.random_joints(5)))
    cli("solve", CASES / "arms" / "six.urdf", "poses.csv", "-o", "joints.csv")
    assert worst_miss(robot.forward(read_joints("joints.csv", robot)), poses) < 2e-6
    assert "1 joints from l0 to tool" in cli(
        "info", CASES / "arms" / "needs_argument.xacro", "--xacro-arg", "reach:=1"
    )
