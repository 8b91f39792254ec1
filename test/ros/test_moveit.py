import numpy as np
import pytest
from helpers import worst_miss
from rig import Code

from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.ros.messages import pose_message, pose_values

msg = pytest.importorskip("moveit_msgs.msg", reason="moveit_msgs is not installed")
srv = pytest.importorskip("moveit_msgs.srv")
TARGET = pose_message(PANDA_WORK_POSE, "")


def state(**positions):
    robot_state = msg.RobotState()
    robot_state.joint_state.name = list(positions)
    robot_state.joint_state.position = list(positions.values())
    return robot_state


def joint_range(name, position, tolerance):
    constraint = msg.JointConstraint(
        joint_name=name, position=position, tolerance_above=tolerance, tolerance_below=tolerance
    )
    return msg.Constraints(joint_constraints=[constraint])


def compute_ik(system, **fields):
    request = msg.PositionIKRequest(**{"group_name": "panda_arm", "pose_stamped": TARGET} | fields)
    response = system.call(
        srv.GetPositionIK, "compute_ik", srv.GetPositionIK.Request(ik_request=request)
    )
    solution = response.solution.joint_state
    return response.error_code, dict(zip(solution.name, solution.position, strict=True))


def test_defaults_and_a_partial_state(system, panda):
    system.pause(0.3)
    for fields in (
        {},
        {"pose_stamped": pose_message([0] * 7, ""), "pose_stamped_vector": [TARGET]},
        {"avoid_collisions": True},
    ):
        error, joints = compute_ik(system, robot_state=state(panda_finger_joint1=0.03), **fields)
        arm = [joints[name] for name in panda.joint_names]
        assert (error.val, joints["panda_finger_joint1"], joints["panda_finger_joint2"]) == (
            1,
            0.03,
            0.03,
        )
        assert worst_miss(panda.forward(arm), PANDA_WORK_POSE) < 2e-6
        assert np.abs(np.subtract(arm, PANDA_HOME)).max() < 0.7


def test_a_link_fixed_to_the_tip_and_joint_constraints(system, panda):
    _, joints = compute_ik(
        system, ik_link_name="panda_hand", constraints=joint_range("panda_joint1", 1.0, 0.1)
    )
    assert 0.9 <= joints["panda_joint1"] <= 1.1
    assert panda.forward([joints[name] for name in panda.joint_names])[2] == pytest.approx(
        0.245, abs=1e-5
    )


def test_what_cannot_be_honoured_is_refused_by_name(system):
    far = pose_message((3, 0, 0, 1, 0, 0, 0), "")
    instant = type(msg.PositionIKRequest().timeout)(nanosec=1)
    for fields, code, complaint in (
        ({"group_name": "leg"}, Code.INVALID_GROUP_NAME, "'leg'"),
        (
            {"pose_stamped": pose_message(PANDA_WORK_POSE, "moon")},
            Code.FRAME_TRANSFORM_FAILURE,
            "'moon'",
        ),
        ({"ik_link_name": "panda_link3"}, Code.INVALID_LINK_NAME, "'panda_link3'"),
        ({"robot_state": state(elbow=0.0)}, Code.INVALID_ROBOT_STATE, "'elbow'"),
        ({"pose_stamped": far}, Code.NO_IK_SOLUTION, "unreachable"),
        ({"pose_stamped": far, "timeout": instant}, Code.TIMED_OUT, "timed out"),
        (
            {"pose_stamped_vector": [TARGET, TARGET]},
            Code.INVALID_GOAL_CONSTRAINTS,
            "several targets",
        ),
        (
            {"constraints": joint_range("panda_joint4", 1.0, 0.1)},
            Code.INVALID_GOAL_CONSTRAINTS,
            "panda_joint4",
        ),
        (
            {"constraints": msg.Constraints(position_constraints=[msg.PositionConstraint()])},
            Code.INVALID_GOAL_CONSTRAINTS,
            "position_constraints",
        ),
    ):
        error, joints = compute_ik(system, **fields)
        assert (error.val, joints) == (code, {})
        assert complaint in getattr(error, "message", complaint)  # Humble's has no message.


def test_compute_fk(system, panda):
    def place(*links):
        request = srv.GetPositionFK.Request(
            fk_link_names=links, robot_state=state(panda_joint1=0.5)
        )
        return system.call(srv.GetPositionFK, "compute_fk", request)

    response, joints = place(panda.tip, "panda_link4"), [0.5, *PANDA_HOME[1:]]
    tip, elbow = (pose_values(pose.pose) for pose in response.pose_stamped)
    assert worst_miss(tip, panda.forward(joints)) < 1e-5
    assert (
        worst_miss(
            elbow,
            panda.tree.link_in_root(
                "panda_link4", dict(zip(panda.joint_names, joints, strict=True))
            )[:3, 3],
        )
        < 2e-3
    )
    assert place("panda_link9").error_code.val == Code.INVALID_LINK_NAME
