from pathlib import Path

import numpy as np
import pybullet_data
import pytest
from helpers import LIMIT, worst_miss
from scipy.spatial.transform import Rotation

from benchmarks.arms import chain_robot, chain_urdf, random_robot
from benchmarks.independent import urdf_forward
from crisp_ik import JointError, Robot, UrdfError
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.poses import pose_difference, rigid
from crisp_ik.sim.bullet import pybullet


@pytest.mark.parametrize(
    ("file", "tip"),
    [
        ("franka_panda/panda.urdf", "panda_grasptarget"),
        ("kuka_iiwa/model.urdf", "lbr_iiwa_link_7"),
        ("xarm/xarm6_robot.urdf", "link6"),
    ],
)
def test_forward_agrees_with_pybullet(file, tip):
    path = Path(pybullet_data.getDataPath(), file)
    robot = Robot.from_urdf(path, tip)
    world = {"physicsClientId": pybullet.connect(pybullet.DIRECT)}
    body = pybullet.loadURDF(str(path), useFixedBase=True, **world)
    joints = [
        pybullet.getJointInfo(body, i, **world) for i in range(pybullet.getNumJoints(body, **world))
    ]
    index = {name.decode(): info[0] for info in joints for name in (info[1], info[12])}
    for q in robot.random_joints(25):
        for name, position in zip(robot.joint_names, q, strict=True):
            pybullet.resetJointState(body, index[name], position, **world)
        state = pybullet.getLinkState(body, index[tip], computeForwardKinematics=True, **world)
        assert worst_miss(robot.forward(q), [*state[4], *state[5]]) < 1e-6


def test_the_shipped_panda_is_pybullets_with_the_makers_limits(panda):
    theirs = Robot.from_urdf(
        Path(pybullet_data.getDataPath(), "franka_panda/panda.urdf"), panda.tip
    )
    joints = panda.random_joints(20)
    assert worst_miss(panda.forward(joints), theirs.forward(joints)) < 1e-9
    assert panda.base == "panda_link0"
    assert panda.upper.tolist() == [2.8973, 1.7628, 2.8973, -0.0698, 2.8973, 3.7525, 2.8973]


@pytest.mark.parametrize("seed", range(8))
def test_forward_and_jacobian_of_random_chains(seed):
    robot = random_robot(seed, seed + 1)
    joints = robot.random_joints(10)
    assert worst_miss(robot.forward(joints), urdf_forward(robot, joints)) < 1e-12
    for joint, step in enumerate(1e-6 * np.eye(robot.dof)):
        slope = (
            pose_difference(robot.chain.forward(joints - step), robot.chain.forward(joints + step))
            / 2e-6
        )
        assert np.allclose(robot.jacobian(joints)[:, :, joint], slope, atol=1e-7)


def test_bias_is_the_papers(panda):
    joints = panda.random_joints(5)
    assert worst_miss(panda.biased(0.05).forward(joints), panda.forward(joints + 0.05)) < 1e-11
    shifts = [
        b.origin[:3, 3] - a.origin[:3, 3]
        for a, b in zip(panda.joints, panda.biased(link_bias=0.03).joints, strict=True)
    ]
    assert np.allclose(np.abs(shifts), 0.03)
    assert set(np.sign(shifts).ravel()) == {-1, 1}


def test_a_base_part_way_along_the_chain(panda):
    assert Robot(panda.urdf, "panda_link7", "panda_link4").joint_names == panda.joint_names[4:]


def test_urdf_defaults_are_x_and_zeros():
    robot = chain_robot(("revolute", LIMIT), ("fixed", '<origin xyz="0 1 0"/>'))
    assert worst_miss(robot.forward([np.pi / 2]), [0, 0, 1, 1, 0, 0, 1]) < 1e-12


@pytest.mark.parametrize("axis", [(0, 0, -1), (0, 0, 5), (-1, 2, 0.5)])
def test_an_axis_keeps_its_sign_and_is_normalised(axis):
    robot = chain_robot(("revolute", '<axis xyz="{} {} {}"/>'.format(*axis) + LIMIT))
    turn = Rotation.from_rotvec(0.7 * np.array(axis) / np.linalg.norm(axis))
    assert worst_miss(robot.forward([0.7]), [0, 0, 0, *turn.as_quat()]) < 1e-12


@pytest.mark.parametrize(
    ("joint", "complaint"),
    [
        (("revolute", LIMIT + '<mimic joint="j9"/>'), "'j2' is a mimic of 'j9'"),
        (("revolute", LIMIT + '<mimic joint="j2"/>'), "form a loop"),
        (("floating", ""), "'j2' is floating"),
        (("hinge", ""), "unknown type 'hinge'"),
        (("revolute", ""), "'j2' has no <limit>"),
        (("revolute", '<limit lower="1" upper="0"/>'), "lower limit 1.0 is above"),
        (("revolute", LIMIT + '<axis xyz="0 0 0"/>'), "zero axis"),
        (("fixed", '<origin xyz="0,1 0 0"/>'), "must be 3 number"),
        (("fixed", '<origin rpy="nan 0 0"/>'), "must be 3 number"),
    ],
)
def test_a_bad_joint_is_named(joint, complaint):
    with pytest.raises(UrdfError, match=complaint):
        chain_robot(("revolute", LIMIT), joint)


def test_bad_descriptions_name_their_cause(panda, tmp_path):
    loop = chain_urdf(("fixed", ""), ("fixed", "")).replace(
        '<parent link="l0"', '<parent link="l2"'
    )
    for make, complaint in (
        (lambda: Robot(panda.urdf, "hand"), "links are panda_link0, panda_link1"),
        (lambda: Robot(panda.urdf, "panda_link8", "panda_hand"), "no joint moves between"),
        (lambda: Robot(panda.urdf[:500], panda.tip), "not valid XML"),
        (lambda: Robot("<sdf/>", "tip"), "root element is <sdf>"),
        (lambda: Robot(loop, "l2"), "form a loop"),
        (lambda: Robot.from_urdf(tmp_path / "none.urdf", "tip"), "No such file"),
    ):
        with pytest.raises(UrdfError, match=complaint):
            make()
    with pytest.raises(JointError, match="must hold 7 values"):
        panda.forward([0.0] * 6)


def test_xacro_is_expanded(tmp_path):
    urdf = chain_urdf(("prismatic", '<origin xyz="${2 * reach} 0 0"/>' + LIMIT))
    header = (
        'xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:property name="reach" value="0.25"/>'
    )
    (path := tmp_path / "arm.urdf.xacro").write_text(urdf.replace('"test">', f'"test" {header}'))
    assert Robot.from_urdf(path, "l1").forward([0.1])[0] == pytest.approx(0.6)
    path.write_text(path.read_text().replace("2 * reach", "missing"))
    with pytest.raises(UrdfError, match="missing"):
        Robot.from_urdf(path, "l1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_urdf_encodings(tmp_path, encoding):
    declared = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>'
    text = declared + chain_urdf(("revolute", LIMIT)).replace("j1", "\xe9paule")
    (path := tmp_path / "arm.urdf").write_text(text, encoding=encoding)
    assert Robot.from_urdf(path, "l1").biased(0.1).joint_names == ("\xe9paule",)


@pytest.mark.parametrize("pitch", [0.3, np.pi / 2, -np.pi / 2 + 1e-9])
def test_origins_are_written_exactly_even_at_gimbal_lock(pitch):
    origin = rigid([1, 2, 3], Rotation.from_euler("xyz", [0.4, pitch, -2.0]))
    edited = with_origins(chain_urdf(("revolute", LIMIT)), {"j1": origin})
    assert np.allclose(Robot(edited, "l1").joints[0].origin, origin, atol=1e-11, rtol=0)
