"""The relay between a plain client and the simulated Panda, whose URDF is 3 degrees off."""

import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from helpers import CRISP_IK
from rclpy.action import ActionClient
from rig import TRAJECTORY_TOPIC, Rig
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

import crisp_ik
from crisp_ik.files import shipped_model
from crisp_ik.ros.messages import trajectory_message
from crisp_ik.srv import LoadModel

PLANNER, MODEL = (crisp_ik.load(shipped_model(name)) for name in ("urdf", "hybrid"))
NAMES = list(PLANNER.robot.joint_names)


def start_relay(rig):
    rig.start_simulator()
    rig.relay = rig.start(*CRISP_IK, "relay", shipped_model("hybrid"))
    rig.planned = rig.listen(JointState, "crisp_ik_relay/joint_states")
    rig.to_relay = rig.node.create_publisher(JointTrajectory, "crisp_ik_relay/joint_trajectory", 10)
    rig.wait(lambda: len(rig.planned) > 20 and rig.to_relay.get_subscription_count(), 180)
    rig.pause(2)
    return rig


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("relay")) as rig:
        yield start_relay(rig)


def planners_joints(rig):
    return np.array(rig.planned[-1].position[:7])


def plan_from(joints, shift=(0.05, 0.05, 0.05), **options):
    target = PLANNER.forward(joints) + [*shift, 0, 0, 0, 0]
    return target, PLANNER.plan([target], joints, **options).trajectory


def settle(rig, trajectory):
    rig.pause(trajectory.duration + 0.2)
    rig.wait(lambda: np.abs(rig.states[-1].velocity[:7]).max() < 1e-4)


def logged(rig, words):
    rig.wait(lambda: words in rig.relay.log.read_text(), 20)


def test_ten_goals_of_a_planner_that_knows_only_the_urdf_land(relayed):
    misses, uncorrected = [], []
    for shift in np.random.default_rng(0).uniform(-0.05, 0.05, (10, 3)):
        target, trajectory = plan_from(planners_joints(relayed), shift)
        relayed.to_relay.publish(trajectory_message(trajectory, NAMES))
        relayed.wait(
            lambda end=trajectory.positions[-1]: np.abs(planners_joints(relayed) - end).max() < 1e-3
        )
        settle(relayed, trajectory)
        misses.append(np.linalg.norm(relayed.tip[:3] - target[:3]))
        uncorrected.append(
            np.linalg.norm((crisp_ik.Robot.panda().forward(trajectory.positions[-1]) - target)[:3])
        )
    assert max(misses) < 2e-4
    assert min(uncorrected) > 0.02
    assert "WITHOUT THE RELAY" not in relayed.relay.log.read_text()


def test_a_plan_from_the_real_joints_is_refused(relayed):
    before = relayed.joints
    relayed.to_relay.publish(trajectory_message(plan_from(before, (0.2, 0.2, 0))[1], NAMES))
    logged(relayed, "starts from the real joints")
    assert np.allclose(relayed.joints, before, atol=1e-5)


def test_a_stream_of_positions_is_corrected_in_order(relayed):
    heard = relayed.listen(Float64MultiArray, "forward_position_controller/commands", 500)
    publisher = relayed.node.create_publisher(Float64MultiArray, "crisp_ik_relay/commands", 500)
    relayed.wait(publisher.get_subscription_count)
    relayed.pause(2)
    stream = planners_joints(relayed) + np.linspace(0, 0.005, 200)[:, None]
    for row in (*stream[:100], stream[0] + 1.0, *stream[100:]):
        publisher.publish(Float64MultiArray(data=row.tolist()))
    relayed.wait(lambda: len(heard) >= 200)
    assert np.allclose([message.data for message in heard], MODEL.to_real(stream))
    logged(relayed, "refused an array of positions")


def test_the_correction_changes_only_at_rest_and_the_arm_stays(relayed):
    trajectory = plan_from(planners_joints(relayed), acceleration=0.1)[1]
    relayed.to_relay.publish(trajectory_message(trajectory, NAMES))
    relayed.wait(lambda: np.abs(relayed.states[-1].velocity[:7]).max() > 0.01)
    assert "at rest" in relayed.set_parameter("enabled", False, "crisp_ik_relay").reason
    settle(relayed, trajectory)
    before = relayed.joints
    for enabled, expected in ((False, before), (True, MODEL.to_planned(before))):
        relayed.wait(
            lambda value=enabled: (
                relayed.set_parameter("enabled", value, "crisp_ik_relay").successful
            )
        )
        relayed.wait(
            lambda joints=expected: np.allclose(planners_joints(relayed), joints, atol=1e-4)
        )
    answer = relayed.call(
        LoadModel, "crisp_ik_relay/load_model", LoadModel.Request(path=str(shipped_model("crisp")))
    )
    assert "takes a hybrid model" in answer.message
    assert np.allclose(relayed.joints, before, atol=1e-4)


def test_going_round_the_relay_is_reported(relayed):
    reports = relayed.listen(DiagnosticArray, "/diagnostics")
    direct = relayed.node.create_publisher(JointTrajectory, TRAJECTORY_TOPIC, 1)
    relayed.wait(direct.get_subscription_count)
    relayed.pause(3)
    direct.publish(trajectory_message(trajectory := plan_from(relayed.joints)[1], NAMES))
    logged(relayed, "THE ARM MOVES WITHOUT THE RELAY")
    relayed.wait(
        lambda: any("moved without the relay" in each.status[0].message for each in reports)
    )
    figures = {
        pair.key: pair.value
        for each in reports
        if "relay" in each.status[0].name
        for pair in each.status[0].values
    }
    assert float(figures["correction (rad or m)"]) == pytest.approx(np.radians(3), abs=0.005)
    assert float(figures["left (mm)"]) < 0.2
    settle(relayed, trajectory)


def test_the_action_mirrors_the_controller(rig):
    action = pytest.importorskip("control_msgs.action").FollowJointTrajectory
    client, feedback = ActionClient(rig.node, action, "crisp_ik_relay/follow_joint_trajectory"), []
    start_relay(rig).wait(client.server_is_ready)

    def send(joints, **options):
        goal = action.Goal(trajectory=trajectory_message(plan_from(joints, **options)[1], NAMES))
        handle = rig.result_of(client.send_goal_async(goal, feedback.append))
        return handle, handle.get_result_async()

    start = planners_joints(rig)
    assert rig.result_of(send(start)[1]).status == 4
    assert np.allclose(feedback[0].feedback.actual.positions, start, atol=0.02)
    rig.pause(1.0)  # The result can overtake the last joint states.
    assert "starts from the real joints" in rig.result_of(send(rig.joints)[1]).result.error_string
    rig.pause(0.5)
    handle, outcome = send(planners_joints(rig), acceleration=0.02)
    handle.cancel_goal_async()
    assert rig.result_of(outcome).status == 5
    rig.pause(0.5)
    outcome = send(planners_joints(rig), acceleration=0.002)[1]
    rig.stop(rig.simulator, signal.SIGKILL)
    assert "gone away" in rig.result_of(outcome).result.error_string
    client.destroy()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_relay_that_is_ended_or_killed_leaves_no_plan_running(rig, number):
    start_relay(rig)
    start = rig.joints
    trajectory = plan_from(planners_joints(rig), (0.0, 0.3, 0.0), acceleration=0.02)[1]
    rig.to_relay.publish(trajectory_message(trajectory, NAMES))
    rig.wait(lambda: np.abs(rig.joints - start).max() > 0.01)
    rig.stop(rig.relay, number)
    rig.pause(0.3)
    rest = rig.joints
    rig.pause(1.0)
    assert np.abs(rig.joints - rest).max() < 1e-4
    assert np.abs(rest - start).max() < np.ptp(trajectory.positions, axis=0).max() / 2
