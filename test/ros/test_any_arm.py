"""An arm that is not the Panda: served, simulated and recorded, with no model to start from."""

import signal

import numpy as np
from helpers import CASES, CRISP_IK, case_robot, worst_miss
from rig import Code
from std_msgs.msg import String

from crisp_ik import Model
from crisp_ik.ros.markers import LATCHED
from crisp_ik.srv import SolveIK

ARMS = CASES / "arms"
SIX = case_robot("six.urdf")
BENT = [0.3, 0.4, 0.2, 0.1, 0.8, 0.2]


def simulate(rig, *words):
    rig.states.clear()
    process = rig.start(*CRISP_IK, "sim", *words)
    rig.wait(
        lambda: "serving" in process.log.read_text() and rig.tips and rig.action.server_is_ready()
    )
    return process


def test_a_urdf_is_simulated_with_errors_recorded_trained_and_served(rig, cli):
    arm = ("--urdf", ARMS / "six.urdf")
    errors = ("--joint-bias", 0.5, "--link-bias", 0.001)
    process, pose = simulate(rig, *arm, *errors), SIX.forward(BENT)
    assert rig.follow([pose]).code == Code.SUCCESS
    assert worst_miss(rig.tip[:3], pose[:3]) > 2e-3
    np.savetxt("q.csv", BENT + np.random.default_rng(0).uniform(-0.5, 0.5, (8, 6)), delimiter=",")
    quick = ("--velocity-scale", 1, "--acceleration", 8, "--settle", 0.15, "--ignore-collisions")
    record = rig.start(
        *CRISP_IK,
        "record",
        "q.csv",
        "-o",
        "data.csv",
        "--pose-topic",
        "panda_sim/tip_pose",
        *arm,
        *quick,
    )
    rig.wait(lambda: record.poll() is not None, 120)
    cli("train", "data.csv", "-o", "arm.npz", *arm)
    rig.stop(process, signal.SIGINT)
    # A server that outlived its process would be sent the next goal, for the 20 s of its lease.
    rig.wait(lambda: not rig.action.server_is_ready(), 10)
    simulate(rig, *arm, *errors, "--model", "arm.npz")
    assert rig.follow([pose]).code == Code.SUCCESS
    rig.wait(lambda: worst_miss(rig.tip, pose) < 1e-4)


def test_a_models_own_arm_is_simulated_and_its_mimic_joint_follows(rig):
    robot = case_robot("mimic.urdf")
    Model.nominal(robot).save(rig.folder / "arm.npz")
    simulate(rig, "--model", "arm.npz")
    result = rig.follow([pose := robot.forward([0.3, 0.4, -0.2])])
    assert (result.code, result.trajectory.joint_names) == (Code.SUCCESS, ["j1", "j2", "j4"])
    rig.wait(lambda: worst_miss(rig.tip, pose) < 1e-4)


def test_a_controller_with_more_joints_than_the_chain_holds_the_others(rig):
    rig.start_simulator(urdf=str(ARMS / "six.urdf"), start=BENT)
    rig.start_solver("-p", "tip:=l4", "-p", "base:=l1", model=ARMS / "six.urdf")
    chain = case_robot("six.urdf").changed(tip="l4", base="l1")
    result = rig.follow([chain.forward([0.1, 0.5, 0.3])])
    assert result.code == Code.SUCCESS, result.message
    assert np.allclose(rig.joints, [0.3, 0.1, 0.5, 0.3, 0.8, 0.2], atol=2e-3)


def test_a_running_robots_description_is_served_and_a_second_server_reported(rig):
    topic = f"{rig.namespace}/robot_description"
    rig.node.create_publisher(String, topic, LATCHED).publish(String(data=SIX.urdf))
    rig.start_solver(model=topic)
    assert (
        worst_miss(SIX.forward(rig.solve(SIX.forward(BENT)).solution.position), SIX.forward(BENT))
        < 2e-6
    )
    assert "second server" not in rig.solver.log.read_text()
    rig.node.create_service(SolveIK, "crisp_ik/solve", lambda _, response: response)
    rig.wait(lambda: "crisp_ik/solve has a second server" in rig.solver.log.read_text())


def test_obstacles_from_a_file_are_avoided_and_named(rig):
    (rig.folder / "cell.yaml").write_text("- {name: post, cylinder: [0.02, 2], xyz: [0.4, 0, 0]}")
    rig.start_solver(model=ARMS / "boxes.urdf", obstacles="cell.yaml", timeout=5.0)
    pose = case_robot("boxes.urdf").forward([0, 0.1, 0.1])
    assert rig.solve(pose).code == Code.SUCCESS
    refused = rig.solve(pose, avoid_collisions=True)
    assert (refused.code, "l3 touches post" in refused.message) == (Code.GOAL_IN_COLLISION, True)
