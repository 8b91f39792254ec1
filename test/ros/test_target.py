import signal
import sys
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from helpers import ROOT, worst_miss
from rig import Code
from visualization_msgs.msg import InteractiveMarkerFeedback
from visualization_msgs.srv import GetInteractiveMarkers

from crisp_ik.motion.control.holding import HOLD_SECONDS
from crisp_ik.ros.messages import pose_message, pose_values, seconds_of, stamp_at, trajectory_of

HERE = np.array([0.4, 0.1, 0.4, 1, 0, 0, 0])
THERE = np.array([0.3, -0.45, 0.3, 1, 0, 0, 0])


@pytest.fixture
def send(system):
    """Publishes a target at 50 Hz until a condition holds."""
    publisher = system.node.create_publisher(PoseStamped, "crisp_ik/target", 1)
    system.wait(publisher.get_subscription_count)
    assert system.set_parameter("target_timeout", 0.5).successful

    def until(pose, condition, stamp=None):
        deadline = time.monotonic() + 40
        while not condition():
            assert time.monotonic() < deadline, system.solver.log.read_text()
            publisher.publish(pose_message(pose, "panda_link0", stamp))
            system.pause(0.02)

    yield until
    system.node.destroy_publisher(publisher)


def enable(system):
    assert system.set_parameter("follow_target", True).successful


def logged(system, words):
    return lambda: words in system.solver.log.read_text()


def is_at_rest(system):
    before = system.joints
    system.pause(0.4)
    return np.abs(system.joints - before).max() < 1e-4


def test_targets_move_nothing_until_enabled_nor_when_old_or_malformed(system, send):
    system.set_parameter("follow_target", False)
    system.wait(lambda: is_at_rest(system))
    sent = len(system.commands)
    send(HERE, logged(system, "until the parameter follow_target is true"))
    enable(system)
    send(HERE, logged(system, "off this clock"), stamp_at(time.time() - 60))
    send(HERE * np.nan, logged(system, "x is nan"))
    assert len(system.commands) == sent


def test_the_true_tip_follows_and_brakes_when_targets_stop(system, send, panda):
    enable(system)
    system.commands.clear()
    send(HERE, lambda: worst_miss(system.tip, HERE) < 5e-4)
    system.set_parameter("velocity_scale", 0.05)
    send(THERE, lambda: worst_miss(system.tip, HERE) > 0.02)
    system.wait(lambda: is_at_rest(system))
    system.set_parameter("velocity_scale", 0.5)
    assert worst_miss(system.tip, THERE) > 0.1
    for message in system.commands:
        speed, acceleration = trajectory_of(message, panda.joint_names).peaks()
        assert (speed <= 0.5 * panda.velocity).all()
        assert acceleration.max() <= 4.0
        assert not any(message.points[-1].velocities)


def test_a_path_goes_before_a_target(system, send):
    enable(system)
    start = system.tip
    send(start + [0, 0, 0.1, 0, 0, 0, 0], lambda: worst_miss(system.tip, start) > 0.005)
    result = system.follow([HERE])
    assert result.code == Code.SUCCESS, result.message


def test_a_dragged_marker_moves_the_arm(system):
    enable(system)
    handle = system.start(sys.executable, ROOT / "scripts" / "handle_node")
    service = "crisp_ik_handle/get_interactive_markers"

    def markers():
        return system.call(GetInteractiveMarkers, service, GetInteractiveMarkers.Request()).markers

    system.wait(markers)
    (marker,) = markers()
    assert worst_miss(np.array(pose_values(marker.pose)), system.tip) < 1e-3
    drags = system.node.create_publisher(InteractiveMarkerFeedback, "crisp_ik_handle/feedback", 1)
    drag = InteractiveMarkerFeedback(
        header=marker.header, marker_name=marker.name, pose=marker.pose
    )
    drag.event_type = InteractiveMarkerFeedback.POSE_UPDATE
    drag.pose.position.x += 0.05
    wanted = np.array(pose_values(drag.pose))

    def has_followed():
        drags.publish(drag)
        system.pause(0.05)
        return worst_miss(system.tip, wanted) < 5e-4

    system.wait(has_followed)
    assert system.stop(handle, signal.SIGINT) == 0


def test_silent_joint_states_end_the_following_for_good(system, send):
    enable(system)
    start = system.tip
    send(THERE, lambda: worst_miss(system.tip, start) > 0.005)
    system.simulator.send_signal(signal.SIGSTOP)
    send(THERE, logged(system, "no longer followed: no recent joint states"))
    system.simulator.send_signal(signal.SIGCONT)
    system.wait(lambda: seconds_of(system.commands[-1].points[0].time_from_start) == HOLD_SECONDS)
    system.pause(1.0)
    send(THERE, lambda: is_at_rest(system))
    assert worst_miss(system.tip, THERE) > 0.05
