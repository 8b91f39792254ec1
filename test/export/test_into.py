"""A calibration in other descriptions of the same arm, and in makers' files."""

import numpy as np
import pytest
import yaml
from helpers import CASES, worst_miss
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from crisp_ik import Robot
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.urdf_text import with_elements, with_origins
from crisp_ik.export.changes import changes_for
from crisp_ik.poses import rigid
from crisp_ik.trainer.mount import Mount

UR_NAMES = ["shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3"]
GRIPPER = """<!-- the user's own -->
<link name="finger"/><joint name="finger_joint" type="prismatic"><parent link="{0}tool"/>
<child link="finger"/><limit lower="0" upper="0.04" velocity="1" effort="1"/></joint>
<ros2_control name="arm" type="system"><joint name="{0}joint1"><state_interface name="position"/>
</joint></ros2_control>"""
MACRO = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
<xacro:macro name="turning" params="name parent child xyz roll">
  <link name="${child}"/>
  <joint name="${name}" type="revolute"><parent link="${parent}"/><child link="${child}"/>
    <origin xyz="${xyz}" rpy="${roll} 0 0"/><axis xyz="0 0 1"/>
    <limit lower="-6.28" upper="6.28" velocity="2" effort="9"/></joint>
</xacro:macro>
<xacro:macro name="arm" params="p">
  <link name="${p}link0"/>JOINTS<link name="${p}tool"/>
  <joint name="${p}flange" type="fixed"><parent link="${p}link6"/><child link="${p}tool"/>
    <origin xyz="0 0 0.0922"/></joint>
</xacro:macro></robot>"""
CELL = """<robot name="cell" xmlns:xacro="http://www.ros.org/wiki/xacro">
<xacro:arg name="prefix" default="a_"/><xacro:arg name="height" default="0.7"/>
<xacro:include filename="parts/arm.xacro"/><xacro:arm p="$(arg prefix)"/><link name="world"/>
<joint name="stand" type="fixed"><parent link="world"/><child link="$(arg prefix)link0"/>
<origin xyz="0 0 $(arg height)"/></joint></robot>"""


def trained(robot):
    tool = robot.tree.path(robot.tip)[-1]
    true_arm = robot.biased(0.004, 0.0006)
    bent_tool = {tool.name: tool.origin @ rigid([0.002, -0.001, 0.003])}
    true_arm = true_arm.changed(urdf=with_origins(true_arm.urdf, bent_tool))
    joints = robot.random_joints(40)
    poses = true_arm.forward(joints)
    return true_arm, crisp_ik.train(robot, joints, poses, frame=robot.base, marker=robot.tip)


@pytest.fixture(scope="module")
def ur10():
    return trained(arms.ur10())


def prefixed(urdf, prefix):
    for word in ("link", "joint", "tool", "flange"):
        urdf = urdf.replace(f'="{word}', f'="{prefix}{word}')
    return urdf


def assert_is_the_true_arm(robot, true_arm):
    joints = true_arm.random_joints(50, 5)
    assert worst_miss(robot.forward(joints), true_arm.forward(joints)) < 2e-5


def test_a_cell_keeps_all_but_the_arms_origins_and_can_be_calibrated_again(ur10, cli, tmp_path):
    true_arm, model = ur10
    model.save("arm.npz")
    (tmp_path / "cell.urdf").write_text(
        with_elements(prefixed(model.robot.urdf, "r_"), GRIPPER.format("r_"))
    )
    cli("export-urdf", "arm.npz", "--into", "cell.urdf", "-o", "once.urdf")
    cli("export-urdf", "arm.npz", "--into", "once.urdf", "-o", "twice.urdf")
    assert GRIPPER.format("r_") in (tmp_path / "once.urdf").read_text()
    for name in ("once.urdf", "twice.urdf"):
        assert_is_the_true_arm(Robot.from_urdf(name, "r_tool"), true_arm)


def test_another_arm_is_refused_and_one_of_two_must_be_named(ur10, cli, tmp_path):
    true_arm, model = ur10
    model.save("arm.npz")
    (tmp_path / "other.urdf").write_text(arms.ur5e().urdf)
    refusal = cli("export-urdf", "arm.npz", "--into", "other.urdf", "-o", "out.urdf", code=1)
    assert "ur5e is another arm than the model's ur10: it has joint" in refusal
    left, right = (prefixed(model.robot.urdf, side) for side in ("l_", "r_"))
    beside = '<joint name="j" type="fixed"><parent link="l_link0"/><child link="r_link0"/></joint>'
    inner = right.partition(">")[2].removesuffix("</robot>")
    (tmp_path / "two.urdf").write_text(with_elements(left, inner + beside))
    command = "export-urdf", "arm.npz", "--into", "two.urdf", "-o", "out.urdf"
    assert "--joint-prefix l_ or --joint-prefix r_" in cli(*command, code=1)
    assert not (tmp_path / "out.urdf").exists()
    cli(*command, "--joint-prefix", "r_")
    assert_is_the_true_arm(Robot.from_urdf("out.urdf", "r_tool", "r_link0"), true_arm)
    assert_is_the_true_arm(Robot.from_urdf("out.urdf", "l_tool"), model.robot)


def test_a_xacro_keeps_its_arguments(ur10, cli, tmp_path):
    true_arm, model = ur10
    model.save("arm.npz")
    calls = [
        f'<xacro:turning name="${{p}}joint{n}" parent="${{p}}link{n - 1}" child="${{p}}link{n}" '
        f'xyz="{" ".join(map(str, axis.origin[:3, 3]))}" '
        f'roll="{Rotation.from_matrix(axis.origin[:3, :3]).as_rotvec()[0]}"/>'
        for n, axis in enumerate(model.robot.axes, 1)
    ]
    (tmp_path / "parts").mkdir()
    (tmp_path / "out").mkdir()
    (tmp_path / "parts" / "arm.xacro").write_text(MACRO.replace("JOINTS", "".join(calls)))
    (tmp_path / "cell.xacro").write_text(CELL)
    cli("export-urdf", "arm.npz", "--into", "cell.xacro", "-o", "out/cell.xacro")
    given = {"prefix": "b_", "height": 0.2}
    robot = Robot.from_urdf("out/cell.xacro", "b_tool", "b_link0", xacro_args=given)
    assert robot.tree.joints["stand"].origin[2, 3] == 0.2
    assert_is_the_true_arm(robot, true_arm)


def origin_of(entry):
    turn = Rotation.from_euler("xyz", [entry["roll"], entry["pitch"], entry["yaw"]])
    return rigid([entry["x"], entry["y"], entry["z"]], turn)


def test_a_urs_file_has_the_joints_and_its_hash_and_says_what_is_left_out(cli, tmp_path):
    urdf = arms.ur10().urdf
    for number, name in enumerate(UR_NAMES, 1):
        urdf = urdf.replace(f'"joint{number}"', f'"{name}_joint"')
    true_arm, model = trained(Robot(urdf, "tool"))
    model.save("arm.npz")
    (tmp_path / "factory.yaml").write_text("kinematics:\n  hash: calib_123\n")
    said = cli("export-urdf", "arm.npz", "--maker", "ur", "--into", "factory.yaml", "-o", "k.yaml")
    *entries, hashed = yaml.safe_load((tmp_path / "k.yaml").read_text())["kinematics"].values()
    origins = dict(zip(model.robot.axis_names, map(origin_of, entries), strict=True))
    loaded = Robot(with_origins(urdf, origins), "tool")
    joints = true_arm.random_joints(50)
    left = worst_miss(loaded.forward(joints)[:, :3], true_arm.forward(joints)[:, :3])
    assert hashed == "calib_123"
    assert f"the tool's correction of {1e3 * left:.2f} mm" in said
    refusal = cli("export-urdf", "arm.npz", "--maker", "franka", "-o", "k.yaml", code=1)
    assert "ur10 is not an arm of franka's" in refusal


def test_frankas_file_carries_the_tool_too(panda, cli, tmp_path):
    true_arm, model = trained(panda)
    model.save("arm.npz")
    cli("export-urdf", "arm.npz", "--maker", "franka", "-o", "k.yaml")
    entries = yaml.safe_load((tmp_path / "k.yaml").read_text())
    origins = {f"panda_{name}": origin_of(each["kinematic"]) for name, each in entries.items()}
    assert_is_the_true_arm(panda.changed(urdf=with_origins(panda.urdf, origins)), true_arm)


def test_a_drawn_bracket_is_fitted_and_moved_by_its_root(cli):
    case = CASES / "optical_frame_in_urdf"
    optical = "camera_color_optical_frame"
    arm = "--urdf", case / "arm.urdf", "--tip", "tool0"
    assert "moves its bracket" in cli(
        "train", case / "views.csv", *arm, "--marker", optical, "-o", "m.npz"
    )
    cli("export-urdf", "m.npz", "-o", "out.urdf")
    drawn, fitted = (Robot.from_urdf(path, optical) for path in (case / "arm.urdf", "out.urdf"))
    assert list(fitted.tree.links) == list(drawn.tree.links)
    assert np.allclose(fitted.tree.path(optical)[-1].origin, drawn.tree.path(optical)[-1].origin)
    mount = fitted.tree.fixed_to("tool0")[optical][:3, 3]
    assert np.linalg.norm(mount - [0.05, -0.03, 0.06]) < 1.5e-3
    joints = crisp_ik.read_joints(case / "views.csv", drawn)
    by_model = crisp_ik.load("m.npz").forward(joints, frame=drawn.base, link=optical)
    assert worst_miss(by_model[:, :3], fitted.forward(joints)[:, :3]) < 1e-3


@pytest.mark.parametrize("has_the_root", [False, True])
def test_a_drivers_own_frames_get_no_second_parent(has_the_root):
    robot = arms.ur10()
    step = rigid([0, 0.015, 0], Rotation.from_euler("xyz", [-np.pi / 2, 0, -np.pi / 2]))
    published = {
        "camera_color_optical_frame": ("camera_color_frame", step),
        "camera_color_frame": ("camera_link", rigid([0.001, 0, 0])),
        "camera_link": ("tool", rigid([0.05, 0, 0])),
    }
    urdf = robot.urdf
    if has_the_root:
        urdf = with_elements(urdf, Mount("tool", "camera_link", rigid([0.05, 0, 0])).urdf())
    frames = CameraFrames.among("camera_color_optical_frame", published, Robot(urdf, "tool").tree)
    mount = Mount("tool", frames.optical, rigid([0.06, 0.01, 0.02]), (), frames)
    tree = Robot(changes_for(urdf, robot, robot, [mount]).applied_to(urdf), "tool").tree
    assert set(tree.links) - set(robot.tree.links) == {"camera_link"}
    through_tf = tree.fixed_to("tool")["camera_link"] @ rigid([0.001, 0, 0]) @ step
    assert np.allclose(through_tf, mount.pose, atol=1e-6)
