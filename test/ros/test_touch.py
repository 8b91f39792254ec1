"""`touch`, while the simulated arm is moved by somebody else."""

import subprocess

import numpy as np
from helpers import CRISP_IK
from trajectory_msgs.msg import JointTrajectory

import crisp_ik
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.messages import trajectory_message
from crisp_ik.ros.names import SIMULATED_CONTROLLER, trajectory_topic


def test_touches_are_saved_redone_and_continued(rig, panda, tmp_path):
    rig.start_simulator()
    topic = trajectory_topic(SIMULATED_CONTROLLER)
    pendant = rig.node.create_publisher(JointTrajectory, topic, 1)
    rig.wait(pendant.get_subscription_count, 60)

    def guide(joints):
        pendant.publish(trajectory_message(Trajectory.holding(joints), panda.joint_names))
        rig.wait(lambda: np.abs(rig.states[-1].position[:7] - joints).max() < 1e-5, 60)

    def start():
        command = [*CRISP_IK, "touch", "-o", "touches.csv", "--repeats", "2"]
        return rig.start(*command, stdin=subprocess.PIPE)

    def press(process, keys, awaited):
        known = len(process.log.read_text())
        process.stdin.write(keys)
        process.stdin.flush()
        rig.wait(lambda: awaited in process.log.read_text()[known:], 120)

    first = start()
    press(first, b"\n", "2 of 8: put panda_grasptarget on mark A again")
    assert rig.node.count_publishers(topic) == 1
    press(first, b"\n", "has not moved")
    guide(panda.home + 0.01)
    press(first, b"\n", "mm from the others of this point")
    guide(panda.home + 0.02)
    press(first, b"r\n\nq\n", "has 2 of 8 touches")

    guide(panda.home + 0.03)
    press(start(), b"\nq\n", "has 3 of 8 touches")
    ((rows, _),) = crisp_ik.read_setups(tmp_path / "touches.csv", panda)
    assert (rows.frame, rows.marker) == ("board", panda.tip)
    assert np.abs(rows.joints - panda.home - [[0], [0.02], [0.03]]).max() < 1e-4
    assert rows.poses[2].tolist() == [0.25, 0.025, 0]
