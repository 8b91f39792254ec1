from dataclasses import fields
from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TransformStamped
from helpers import ROOT, worst_miss
from rig import Code

import crisp_ik
from benchmarks import real_sets
from crisp_ik import limits
from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.files import shipped_model
from crisp_ik.poses import rigid, to_matrices, to_poses
from crisp_ik.ros.messages import pose_message, pose_values
from crisp_ik.ros.server.parameters import Parameters
from crisp_ik.srv import LoadModel, SolveIKBatch

POSE = PANDA_WORK_POSE


def batch(system, poses, **options):
    request = SolveIKBatch.Request()
    request.targets.poses = [pose_message(pose, "").pose for pose in poses]
    for name, value in options.items():
        setattr(request.options, name, value)
    return system.call(SolveIKBatch, "crisp_ik/solve_batch", request)


def test_an_answer_puts_the_true_arm_on_the_target(system, panda):
    response = system.solve(POSE, "panda_link0")
    assert (response.code, tuple(response.solution.name)) == (1, panda.joint_names)
    assert worst_miss(panda.forward(response.solution.position), POSE) < 2e-6
    assert 0 < response.expected_error < 1e-4


@pytest.mark.parametrize(
    ("request_", "code", "complaint"),
    [
        ({"pose": (0.4, 0, 0.4, 0, 0, 0, 0)}, Code.INVALID_GOAL_CONSTRAINTS, "quaternion"),
        ({"pose": (0.4, 0, np.nan, 1, 0, 0, 0)}, Code.INVALID_GOAL_CONSTRAINTS, "z is nan"),
        ({"frame": "moon"}, Code.FRAME_TRANSFORM_FAILURE, "'moon'"),
        ({"seed": {"elbow": 0}}, Code.INVALID_ROBOT_STATE, "'elbow'"),
        ({"seed": {"panda_joint2": np.nan}}, Code.INVALID_ROBOT_STATE, "panda_joint2 is nan"),
        ({"link": "panda_link3"}, Code.INVALID_LINK_NAME, "'panda_link3'"),
        ({"position_tolerance": -1.0}, Code.INVALID_GOAL_CONSTRAINTS, "position_tolerance"),
        ({"timeout": 3600.0}, Code.INVALID_GOAL_CONSTRAINTS, "over the limit"),
        ({"max_solutions": 10**6}, Code.INVALID_GOAL_CONSTRAINTS, "max_solutions"),
        ({"pose": (3, 0, 0, 1, 0, 0, 0), "timeout": 5.0}, Code.NO_IK_SOLUTION, "closest miss"),
        ({"pose": (3, 0, 0, 1, 0, 0, 0), "timeout": 1e-9}, Code.TIMED_OUT, "timed out"),
    ],
)
def test_a_failure_names_its_cause_and_the_node_serves_on(system, request_, code, complaint):
    response = system.solve(**{"pose": POSE} | request_)
    assert (response.code, len(response.solution.position)) == (code, 0)
    assert complaint in response.message
    assert system.solve(POSE).code == Code.SUCCESS


def test_seeds_by_name_by_state_and_by_previous_solution(system, panda):
    odd = np.array([1.5, 0.4, -1.2, -1.9, 0.5, 2.0, 0.1])
    pose = panda.forward(odd)
    seed = {"panda_finger_joint1": 0.02} | dict(
        zip(panda.joint_names[::-1], odd[::-1], strict=True)
    )
    assert np.allclose(system.solve(pose, seed=seed).solution.position, odd, atol=1e-4)
    assert not np.allclose(system.solve(pose).solution.position, odd, atol=0.1)
    assert np.allclose(
        system.solve(panda.forward(PANDA_HOME)).solution.position, PANDA_HOME, atol=1e-3
    )
    assert system.set_parameter("seed_source", "previous").successful
    system.solve(pose, seed=seed)
    assert np.allclose(system.solve(pose).solution.position, odd, atol=1e-4)
    system.set_parameter("seed_source", "joint_states")


def test_options_of_a_request(system, panda):
    def reached(**options):
        return panda.forward(system.solve(**options).solution.position)

    assert (
        worst_miss(reached(pose=(0.4, 0, 0.4, 0, 0, 0, 0), position_only=True), (0.4, 0, 0.4))
        < 2e-6
    )
    rolled = reached(pose=(*POSE[:3], 0, 1, 0, 0), free_axis=True)
    assert np.allclose(to_matrices(rolled)[:, 2:], to_matrices(np.array(POSE))[:, 2:], atol=2e-6)
    assert reached(pose=POSE, link="panda_hand")[2] == pytest.approx(POSE[2] - 0.105, abs=1e-5)
    assert (
        system.solve((3, 0, 0, 1, 0, 0, 0), position_tolerance=5.0, orientation_tolerance=3.0).code
        == 1
    )


def test_several_solutions_nearest_first(system, panda):
    response = system.solve(POSE, max_solutions=5, timeout=5.0)
    joints = np.array([state.position for state in (response.solution, *response.alternatives)])
    assert worst_miss(panda.forward(joints), np.tile(POSE, (5, 1))) < 2e-6
    assert (np.diff(np.linalg.norm(joints - PANDA_HOME, axis=1)) > 0).all()


def test_the_floor_is_avoided_on_request(system):
    under = (0.45, 0, -0.1, 1, 0, 0, 0)
    assert system.set_parameter("floor", True).successful
    assert system.solve(under).code == Code.SUCCESS
    assert system.solve(under, avoid_collisions=True, timeout=5.0).code == Code.GOAL_IN_COLLISION
    assert list(batch(system, [POSE, under], avoid_collisions=True).codes) == [
        1,
        Code.GOAL_IN_COLLISION,
    ]


def test_a_batch_marks_each_failure(system, panda):
    poses = np.vstack([panda.forward(panda.random_joints(300)), (3, 0, 0, 1, 0, 0, 0)])
    response = batch(system, poses)
    joints = np.reshape(response.positions, (-1, 7))
    assert (response.code, list(response.codes)) == (
        Code.NO_IK_SOLUTION,
        [1] * 300 + [Code.NO_IK_SOLUTION],
    )
    assert "300 of 301 poses are solved; pose 301 is unreachable" in response.message
    assert worst_miss(panda.forward(joints[:300]), poses[:300]) < 2e-6
    assert np.isnan(joints[300]).all()
    assert "empty" in batch(system, []).message
    assert "pose 2: x is inf" in batch(system, [POSE, (np.inf, *POSE[1:])]).message
    assert (
        "over the limit of 20,000" in batch(system, [POSE] * (limits.MAX_REQUEST_POSES + 1)).message
    )


def test_the_corrected_tip_and_diagnostics_are_published(system):
    estimates = system.listen(PoseStamped, "crisp_ik/tip_pose")
    reports = system.listen(DiagnosticArray, "/diagnostics")
    system.solve(POSE)
    system.wait(lambda: estimates and len(reports) > 1)
    assert worst_miss(pose_values(estimates[-1].pose), system.tip) < 1e-5
    values = {pair.key: pair.value for pair in reports[-1].status[0].values}
    assert values["model"].endswith("panda_hybrid.npz")
    assert 0 < float(values["solve_rate"]) <= 1
    assert float(values["latency_median_us"]) > 0 <= int(values["extrapolated"])


def test_parameters_are_validated_and_the_file_has_their_defaults(system):
    for name, value in (
        ("velocity_scale", 1.5),
        ("seed_source", "luck"),
        ("acceleration_limits", [0.0]),
        ("timeout", "soon"),
    ):
        result = system.set_parameter(name, value)
        assert not result.successful
        assert name in result.reason or "type" in result.reason
    listed = yaml.safe_load((ROOT / "config" / "crisp_ik.yaml").read_text())["/**"][
        "ros__parameters"
    ]
    listed |= {"model": "", "acceleration_limits": tuple(listed["acceleration_limits"])}
    assert listed == {item.name: item.default for item in fields(Parameters)}


@pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")
def test_targets_in_tf2_frames(system, panda):
    from tf2_ros import StaticTransformBroadcaster

    table = TransformStamped(child_frame_id="table")
    table.header.frame_id, table.transform.translation.x = panda.base, 0.45
    table.transform.rotation.z, table.transform.rotation.w = 1.0, 0.0
    StaticTransformBroadcaster(system.node).sendTransform(table)
    pose = (-0.1, 0, 0.35, 0, 1, 0, 0)
    system.wait(lambda: system.solve(pose, "table").code == Code.SUCCESS)
    assert (
        worst_miss(
            panda.forward(system.solve(pose, "table").solution.position),
            (0.55, 0, 0.35, 1, 0, 0, 0),
        )
        < 2e-6
    )


def test_loading_a_model_while_running(system, panda, tmp_path):
    def load(path):
        return system.call(LoadModel, "crisp_ik/load_model", LoadModel.Request(path=str(path)))

    (tmp_path / "cut.npz").write_bytes(shipped_model("crisp").read_bytes()[:5000])
    for name, complaint in (("absent.npz", "No such file"), ("cut.npz", "damaged")):
        assert complaint in load(tmp_path / name).message
        assert worst_miss(panda.forward(system.solve(POSE).solution.position), POSE) < 2e-6

    # A URDF with a fixed frame above the base, and measurements of a marker by a tracker.
    world = """<link name="world"/><joint name="mount" type="fixed"><parent link="world"/>
        <child link="panda_link0"/><origin xyz="0 0 1"/></joint></robot>"""
    robot = crisp_ik.Robot(panda.urdf.replace("</robot>", world), panda.tip, panda.base)
    joints = panda.random_joints(30)
    measured = to_poses(rigid([2, 0, 0]) @ panda.chain.forward(joints) @ rigid([0.05, 0, 0]))
    crisp_ik.train(robot, joints, measured, frame="tracker").save(tmp_path / "new.npz")
    assert load(tmp_path / "new.npz").code == Code.SUCCESS
    for frame, offset in (("", (0, 0, 0)), ("tracker", (2, 0, 0)), ("world", (0, 0, 1))):
        response = system.solve((*np.add(POSE[:3], offset), *POSE[3:]), frame)
        assert worst_miss(panda.forward(response.solution.position), POSE) < 1e-4

    load(shipped_model("crisp"))
    assert "outside the training data" in system.solve((0, 0.5, 0.5, 1, 0, 0, 0)).message
    load(shipped_model("hybrid"))


def test_the_real_ur10_is_served(rig, real_data):
    data = real_sets.ur10_set(real_data, "random_poses")
    data.train().save(rig.folder / "ur10.npz")
    rig.start_solver(model="ur10.npz")
    gaps = []
    for joints, pose in zip(data.test.joints[:50], data.test.poses, strict=False):
        response = rig.solve(
            pose,
            "measurement",
            dict(zip(data.robot.joint_names, joints + 0.02, strict=True)),
            link="marker",
        )
        gaps.append(np.abs(response.solution.position - joints).max())
    assert np.median(gaps) < 5e-4  # The joints that the real arm had at those measured poses.
    assert "no collision shapes" in rig.solve(pose, "measurement", avoid_collisions=True).message
