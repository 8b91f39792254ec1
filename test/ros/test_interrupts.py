"""Ctrl-C ends a command, wherever in rclpy it lands."""

import signal
import sys

from sensor_msgs.msg import JointState

from crisp_ik.data.table import write_table

# rclpy's C code builds each message that arrives, and turns what that raises into a RuntimeError.
WHILE_A_MESSAGE_IS_BUILT = """
import signal, sys
from sensor_msgs.msg import JointState
from crisp_ik.cli.main import main

def interrupted(message):
    signal.raise_signal(signal.SIGINT)

JointState.__init__ = interrupted
sys.exit(main(sys.argv[1:]))
"""


def test_ctrl_c_that_rclpy_turns_into_an_error_still_ends_a_recording(rig, panda):
    write_table(rig.folder / "plan.csv", panda.joint_names, [panda.home])
    publisher = rig.node.create_publisher(JointState, "joint_states", 1)
    state = JointState(name=panda.joint_names, position=panda.home.tolist())
    rig.node.create_timer(0.02, lambda: publisher.publish(state))
    words = ("record", "plan.csv", "-o", "data.csv", "--pose-topic", "pose", "--ignore-collisions")
    process = rig.start(sys.executable, "-c", WHILE_A_MESSAGE_IS_BUILT, *words)
    rig.wait(lambda: process.poll() is not None)
    assert process.returncode == 130
    assert "Traceback" not in process.log.read_text()


def test_ctrl_c_after_a_client_of_ros_has_come_and_gone_is_not_ignored(rig):
    """As when `calibrate` trains."""
    code = """
import signal, time
from crisp_ik.interrupts import deferred_interrupts
from crisp_ik.ros.clients.client import Client
from crisp_ik.ros.process import ros_running
signal.signal(signal.SIGINT, signal.default_int_handler)
with ros_running():
    Client("recording")
    with deferred_interrupts():
        pass
print("training", flush=True)
time.sleep(600)
"""
    process = rig.start(sys.executable, "-c", code, in_namespace=False)
    rig.wait(lambda: "training" in process.log.read_text())
    assert rig.stop(process, signal.SIGINT) == -signal.SIGINT
