"""Rows whose frame or marker is not what it seems. All the files are made up."""

import pytest
from helpers import CASES

import crisp_ik

pytest.importorskip("cv2")
TOUCHED = [CASES / "touch_name_case" / name for name in ("corners.csv", "touches.csv")]
PANDA = ["--urdf", CASES / "touch_name_case" / "panda.urdf", "--tip", "tip"]
PANDA += ["--picture-size", "1280x720", "-o", "m.npz"]


def test_a_link_is_meant_whatever_its_letter_case(cli):
    cli("train", *TOUCHED, *PANDA)
    assert [each.marker for each in crisp_ik.load("m.npz").contents.setups] == ["camera", "tip"]


def test_touches_go_with_the_later_part_of_split_pictures(cli):
    cli("train", *TOUCHED, *PANDA, "--split-after", 8)
    contents = crisp_ik.load("m.npz").contents
    assert [each.frame for each in contents.setups] == ["board", "board", "frame_before_2"]
    assert len(contents.rows[-1]) == 8


def test_touches_of_a_new_tool_leave_the_camera_where_it_is(cli):
    folder = CASES / "new_tool_touches"
    cli(
        "train",
        folder / "views.csv",
        "--urdf",
        folder / "arm.urdf",
        "--tip",
        "tool0",
        "-o",
        "m.npz",
    )
    cli("register", "m.npz", folder / "touches.csv", "-o", "new.npz")
    before, after = crisp_ik.load("m.npz"), crisp_ik.load("new.npz")
    assert after.links["camera"] == pytest.approx(before.links["camera"])
    assert after.links[after.link][:3, 3] == pytest.approx((0.012, -0.008, 0.143), abs=0.002)
