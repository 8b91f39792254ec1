"""The relay looks at its wiring before the first motion, in any namespace and for any arms."""

import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from helpers import CASES, CRISP_IK
from rig import TRAJECTORY_TOPIC, Rig
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

import crisp_ik
from crisp_ik.files import shipped_model
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.markers import LATCHED
from crisp_ik.ros.messages import trajectory_message
from crisp_ik.ros.relay.calibrating_prefix import calibrated_command, prefix_for
from crisp_ik.ros.relay.layout import layouts_of, planner_remaps
from crisp_ik.ros.relay.moveit_config import with_listed_controllers

MODEL = crisp_ik.load(shipped_model("hybrid"))
NAMES = MODEL.robot.joint_names


def start_relay(rig, *words, model=None):
    rig.relay = rig.start(*CRISP_IK, "relay", model or shipped_model("hybrid"), *words)
    rig.planned = rig.listen(JointState, "crisp_ik_relay/joint_states")
    rig.to_relay = rig.node.create_publisher(JointTrajectory, "crisp_ik_relay/joint_trajectory", 10)
    rig.wait(lambda: len(rig.planned) > 20 and rig.to_relay.get_subscription_count(), 180)


def nudge(joints, names=NAMES):
    return trajectory_message(
        Trajectory(np.array([0, 0.6]), np.array([joints, joints + 0.1]), np.zeros((2, len(names)))),
        names,
    )


def planners_joints(rig):
    return np.array(rig.planned[-1].position[:7])


def publish_description(node, robot):
    node.create_publisher(String, "robot_description", LATCHED).publish(String(data=robot.urdf))


def logged(rig, words, since=0):
    rig.wait(lambda: words in rig.relay.log.read_text()[since:], 30)


@pytest.fixture(scope="module")
def relayed(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("wiring")) as rig:
        rig.start_simulator()
        start_relay(rig)
        yield rig


def second_controller(rig, planner):
    controller = rig.add_node("spare_controller")
    controller.declare_parameter("joints", list(NAMES))
    controller.create_subscription(JointTrajectory, "~/joint_trajectory", print, 1)
    planner.create_publisher(JointTrajectory, "spare_controller/joint_trajectory", 1)


FAULTS = {
    "the planner has another URDF": lambda _, planner: planner.declare_parameter(
        "robot_description", crisp_ik.Robot.panda().biased(link_bias=0.05).urdf
    ),
    "it has no panda_joint1": lambda _, planner: planner.declare_parameter(
        "robot_description", MODEL.robot.urdf.replace("panda_joint", "left_panda_joint")
    ),
    "panda_arm_controller/joint_trajectory, and so go round": lambda _, planner: (
        planner.create_publisher(JointTrajectory, TRAJECTORY_TOPIC, 1)
    ),
    "spare_controller/joint_trajectory, and so go round": second_controller,
    "hears the real joints": lambda _, planner: planner.create_subscription(
        JointState, "joint_states", lambda _: None, 1
    ),
    "has a second publisher": lambda _, planner: planner.create_publisher(
        JointState, "crisp_ik_relay/joint_states", 1
    ),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named_and_nothing_moves_or_steps_until_it_is_mended(relayed, words):
    rig, since, before = relayed, len(relayed.relay.log.read_text()), relayed.joints
    planner = rig.add_node("move_group")
    FAULTS[words](rig, planner)
    planner.create_subscription(JointState, "crisp_ik_relay/joint_states", lambda _: None, 1)
    logged(rig, words, since)
    # A goal that goes round the relay now starts where the arm really is.
    rig.wait(lambda: np.allclose(planners_joints(rig), before, atol=1e-4))
    rig.to_relay.publish(nudge(MODEL.to_planned(before)))
    logged(rig, "refused a trajectory: wrong wiring", since)
    assert np.allclose(rig.joints, before, atol=1e-4)
    rig.remove_nodes()
    logged(rig, "the wiring is now right", since)


def test_a_controller_that_does_not_exist_is_named_with_those_that_do(rig):
    rig.start_simulator()
    reports = rig.listen(DiagnosticArray, "/diagnostics")
    start_relay(rig, "--controller", "arm_controler")
    logged(rig, f"no controller listens on {rig.namespace}/arm_controler/joint_trajectory")
    logged(rig, f"{rig.namespace}/panda_arm_controller")
    rig.wait(lambda: any("no controller listens" in each.status[0].message for each in reports))


def test_two_namespaces_do_not_hear_each_other_and_a_check_can_be_skipped(relayed, rig):
    publish_description(rig.node, crisp_ik.Robot.panda())
    rig.start_simulator()
    start_relay(rig, "--skip-checks", "urdf")
    other, target = relayed.joints, planners_joints(rig) + 0.1
    rig.pause(1.5)
    rig.to_relay.publish(nudge(target - 0.1))
    rig.wait(lambda: np.allclose(planners_joints(rig), target, atol=1e-3))
    relayed.pause(0.5)
    assert np.allclose(relayed.joints, other, atol=1e-4)
    # On a busy machine, the controller may be reported missing until it has been discovered.
    faults = [line for line in rig.relay.log.read_text().splitlines() if "wrong wiring" in line]
    assert all("no controller listens" in line for line in faults)


def test_one_relay_corrects_two_arms_on_one_topic(rig):
    models = []
    for name, bias in (("a", 0.01), ("b", -0.02)):
        robot = crisp_ik.Robot.from_urdf(CASES / "arms" / "two_arms.urdf", f"{name}_tool0")
        joints = robot.random_joints(30)
        poses = robot.biased(bias).forward(joints)
        models.append(crisp_ik.train(robot, joints, poses, frame=robot.base, marker=robot.tip))
        models[-1].save(rig.folder / f"{name}.npz")
    names = [name for model in models for name in model.robot.joint_names]
    real, dof = np.full(len(names), 0.4), models[0].robot.dof
    driver = rig.node.create_publisher(JointState, "joint_states", 10)
    rig.node.create_timer(
        0.02, lambda: driver.publish(JointState(name=names, position=real.tolist()))
    )
    heard = [rig.listen(JointTrajectory, f"{name}_arm/joint_trajectory") for name in "ab"]
    second = rig.node.create_publisher(JointTrajectory, "crisp_ik_relay/b_arm/joint_trajectory", 1)
    start_relay(rig, "--controller", "a_arm,b_arm", model="a.npz,b.npz")
    planned = np.array(rig.planned[-1].position)
    assert np.allclose(
        planned, [*models[0].to_planned(real[:dof]), *models[1].to_planned(real[dof:])]
    )
    rig.wait(second.get_subscription_count)
    rig.pause(1.5)
    second.publish(nudge(planned[dof:], names[dof:]))
    rig.wait(lambda: heard[1])
    assert np.allclose(heard[1][0].points[-1].positions, models[1].to_real(planned[dof:] + 0.1))
    assert not heard[0]


def test_every_controller_that_a_moveit_package_lists_is_relayed(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "moveit_controllers.yaml").write_text(
        "moveit_simple_controller_manager:\n  controller_names: [scaled, plain, hand]\n"
        "  scaled: {type: FollowJointTrajectory, joints: [a, b]}\n"
        "  plain: {type: FollowJointTrajectory, joints: [b, a]}\n"
        "  hand: {type: FollowJointTrajectory, joints: [finger]}\n"
    )
    given = layouts_of("arm.npz", "scaled", "forward")
    layouts = with_listed_controllers(given, tmp_path / "launch" / "demo.launch.py")
    remaps = dict(planner_remaps(layouts, "/left/crisp_ik_relay", "broadcaster", "joint_states"))
    assert remaps["scaled/joint_trajectory"] == "/left/crisp_ik_relay/joint_trajectory"
    assert remaps["plain/joint_trajectory"] == "/left/crisp_ik_relay/plain/joint_trajectory"
    assert "hand/joint_trajectory" not in remaps


def test_humbles_ur_package_lists_its_controllers_in_another_file(tmp_path):
    (tmp_path / "config").mkdir()
    entry = "{type: FollowJointTrajectory, joints: [a]}"
    listing = f"controller_names: [scaled, plain]\nscaled: {entry}\nplain: {entry}\n"
    (tmp_path / "config" / "controllers.yaml").write_text(listing)
    given = layouts_of("arm.npz", "scaled", "forward")
    [arm] = with_listed_controllers(given, tmp_path / "launch" / "ur_moveit.launch.py")
    assert [link.controller for link in arm.trajectories] == ["scaled", "plain"]


def test_a_bare_action_name_stands_for_a_controller():
    remaps = dict(planner_remaps(layouts_of("arm.npz", "/", ""), "/relay", "b", "joint_states"))
    goal = "follow_joint_trajectory/_action/send_goal"
    assert remaps[f"/{goal}"] == f"/relay/{goal}"


def test_the_relay_finds_out_that_the_planner_has_the_calibrated_urdf(rig):
    """The driver publishes another, and MoveIt listens on a helper node that has no parameters."""
    calibrated = crisp_ik.export_urdf(MODEL).robot
    publish_description(rig.node, MODEL.robot)
    rig.start_simulator()
    start_relay(rig)
    assert np.abs(planners_joints(rig) - rig.joints).max() > 0.04
    rig.add_node("move_group").declare_parameter("robot_description", calibrated.urdf)
    helper = rig.add_node("move_group_private_9431")
    helper.create_subscription(JointState, "crisp_ik_relay/joint_states", lambda _: None, 1)
    logged(rig, "correcting from a calibrated URDF")
    rig.wait(lambda: np.abs(calibrated.forward(planners_joints(rig)) - rig.tip)[:3].max() < 1e-4)


def test_two_geometries_on_the_topic_are_a_fault_if_the_planner_reads_it(rig):
    publish_description(rig.node, MODEL.robot)
    publish_description(rig.add_node("other_driver"), crisp_ik.export_urdf(MODEL).robot)
    rig.start_simulator()
    start_relay(rig)
    planner = rig.add_node("planner")
    planner.create_subscription(JointState, "crisp_ik_relay/joint_states", lambda _: None, 1)
    logged(rig, "robot_description have different geometries")


def test_a_launch_file_that_merges_joint_states_is_given_the_cure(rig):
    """As Franka's does."""
    rig.start_simulator()
    start_relay(rig)
    merger = rig.add_node("joint_state_publisher")
    merger.declare_parameter("source_list", ["franka/joint_states", "gripper/joint_states"])
    merger.create_publisher(JointState, "crisp_ik_relay/joint_states", 1)
    logged(rig, "with joint_states:=franka/joint_states")


def test_a_wrapped_nodes_description_gets_the_calibration(tmp_path):
    parameters = {"/**": {"ros__parameters": {"robot_description": MODEL.robot.urdf, "a": (1, 2)}}}
    (tmp_path / "given").write_text(yaml.dump(parameters))
    command = ["node", "--ros-args", "--params-file", str(tmp_path / "given")]
    changed = Path(calibrated_command([shipped_model("hybrid")], command)[-1])
    own = yaml.safe_load(changed.read_text())["/**"]["ros__parameters"]
    changed.unlink()
    assert own == {"robot_description": crisp_ik.export_urdf(MODEL).robot.urdf, "a": [1, 2]}


def test_the_calibrating_prefix_survives_a_shell(tmp_path):
    """launch splits the prefix into words, and joins them with spaces for `shell=True`."""
    model = shutil.copy(shipped_model("hybrid"), tmp_path / "cell's arm [2].npz")
    (tmp_path / "given").write_text(yaml.dump({"robot_description": MODEL.robot.urdf}))
    words = [*shlex.split(prefix_for([model])), "echo --params-file given"]
    said = subprocess.check_output(" ".join(words), shell=True, cwd=tmp_path, text=True)
    changed = Path(said.split()[-1])
    own = yaml.safe_load(changed.read_text())
    changed.unlink()
    assert own == {"robot_description": crisp_ik.export_urdf(MODEL).robot.urdf}
