"""Both ways to a controller, and what happens when it is slow, paused or absent."""

import numpy as np
import pytest
from helpers import worst_miss
from rclpy.node import Node
from rig import TRAJECTORY_TOPIC, Code, Rig
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.motion.planning.line import nearest_on_path
from crisp_ik.ros.messages import seconds_of

CIRCLE = circle(PANDA_WORK_POSE, 0.1)


@pytest.fixture(scope="module", params=["topic", "action"])
def nodes(request, tmp_path_factory):
    if request.param == "action":
        pytest.importorskip("control_msgs", reason="control_msgs is not installed")
    with Rig(tmp_path_factory.mktemp("nodes")) as running:
        running.start_simulator()
        running.start_solver(controller_interface=request.param)
        yield running


def test_a_slowed_and_paused_arm_finishes_later(nodes):
    nodes.set_speed(0.5)
    handle = nodes.start_moving(CIRCLE, 0.3)
    nodes.set_speed(0.0)
    nodes.pause(2.5)
    assert not handle.outcome.done()
    nodes.set_speed(0.9)
    result = nodes.result_of(handle.outcome).result
    assert result.code == Code.SUCCESS, result.message
    nodes.wait(lambda: worst_miss(nodes.tip, CIRCLE[-1]) < 1e-4)


@pytest.mark.parametrize("speed", [0.5, 0.0])
def test_a_cancel_of_a_slowed_arm_brakes_on_the_path(nodes, panda, speed):
    nodes.set_speed(1.0)
    handle = nodes.start_moving(np.tile(CIRCLE, (4, 1)), 0.15, tip_speed=0.2)
    nodes.states.clear()
    nodes.set_speed(speed)
    nodes.pause(0.5)
    handle.cancel_goal_async()
    assert nodes.result_of(handle.outcome).result.code == Code.PREEMPTED
    nodes.pause(0.3)
    rest = nodes.joints
    nodes.set_speed(1.0)
    nodes.pause(0.5)
    assert np.abs(nodes.joints - rest).max() < 6e-3
    times = np.array([seconds_of(state.header.stamp) for state in nodes.states])
    joints = np.array([state.position[:7] for state in nodes.states])
    assert (np.abs(np.diff(joints, axis=0)) / np.diff(times)[:, None] <= panda.velocity / 2).all()
    tips = panda.forward(joints)[:, :3]
    assert np.linalg.norm(tips - nearest_on_path(tips, CIRCLE[:, :3]), axis=1).max() < 2e-3


def test_a_listener_does_not_pass_for_a_controller(rig, panda):
    publisher = rig.node.create_publisher(JointState, "joint_states", 10)
    state = JointState(name=panda.joint_names, position=PANDA_HOME)
    rig.node.create_timer(0.01, lambda: publisher.publish(state))
    recorder = Node("rosbag2_recorder", namespace=rig.namespace)
    recorder.create_subscription(JointTrajectory, TRAJECTORY_TOPIC, lambda _: None, 10)
    rig.start_solver(start_timeout=1.0)
    loop = circle(panda.forward(PANDA_HOME) - [0.01, 0, 0, 0, 0, 0, 0], 0.01)
    result = rig.follow(loop)
    assert result.code == Code.CONTROL_FAILED
    assert result.message.endswith("only rosbag2_recorder")

    commands = rig.listen(JointTrajectory, TRAJECTORY_TOPIC)  # As an inactive controller does.
    result = rig.follow(loop)
    recorder.destroy_node()
    assert (result.code, len(commands) > 0) == (Code.CONTROL_FAILED, True)
    assert "did not move" in result.message
