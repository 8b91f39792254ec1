"""Payloads and several arms over ROS. The joint states come from the test itself."""

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose
from helpers import CRISP_IK
from rig import Code, Rig
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

import crisp_ik
from benchmarks.loads import WEIGHED, Humanoid
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.messages import trajectory_message
from crisp_ik.srv import SetPayload

POSTURE = [0.2, 0.1, 0.1, -0.6, 0.4, 0.3, 0.7, 0.3, 0.6, 0.2]


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """A humanoid with a soft torso. Its left hand was measured under a weight too."""
    robot = Humanoid(is_soft=True)
    left, right = robot.arms
    empty = robot.postures(60)
    rows = [robot.rows(left, empty), robot.rows(right, empty)]
    rows.append(robot.rows(left, robot.postures(40), WEIGHED))
    with Rig(tmp_path_factory.mktemp("payloads")) as rig:
        rig.model = crisp_ik.train_setups(left, rows)
        rig.model.save(rig.folder / "robot.npz")
        rig.real = dict(zip(left.joint_names, POSTURE, strict=True))
        rig.real |= zip(right.joint_names, POSTURE, strict=True)
        driver = rig.node.create_publisher(JointState, "joint_states", 10)
        rig.node.create_timer(
            0.02,
            lambda: driver.publish(
                JointState(name=list(rig.real), position=list(rig.real.values()))
            ),
        )
        yield rig


@pytest.fixture(scope="module")
def served(cell):
    cell.start_solver(model="robot.npz")
    cell.wait_until_the_nodes_meet()
    return cell


def set_payload(rig, node, mass, centre=(0, 0, 0), tip=""):
    x, y, z = map(float, centre)
    request = SetPayload.Request(mass=float(mass), centre=Point(x=x, y=y, z=z), tip=tip)
    return rig.call(SetPayload, f"{node}/set_payload", request)


def miss_under(rig, payload):
    """Of the node's answer, by the model under that payload and the present joint states."""
    target = rig.model.forward(POSTURE)
    joints = rig.solve(target).solution.position
    return np.linalg.norm(rig.model.given(payload, rig.real).forward(joints)[:3] - target[:3])


def test_the_ik_node_answers_under_the_payload_and_the_other_arm(served):
    assert miss_under(served, 0.0) < 2e-5
    assert set_payload(served, "crisp_ik", 2, WEIGHED.centre).code == Code.SUCCESS
    assert miss_under(served, WEIGHED) < 2e-5
    assert miss_under(served, 0.0) > 5e-4
    assert served.set_parameter("payload", 1).successful
    served.real["right_shoulder_pitch"] += 1.5
    served.wait(lambda: miss_under(served, 1.0) < 2e-5)

    assert "zero or more" in served.set_parameter("payload", -1.0).reason
    assert "kg" in served.set_parameter("payload", "heavy").reason
    assert "kilograms" in set_payload(served, "crisp_ik", 2000).message
    assert set_payload(served, "crisp_ik", 1, tip="nose").code == Code.INVALID_LINK_NAME
    assert miss_under(served, 1.0) < 2e-5
    assert served.set_parameter("payload", 0.0).successful


def test_the_weight_of_an_attached_object_is_followed(served):
    messages = pytest.importorskip("moveit_msgs.msg")
    kind = messages.AttachedCollisionObject
    publisher = served.node.create_publisher(kind, "attached_collision_object", 1)
    served.wait(publisher.get_subscription_count)
    attached = kind(link_name="left_hand", weight=WEIGHED.mass)
    attached.object.id = "bottle"
    attached.object.primitive_poses = [Pose(position=Point(z=WEIGHED.centre[2]))]
    publisher.publish(attached)
    served.wait(lambda: miss_under(served, WEIGHED) < 2e-5)
    attached.object.operation = attached.object.REMOVE
    publisher.publish(attached)
    served.wait(lambda: miss_under(served, 0.0) < 2e-5)

    # By a change of the scene; and move_group's own, which has no weights, shows when it is gone.
    def publish_scene(topic, held, is_diff):
        scenes = served.node.create_publisher(messages.PlanningScene, topic, 1)
        served.wait(scenes.get_subscription_count)
        served.pause(1.0)
        state = messages.RobotState(attached_collision_objects=held, is_diff=is_diff)
        scenes.publish(messages.PlanningScene(robot_state=state, is_diff=is_diff))

    attached.object.operation = attached.object.ADD
    publish_scene("planning_scene", [attached], True)
    attached.weight = 0.0
    publish_scene("monitored_planning_scene", [attached], False)
    served.wait(lambda: miss_under(served, WEIGHED) < 2e-5)
    publish_scene("monitored_planning_scene", [], False)
    served.wait(lambda: miss_under(served, 0.0) < 2e-5)


def test_one_file_serves_two_arms_of_the_relay_and_their_torso_goes_as_planned(cell):
    sides = ("left", "right")
    heard = {side: cell.listen(JointTrajectory, f"{side}/joint_trajectory") for side in sides}
    cell.start(*CRISP_IK, "relay", "robot.npz", "--controller", "left,right")
    planned = cell.listen(JointState, "crisp_ik_relay/joint_states")
    to_relay = cell.node.create_publisher(JointTrajectory, "crisp_ik_relay/joint_trajectory", 1)
    cell.wait(lambda: len(planned) > 20 and to_relay.get_subscription_count(), 180)

    def planners_joints():
        return dict(zip(planned[-1].name, planned[-1].position, strict=True))

    def miss(tip, payload, real, planners):
        model = cell.model.for_tip(tip).given(payload, real)
        robot = model.robot
        reached = model.forward(robot.as_joints(real)[0], frame=robot.base, link=tip)
        return np.linalg.norm(reached[:3] - robot.forward(robot.as_joints(planners)[0])[:3])

    for side in sides:
        cell.wait(lambda tip=f"{side}_hand": miss(tip, 0.0, cell.real, planners_joints()) < 1e-4)
    assert planners_joints()["waist_yaw"] == cell.real["waist_yaw"]
    assert "`tip` is one of" in set_payload(cell, "crisp_ik_relay", 2).message
    assert set_payload(cell, "crisp_ik_relay", 2, tip="left_hand").code == Code.SUCCESS
    cell.wait(lambda: miss("left_hand", 2.0, cell.real, planners_joints()) < 1e-4)
    cell.pause(1.5)
    assert not heard["left"]

    names = cell.model.robot.joint_names
    start = np.array([planners_joints()[name] for name in names])
    end = start + [0.8, *[0.1] * 9]
    move = Trajectory(np.array([0.0, 1.5]), np.array([start, end]), np.zeros((2, len(names))))
    to_relay.publish(trajectory_message(move, names))
    cell.wait(lambda: heard["left"])
    sent = dict(zip(names, heard["left"][0].points[-1].positions, strict=True))
    assert sent["waist_yaw"] == pytest.approx(end[0])
    assert miss("left_hand", 2.0, cell.real | sent, dict(zip(names, end, strict=True))) < 3e-4
    assert not heard["right"]
