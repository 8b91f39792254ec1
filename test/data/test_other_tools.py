"""Files that other tools wrote. All of them are made up."""

from pathlib import Path

import numpy as np
import pytest
from helpers import CASES

import crisp_ik
from crisp_ik.poses import to_matrices

MOUNT = (0.05, -0.03, 0.06)
PICTURES = "--picture-size 1280x720"


def trained(cli, folder, words, urdf="arm.urdf --tip tool0"):
    given = f"train {words} --urdf {urdf} -o m.npz".split()
    cli(*(CASES / folder / w if (CASES / folder / w).is_file() else w for w in given))
    return crisp_ik.load("m.npz")


@pytest.mark.parametrize("option", ["", "--base base", "--flange-frame base"])
def test_a_pendants_poses_are_in_the_controllers_frame(cli, option):
    model = trained(cli, "controller_base_frame", f"board.csv --joints pendant.csv {option}")
    assert model.robot.base == "base_link"
    assert model.frames[model.frame][0, 3] == pytest.approx(1.15, abs=0.01)


def test_a_controllers_frame_may_be_raised(cli):
    pytest.importorskip("cv2")
    words = f"raised_corners.csv {PICTURES}"
    model = trained(cli, "controller_base_frame", words, "raised.urdf --tip tool0")
    assert abs(model.frames["board"][2, 3]) < 0.1


@pytest.mark.parametrize(
    ("words", "urdf"),
    [
        ("samples.yaml", "arm.urdf --tip tool0"),
        ("both.csv --prefix target_", "arm.urdf --tip tool0"),
        ("seven_board.csv --joints seven_flange.csv --terms frames", "seven.urdf --tip tip"),
        ("seven_board.csv --joints seven_flange.csv", "seven.urdf --tip tip"),
    ],
)
def test_hand_eye_samples_need_no_joints(cli, words, urdf):
    model = trained(cli, "hand_eye_samples", words, urdf)
    assert model.links["camera"][:3, 3] == pytest.approx(MOUNT, abs=0.003)


def test_flange_poses_at_one_point_give_the_tool(cli):
    model = trained(cli, "new_tool_touches", "--fixed-point touches_flange.csv --marker tcp")
    assert model.links["tcp"][:3, 3] == pytest.approx((0.012, -0.008, 0.143), abs=0.002)


def test_kalibrs_lens_is_read(tmp_path):
    path = CASES / "kalibr_lens" / "camchain.yaml"
    lens = crisp_ik.read_lens(path)
    assert (lens.width, lens.is_fisheye, *lens.values[:4]) == (1280, True, 401, 401, 644, 361)
    (tmp_path / "omni.yaml").write_text(path.read_text().replace("pinhole", "omni"))
    with pytest.raises(crisp_ik.DataError, match="omni"):
        crisp_ik.read_lens(tmp_path / "omni.yaml")


def test_a_corner_with_no_pixel_is_one_that_was_not_seen(cli):
    pytest.importorskip("cv2")
    lines = (CASES / "kalibr_lens" / "corners.csv").read_text().splitlines()
    lines[3] = lines[3].rsplit(",", 2)[0] + ",,"
    Path("gap.csv").write_text("\n".join(lines))
    model = trained(cli, "kalibr_lens", "gap.csv --camera-info camchain.yaml")
    assert model.links["camera"][:3, 3] == pytest.approx(MOUNT, abs=0.003)


@pytest.mark.parametrize("convention", ["standard", "modified"])
def test_a_dh_table_becomes_a_urdf(cli, convention):
    table = CASES / "dh_table" / "dh.csv"
    cli("urdf-from-dh", table, "--convention", convention, "-o", "arm.urdf")
    joints = np.array([0.3, -0.5, 0.7, 0.2, -0.9, 1.1])
    expected = np.eye(4)
    for (a, alpha, d, theta), q in zip(
        np.loadtxt(table, delimiter=",", skiprows=1), joints, strict=True
    ):
        about_z = to_matrices(
            np.array([0, 0, d, 0, 0, np.sin((theta + q) / 2), np.cos((theta + q) / 2)])
        )
        about_x = to_matrices(np.array([a, 0, 0, np.sin(alpha / 2), 0, 0, np.cos(alpha / 2)]))
        expected = expected @ (about_z @ about_x if convention == "standard" else about_x @ about_z)
    robot = crisp_ik.Robot.from_urdf("arm.urdf")
    assert to_matrices(robot.forward(joints)) == pytest.approx(expected, abs=1e-7)


def test_a_dh_table_in_degrees_is_noticed(cli):
    Path("dh.csv").write_text("a,alpha,d\n0,90,0.1\n0.4,0,0\n")
    words = "urdf-from-dh", "dh.csv", "--convention", "standard", "-o", "arm.urdf"
    assert "--angle-unit deg" in cli(*words, code=1)
    assert "[0.4, 0.0, 0.1]" in cli(*words, "--angle-unit", "deg")


@pytest.mark.parametrize("order", ["C", "F"])
def test_rows_of_sixteen_numbers_are_matrices(panda, tmp_path, order):
    poses = panda.forward(panda.random_joints(5))
    np.savetxt(tmp_path / "poses.txt", [each.ravel(order) for each in to_matrices(poses)])
    read = crisp_ik.read_poses(tmp_path / "poses.txt")
    assert to_matrices(read) == pytest.approx(to_matrices(poses))


def test_one_numbered_marker_is_a_point(panda, tmp_path):
    joints = panda.random_joints(5)
    rows = np.hstack([joints, panda.forward(joints)[:, :3]])
    header = ",".join([*(f"{name}.pos" for name in panda.joint_names), "x1,y1,z1"])
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header=header, comments="")
    table = crisp_ik.read_table(tmp_path / "rows.csv", panda)
    assert np.hstack([table.joints, table.poses]) == pytest.approx(rows)
