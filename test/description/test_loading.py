"""Descriptions as makers publish them, with their packages, SRDF and limits."""

import shutil

import numpy as np
import pytest
from helpers import CASES, LIMIT, case_robot, worst_miss

import crisp_ik
from benchmarks.arms import chain_urdf
from benchmarks.independent import model_forward, urdf_forward
from crisp_ik import Model, Robot, UrdfError

XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="a">{}</robot>'
SIX = CASES / "arms" / "six.urdf"


@pytest.fixture(autouse=True)
def _no_workspace(monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)


def test_a_xacro_argument_is_given_or_named():
    assert case_robot("needs_argument.xacro", xacro_args={"reach": 0.7}).forward([0])[0] == 0.7
    with pytest.raises(UrdfError, match="--xacro-arg reach:=VALUE") as caught:
        case_robot("needs_argument.xacro")
    assert caught.value.argument == "reach"


def test_a_placeholder_default_is_named_as_the_missing_argument(tmp_path):
    (tmp_path / "a.xacro").write_text(
        XACRO.format(
            '<xacro:arg name="kind" default="x9"/><xacro:include filename="c/$(arg kind)/d.xacro"/>'
        )
    )
    with pytest.raises(UrdfError, match="--xacro-arg kind:="):
        Robot.from_urdf(tmp_path / "a.xacro")


def test_a_package_is_found_above_beside_in_a_workspace_or_by_path(tmp_path, monkeypatch):
    assert case_robot("my_arm-main/urdf/arm.xacro").forward([0])[0] == 0.4
    user = tmp_path / "a/b/c/d/src/cell/urdf"
    user.mkdir(parents=True)
    (user.parent / "package.xml").write_text("<package><name>cell</name></package>")
    arm = shutil.copy(CASES / "arms/my_arm-main/urdf/arm.xacro", user)
    with pytest.raises(UrdfError, match=r"package my_arm.*--package-path") as caught:
        Robot.from_urdf(arm)
    assert caught.value.package == "my_arm"
    assert Robot.from_urdf(arm, package_paths=[CASES]).dof == 1
    shutil.copytree(CASES / "arms/my_arm-main", tmp_path / "install/share/my_arm")
    with monkeypatch.context() as patch:
        patch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
        assert Robot.from_urdf(arm).dof == 1
    shutil.copytree(CASES / "arms/my_arm-main", user.parents[1] / "vendor" / "download")
    assert Robot.from_urdf(arm).dof == 1


def test_meshes_are_found_through_the_package_above(tmp_path):
    package = shutil.copytree(CASES / "arms/my_arm-main", tmp_path / "unpacked")
    shutil.copy(CASES / "arms/m.stl", package)
    text = (CASES / "arms/ascii_mesh.urdf").read_text().replace("m.stl", "package://my_arm/m.stl")
    (package / "urdf/arm.urdf").write_text(text)
    assert crisp_ik.CollisionChecker(Robot.from_urdf(package / "urdf/arm.urdf")).is_clear([0])


def test_soft_limits_narrow_the_range_where_they_are_given():
    robot, joints = case_robot("soft_limits.urdf"), [1.5, 0.2, 0.2, 0, 0.8, 0]
    assert (robot.upper[:2].tolist(), robot.lower[:2].tolist()) == ([1, 2], [-1, -2])
    assert abs(Model.nominal(robot).solve(robot.forward(joints), joints).joints[0]) <= 1


def test_moveits_joint_limits_are_kept_and_saved(tmp_path):
    (limits := tmp_path / "joint_limits.yaml").write_text(
        "joint_limits:\n"
        "  j1: {has_position_limits: true, min_position: !degrees -90, max_position: 9}\n"
        "  j2: {has_velocity_limits: true, max_velocity: 0.1, max_acceleration: 7}\n"
        "  j3: {has_acceleration_limits: true, max_acceleration: 0.2}\n"
    )
    Model.nominal(case_robot("six.urdf", joint_limits=limits)).save(tmp_path / "arm.npz")
    model = crisp_ik.load(tmp_path / "arm.npz")
    assert (model.lower[0], model.upper[0], model.robot.acceleration[1]) == (-np.pi / 2, 3, np.inf)
    motion = model.plan(model.forward([0, 0.3, 0.5, 0, 0.8, 0]), [0, 0.2, 0, 0, 0.8, 0])
    speed, acceleration = motion.trajectory.peaks()
    assert (speed[1] <= 0.1, acceleration[2] <= 0.2) == (True, True)


@pytest.mark.parametrize("option", ["srdf", "joint_limits"])
@pytest.mark.parametrize(
    "content", ["", "<robot", "joint_limits: {j1: 3}", "joint_limits: {x: {}}", "[" * 5000]
)
def test_a_damaged_file_is_named(tmp_path, option, content):
    (tmp_path / "bad.txt").write_text(content)
    with pytest.raises(UrdfError, match=r"bad\.txt"):
        case_robot("six.urdf", **{option: tmp_path / "bad.txt"})


def test_an_srdf_gives_the_chain_and_its_home(tmp_path):
    chain = '<group name="arm"><chain base_link="l1" tip_link="l6"/></group>'
    wrist = '<group name="wrist"><joint name="j4"/><joint name="j5"/><link name="l6"/></group>'
    state = '<group_state name="home" group="arm"><joint name="j2" value="0.5"/></group_state>'
    (srdf := tmp_path / "six.srdf").write_text(f'<robot name="six">{chain}{state}</robot>')
    robot = Robot.from_urdf(SIX, srdf=srdf)
    assert (robot.base, robot.tip, robot.home[0]) == ("l1", "l6", 0.5)
    srdf.write_text(f'<robot name="six">{chain}{wrist}</robot>')
    with pytest.raises(UrdfError, match="--group: arm, wrist"):
        Robot.from_urdf(SIX, srdf=srdf)
    assert Robot.from_urdf(SIX, srdf=srdf, group="wrist").joint_names == ("j4", "j5", "j6")


def test_the_tip_is_obvious_or_the_candidates_are_listed(panda):
    assert Robot(panda.urdf).tip == panda.tip
    assert Robot(chain_urdf(*[("revolute", LIMIT)] * 3)).tip == "l3"
    forked = chain_urdf(*[("revolute", LIMIT)] * 3).replace('parent link="l2"', 'parent link="l1"')
    with pytest.raises(UrdfError, match=r"--tip.*l2, l3"):
        Robot(forked)


def telescope():
    text = (CASES / "arms/telescope.urdf").read_text()
    return Robot(text.replace('<child link="l2"/>', '<child link="l2"/><mimic joint="j1"/>'))


@pytest.mark.parametrize(
    "robot", [case_robot("mimic.urdf"), telescope()], ids=["bars", "telescope"]
)
def test_mimic_joints_follow_in_solving_training_and_export(robot, tmp_path):
    assert (robot.dof, len(robot.axes)) == (3, 4)
    joints, others = robot.random_joints(60), robot.random_joints(200, 1)
    poses = urdf_forward(robot, others)
    assert worst_miss(robot.forward(others), poses) < 1e-12
    assert (
        worst_miss(urdf_forward(robot, Model.nominal(robot).solve_many(poses).joints), poses) < 2e-6
    )
    step = 1e-7 * np.array([1, 2, -1])
    moved = robot.forward(joints[0] + step) - robot.forward(joints[0])
    assert np.allclose(robot.jacobian(joints[0])[:3] @ step, moved[:3], atol=1e-12)

    real = robot.biased(0.005, 0.001)
    crisp_ik.train(robot, joints, real.forward(joints), time_ordered=True).save(tmp_path / "a.npz")
    model = crisp_ik.load(tmp_path / "a.npz")
    assert worst_miss(model_forward(model, others), real.forward(others)) < 2e-6
    assert model.plan(model.forward(np.linspace(others[0], others[0] / 2, 200)), others[0]).ok
    exported = crisp_ik.export_urdf(model).robot
    assert (exported.dof, exported.urdf.count("<mimic")) == (3, 1)
    assert worst_miss(exported.forward(others), real.forward(others)) < 1e-5
    assert crisp_ik.suggest(robot, 3).shape == (3, 3)


def test_a_mimic_joint_narrows_its_leader_and_stops_it_wrapping():
    follower = (
        '<origin xyz="1 0 0"/><axis xyz="0 0 1"/><mimic joint="j1" multiplier="-0.5" offset="0.1"/>'
    )
    urdf = chain_urdf(("continuous", '<axis xyz="0 0 1"/>'), ("revolute", LIMIT + follower))
    robot = Robot(urdf)
    assert np.allclose([robot.lower, robot.upper, robot.velocity], [[-3.8], [4.2], [2]])
    assert Model.nominal(robot).solve(robot.forward([4.0]), [-3.0]).joints == pytest.approx(
        [4.0], abs=1e-5
    )


def test_an_export_leaves_unmeasured_branches_where_they_were():
    robot = case_robot("torso.urdf")
    real = Robot(robot.urdf.replace("0.2 0 0.1", "0.2 0 0.105"), "tool")
    joints = robot.random_joints(60)
    exported = crisp_ik.export_urdf(crisp_ik.train(robot, joints, real.forward(joints))).robot
    assert worst_miss(exported.forward(joints), real.forward(joints)) < 1e-6
    before, after = (arm.tree.link_in_root("camera", {"lift": 0.2}) for arm in (robot, exported))
    assert np.abs(after - before).max() < 1e-6
