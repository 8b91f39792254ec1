"""Loading a URDF into PyBullet, whatever its length and wherever its meshes are."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pybullet_data
import pytest
from helpers import LIMIT, worst_miss

from benchmarks.arms import chain_urdf
from crisp_ik import CollisionShapeError, Robot
from crisp_ik.sim.bullet import BulletRobot


def assert_same_arm(robot, **options):
    bullet, (joints,) = BulletRobot(robot, **options), robot.random_joints(1)
    bullet.place(dict(zip(robot.joint_names, joints, strict=True)))
    assert worst_miss(bullet.link_pose(robot.tip), robot.forward(joints)) < 1e-5


def test_a_urdf_longer_than_pybullets_line_buffer_arrives_whole():
    urdf = chain_urdf(*[("revolute", f'<origin xyz="0.125 0.25 0.375"/>{LIMIT}')] * 3)
    # The buffer's end moves through the joints' tags, names and numbers.
    for length in range(8191 - len(urdf), 8191 - urdf.index("<joint"), 13):
        assert_same_arm(Robot(urdf.replace('"test"', f'"test{"s" * length}"'), "l3"))


@pytest.mark.parametrize("name", ["Zoë's arm & co", "deep/" * 100], ids=["odd", "long"])
def test_meshes_load_from_any_folder(panda, tmp_path, name):
    folder = tmp_path / name
    shutil.copytree(Path(pybullet_data.getDataPath(), "franka_panda"), folder)
    urdf = panda.urdf.replace("package://pybullet_data/franka_panda/", "")
    (folder / "arm.urdf").write_text(urdf)
    assert_same_arm(Robot.from_urdf(folder / "arm.urdf", tip=panda.tip), visuals=True)


def test_a_urdf_that_pybullet_refuses_is_reported_with_its_reason(tmp_path, capfd):
    (mesh := tmp_path / "shell.step").touch()
    shape = f'<visual><geometry><mesh filename="{mesh}"/></geometry></visual>'
    urdf = chain_urdf(("revolute", LIMIT)).replace('name="l1"/>', f'name="l1">{shape}</link>')
    with pytest.raises(CollisionShapeError, match=r"invalid mesh filename extension.*l1"):
        BulletRobot(Robot(urdf, "l1"), visuals=True)
    assert capfd.readouterr().out == ""


def test_loading_from_several_threads_gives_standard_output_back(panda, capfd):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(BulletRobot, [panda] * 12))
    os.write(1, b"still here")
    assert "still here" in capfd.readouterr().out
