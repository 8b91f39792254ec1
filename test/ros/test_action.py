import signal

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from helpers import CRISP_IK, worst_miss
from rig import TRAJECTORY_TOPIC, Code
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from crisp_ik import limits
from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.motion.control.holding import HOLD_SECONDS
from crisp_ik.motion.planning.line import nearest_on_path
from crisp_ik.ros.markers import LATCHED
from crisp_ik.ros.messages import pose_message, pose_values, seconds_of, stamp_at, trajectory_of
from crisp_ik.srv import SolveIKBatch

CIRCLE = circle(PANDA_WORK_POSE, 0.1)
LONG = np.tile(CIRCLE, (4, 1))
NEARBY = (0.4, 0.05, 0.4, 1, 0, 0, 0)


def assert_a_controller_accepts(message, panda):
    """The conditions of ros2_control's joint trajectory controller, and our own limits."""
    times = [seconds_of(point.time_from_start) for point in message.points]
    assert tuple(message.joint_names) == panda.joint_names
    assert len(times) > 0
    assert (np.diff(times) > 0).all()
    assert all(len(p.positions) == len(p.velocities) == 7 and not p.effort for p in message.points)
    assert not any(message.points[-1].velocities)
    speed, acceleration = trajectory_of(message, panda.joint_names).peaks()
    assert (speed <= 0.5 * panda.velocity).all()
    assert acceleration.max() <= 4.0


def assert_at_rest(system):
    system.pause(0.1)
    before = system.joints
    system.pause(0.3)
    assert np.abs(system.joints - before).max() < 1e-4


def worst_gap_to_the_circle(system, result):
    """Of the true tip, since the move to the first pose ended."""
    begins = seconds_of(result.trajectory.header.stamp) + seconds_of(
        result.trajectory.points[result.path_start].time_from_start
    )
    tips = np.array(
        [pose_values(tip.pose)[:3] for tip in system.tips if seconds_of(tip.header.stamp) > begins]
    )
    return np.linalg.norm(tips - nearest_on_path(tips, CIRCLE[:, :3]), axis=1).max()


def test_the_true_tip_follows_a_path(system, panda):
    handle = system.send(CIRCLE)
    outcome = system.result_of(handle.outcome)
    result = outcome.result
    assert (outcome.status, result.code, result.failed_index) == (
        GoalStatus.STATUS_SUCCEEDED,
        1,
        -1,
    )
    system.pause(0.1)
    assert worst_miss(system.tip, CIRCLE[-1]) < 1e-4
    assert system.commands[-1] == result.trajectory
    assert_a_controller_accepts(result.trajectory, panda)

    assert worst_gap_to_the_circle(system, result) < 2e-4
    progress = [feedback.progress for feedback in handle.feedback]
    assert progress == sorted(progress)
    assert progress[0] < 0.5 < progress[-1]
    assert list(handle.feedback[2].actual.position) in [
        list(state.position[:7]) for state in system.states
    ]

    markers = system.listen(MarkerArray, "crisp_ik/markers", LATCHED)
    system.wait(lambda: markers)
    drawn = {
        marker.ns: np.array([(p.x, p.y, p.z) for p in marker.points])
        for marker in markers[-1].markers
    }
    assert np.allclose(drawn["target"], CIRCLE[:, :3])
    assert (
        np.abs(drawn["followed"] - nearest_on_path(drawn["followed"], CIRCLE[:, :3])).max() < 3e-4
    )


def test_plan_only_moves_nothing(system, panda):
    sent, start = len(system.commands), JointState(name=["panda_joint1"], position=[0.7])
    result = system.follow(CIRCLE, plan_only=True, start=start)
    assert (result.code, result.trajectory.points[0].positions[0]) == (Code.SUCCESS, 0.7)
    assert worst_miss(panda.forward(result.trajectory.points[-1].positions), CIRCLE[-1]) < 2e-6
    assert_at_rest(system)
    assert len(system.commands) == sent


@pytest.mark.parametrize(
    ("poses", "fields", "code", "complaint"),
    [
        ([], {}, Code.INVALID_GOAL_CONSTRAINTS, "empty"),
        (
            [NEARBY, (0.4, 0, 0.4, 0, 0, 0, 0)],
            {},
            Code.INVALID_GOAL_CONSTRAINTS,
            "pose 2: the orientation",
        ),
        ([(0, 0.4, 0.4, 1, 0, 0, 0)], {"max_swing": 0.1}, Code.NO_IK_SOLUTION, "would swing"),
        ([NEARBY], {"frame": "moon"}, Code.FRAME_TRANSFORM_FAILURE, "'moon'"),
        ([NEARBY], {"tip_speed": -1.0}, Code.INVALID_GOAL_CONSTRAINTS, "tip_speed"),
        (
            [NEARBY] * (limits.MAX_REQUEST_POSES + 1),
            {},
            Code.INVALID_GOAL_CONSTRAINTS,
            "over the limit",
        ),
        (
            [NEARBY, (1.5, 0, 0.4, 1, 0, 0, 0)],
            {},
            Code.NO_IK_SOLUTION,
            "pose 2 of 2 is unreachable",
        ),
        (
            [NEARBY, (0.4, 0.05, -0.1, 1, 0, 0, 0)],
            {"avoid_collisions": True},
            Code.GOAL_IN_COLLISION,
            "pose 2 of 2",
        ),
    ],
)
def test_a_refused_path_moves_nothing(system, poses, fields, code, complaint):
    system.set_parameter("floor", True)
    sent, result = len(system.commands), system.follow(poses, **fields)
    system.pause(0.05)
    assert (result.code, len(result.trajectory.points), len(system.commands)) == (code, 0, sent)
    assert complaint in result.message
    assert "of 2" not in complaint or (result.failed_index, result.fraction) == (1, 0.5)


def test_cancel_brakes_on_the_path_even_beside_a_large_request(system, panda):
    request = SolveIKBatch.Request()
    request.targets.poses = [pose_message((2, 0, 0, 1, 0, 0, 0), "").pose] * 4000
    request.options.timeout = 2.0
    handle = system.start_moving(LONG, 0.15)
    assert system.solve(NEARBY).code == Code.SUCCESS
    assert system.follow([]).code == Code.INVALID_GOAL_CONSTRAINTS  # It must not end the good goal.
    large = system.client(SolveIKBatch, "crisp_ik/solve_batch").call_async(request)
    assert system.result_of(handle.cancel_goal_async()).goals_canceling
    assert not large.done()
    outcome = system.result_of(handle.outcome)
    assert (outcome.status, outcome.result.code) == (GoalStatus.STATUS_CANCELED, Code.PREEMPTED)
    assert_at_rest(system)
    stop = system.commands[-1]
    seconds = seconds_of(stop.points[-1].time_from_start)
    # On a loaded machine the joint states may be overdue, and the arm is then held.
    assert seconds < 1.0 or seconds == HOLD_SECONDS
    if len(stop.points) > 1:
        assert_a_controller_accepts(stop, panda)
    assert (
        np.linalg.norm(system.tip[:3] - nearest_on_path(system.tip[None, :3], CIRCLE[:, :3])) < 3e-4
    )
    system.wait(large.done)


def test_a_new_goal_replaces_the_old(system):
    # The old goal is long enough to be still running, however late the new one comes.
    old = system.start_moving(LONG, 0.03, tip_speed=0.1)
    result = system.follow([NEARBY])
    assert result.code == Code.SUCCESS, result.message
    assert "replaced" in system.result_of(old.outcome).result.message
    system.wait(lambda: worst_miss(system.tip, NEARBY) < 1e-4)


def test_a_plan_during_a_motion_leaves_its_markers(system):
    markers = system.listen(MarkerArray, "crisp_ik/markers", LATCHED)
    handle = system.start_moving(LONG, 0.03, tip_speed=0.1)
    system.wait(lambda: markers and len(markers[-1].markers[0].points) == len(LONG))
    markers.clear()
    assert system.follow([NEARBY, PANDA_WORK_POSE], plan_only=True).code == Code.SUCCESS
    system.pause(0.3)
    handle.cancel_goal_async()
    system.result_of(handle.outcome)
    assert all(len(message.markers[0].points) == len(LONG) for message in markers)


def test_an_arm_that_something_else_stops_ends_the_goal(system, panda):
    system.set_parameter("pause_timeout", 1.0)
    publisher = system.node.create_publisher(JointTrajectory, TRAJECTORY_TOPIC, 1)
    system.wait(lambda: publisher.get_subscription_count() == 2)
    handle = system.start_moving(LONG, 0.1, tip_speed=0.2)
    stuck = JointTrajectory(
        joint_names=panda.joint_names,
        points=[JointTrajectoryPoint(positions=system.joints.tolist())],
    )
    stuck.points[0].time_from_start.nanosec = 300_000_000
    publisher.publish(stuck)
    result = system.result_of(handle.outcome).result
    system.set_parameter("pause_timeout", 30.0)
    assert result.code == Code.CONTROL_FAILED
    assert "told to hold" in result.message
    assert_at_rest(system)


def test_a_stray_joint_state_brakes_on_the_path(system, panda):
    publisher = system.node.create_publisher(JointState, "joint_states", 1)
    system.wait(lambda: publisher.get_subscription_count() == 2)
    # The move from home to the path would be over a tenth of the motion, and is not on the circle.
    assert system.follow(LONG[:1]).code == Code.SUCCESS
    handle = system.start_moving(LONG, 0.1, tip_speed=0.2)
    while not handle.outcome.done():  # Joint states are best-effort, so one alone could be lost.
        publisher.publish(JointState(name=panda.joint_names, position=panda.middle.tolist()))
        system.pause(0.5)
    result = handle.outcome.result().result
    assert result.code == Code.CONTROL_FAILED
    assert "joint states disagree" in result.message
    assert_at_rest(system)
    assert worst_gap_to_the_circle(system, result) < 2e-3


def test_a_bad_parameter_is_refused_when_it_is_set(system):
    answer = system.set_parameter("acceleration_limits", [1.0, 2.0, 3.0])
    assert not answer.successful
    assert "must hold 7 values" in answer.reason
    assert system.follow([NEARBY], plan_only=True).code == Code.SUCCESS


def test_the_simulator_ignores_a_bad_trajectory(system):
    publisher = system.node.create_publisher(JointTrajectory, TRAJECTORY_TOPIC, 1)
    system.wait(lambda: publisher.get_subscription_count() == 2)
    publisher.publish(
        JointTrajectory(joint_names=["elbow"], points=[JointTrajectoryPoint(positions=[1.0])])
    )
    system.wait(lambda: "ignoring a trajectory: it names elbow" in system.simulator.log.read_text())
    assert_at_rest(system)


def test_the_shipped_client_and_one_that_vanishes(system):
    (system.folder / "poses.csv").write_text(
        "x,y,z,roll,pitch,yaw\n0.4,0,0.4,3.14159265,0,0\n0.4,0.1,0.4,3.14159265,0,0\n"
    )
    client = system.start(*CRISP_IK, "follow", "poses.csv", "--tip-speed", 0.5)
    system.wait(lambda: client.poll() is not None)
    assert client.returncode == 0
    assert worst_miss(system.tip, (0.4, 0.1, 0.4, 1, 0, 0, 0)) < 1e-4
    for shape, number, code in (("spiral", signal.SIGINT, 130), ("circle", signal.SIGKILL, -9)):
        sent, client = len(system.commands), system.start(*CRISP_IK, "follow", shape)
        system.wait(lambda s=sent: len(system.commands) > s)
        system.pause(0.3)
        assert system.stop(client, number) == code
        if number == signal.SIGINT:
            assert_at_rest(system)
    system.wait(lambda: worst_miss(system.tip, circle(PANDA_WORK_POSE)[0]) < 1e-4)
    assert system.follow([NEARBY]).code == Code.SUCCESS


def test_a_goal_aborts_when_the_simulator_dies_and_the_next_works_once_it_is_back(system):
    handle = system.start_moving(LONG, 0.1)
    sent = len(system.commands)
    system.stop(system.simulator, signal.SIGKILL)
    assert system.result_of(handle.outcome).result.code == Code.ROBOT_STATE_STALE
    system.wait(lambda: len(system.commands) > sent)
    assert "no recent joint states" in system.follow([NEARBY]).message
    system.start_simulator()
    system.wait_until_the_nodes_meet()
    assert system.follow([NEARBY]).code == Code.SUCCESS


def test_stopping_the_node_stops_the_arm(system):
    handle = system.start_moving(LONG, 0.1)
    assert system.stop(system.solver, signal.SIGTERM) == 0
    assert "shutting down" in system.result_of(handle.outcome).result.message
    assert_at_rest(system)
    assert "Traceback" not in system.solver.log.read_text()


def test_sim_time_is_honoured_and_a_clock_mismatch_is_refused(rig):
    rig.start_simulator(use_sim_time=True)
    rig.start_solver(use_sim_time=True)
    result = rig.follow([NEARBY])
    assert result.code == Code.SUCCESS
    assert 0 < result.trajectory.header.stamp.sec < 1000
    assert rig.set_parameter("use_sim_time", False).successful
    assert "use_sim_time" in rig.follow([PANDA_WORK_POSE]).message


def test_a_clock_behind_the_arms_starts_and_brakes_no_motion_in_its_past(rig):
    lag, late_clock = 0.6, rig.node.create_publisher(Clock, "late_clock", 10)

    def relay(message):
        late_clock.publish(Clock(clock=stamp_at(max(seconds_of(message.clock) - lag, 0))))

    rig.node.create_subscription(Clock, "/clock", relay, 10)
    rig.start_simulator(use_sim_time=True)
    rig.start_solver("-r", "/clock:=late_clock", use_sim_time=True)
    sent = seconds_of(rig.states[-1].header.stamp)
    handle = rig.start_moving(LONG, 0.25)
    handle.cancel_goal_async()
    result = rig.result_of(handle.outcome).result
    assert result.code == Code.PREEMPTED
    assert seconds_of(result.trajectory.header.stamp) > sent
    assert_at_rest(rig)
    assert worst_gap_to_the_circle(rig, result) < 1e-3

    lag = 1.2
    rig.pause(0.2)
    assert "ahead of this node's clock" in rig.follow([NEARBY]).message
