"""A real move_group, through the relay, on the simulated Panda."""

import shutil

import numpy as np
import pytest
from geometry_msgs.msg import Pose
from rclpy.action import ActionClient
from rig import Rig
from std_msgs.msg import String

import crisp_ik
from crisp_ik.files import shipped_model
from crisp_ik.ros.messages import pose_message
from crisp_ik.ros.relay.moveit_config import GROUP

actions, messages, services = (
    pytest.importorskip(f"moveit_msgs.{part}") for part in ("action", "msg", "srv")
)
if (
    not shutil.which("ros2")
    or "moveit_ros_move_group"
    not in pytest.importorskip("ament_index_python").get_packages_with_prefixes()
):
    pytest.skip("move_group is not installed", allow_module_level=True)
SolidPrimitive = pytest.importorskip("shape_msgs.msg").SolidPrimitive
URDF = crisp_ik.load(shipped_model("urdf")).robot
DOWN = np.array([0.45, 0, 0.35, 1, 0, 0, 0])


class MoveIt:
    def __init__(self, rig, relay):
        self.rig = rig
        self.launch = rig.start(
            "ros2",
            "launch",
            "crisp_ik",
            "panda_moveit.launch.py",
            f"relay:={relay}",
            in_namespace=False,
        )
        self._move = ActionClient(rig.node, actions.MoveGroup, "move_action")
        self._execute = ActionClient(rig.node, actions.ExecuteTrajectory, "execute_trajectory")
        words = ["You can start planning now", *["relaying to"] * relay]
        rig.wait(
            lambda: (
                all(each in self.launch.log.read_text() for each in words)
                and self._move.server_is_ready()
            ),
            240,
        )
        rig.pause(4)

    def send(self, pose, speed=0.6):
        target = pose_message(pose, URDF.base)
        place = messages.PositionConstraint(header=target.header, link_name=URDF.tip, weight=1.0)
        place.constraint_region.primitives = [
            SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[1e-4])
        ]
        place.constraint_region.primitive_poses = [Pose(position=target.pose.position)]
        tolerances = {f"absolute_{axis}_axis_tolerance": 1e-3 for axis in "xyz"}
        turn = messages.OrientationConstraint(
            header=target.header,
            link_name=URDF.tip,
            orientation=target.pose.orientation,
            weight=1.0,
            **tolerances,
        )
        request = messages.MotionPlanRequest(
            group_name=GROUP,
            allowed_planning_time=30.0,
            max_velocity_scaling_factor=speed,
            max_acceleration_scaling_factor=1.0,
        )
        request.start_state.is_diff = True
        request.goal_constraints = [
            messages.Constraints(position_constraints=[place], orientation_constraints=[turn])
        ]
        goal = actions.MoveGroup.Goal(request=request)
        goal.planning_options.planning_scene_diff.is_diff = (
            goal.planning_options.planning_scene_diff.robot_state.is_diff
        ) = True
        return self.rig.result_of(self._move.send_goal_async(goal)).get_result_async()

    def miss_of_goal(self, pose):
        result = self.rig.result_of(self.send(pose)).result
        assert result.error_code.val == 1
        return self._miss(result.planned_trajectory)

    def miss_of_line(self, end):
        request = services.GetCartesianPath.Request(
            group_name=GROUP, waypoints=[pose_message(end, "").pose], max_step=0.01
        )
        request.start_state.is_diff = True
        path = self.rig.call(services.GetCartesianPath, "compute_cartesian_path", request)
        assert path.fraction == 1
        sent = self.rig.result_of(
            self._execute.send_goal_async(actions.ExecuteTrajectory.Goal(trajectory=path.solution))
        )
        assert self.rig.result_of(sent.get_result_async()).result.error_code.val == 1
        return self._miss(path.solution)

    def _miss(self, trajectory):
        self.rig.pause(0.5)
        end = URDF.forward(trajectory.joint_trajectory.points[-1].positions)
        return np.linalg.norm(self.rig.tip[:3] - end[:3])


def test_moveits_plans_land_through_the_relay(tmp_path):
    with Rig(tmp_path, "/") as rig:
        moveit = MoveIt(rig, relay=True)
        stop = rig.node.create_publisher(String, "trajectory_execution_event", 1)
        targets = DOWN + np.random.default_rng(0).uniform(-0.12, 0.12, (10, 7)) * [
            1,
            1,
            1,
            0,
            0,
            0,
            0,
        ]
        misses = [moveit.miss_of_goal(target) for target in targets]
        misses.append(moveit.miss_of_line(targets[-1] + [0, 0.05, 0.05, 0, 0, 0, 0]))
        outcome = moveit.send(DOWN + [0, -0.3, 0, 0, 0, 0, 0], speed=0.03)
        rig.wait(lambda: np.abs(rig.states[-1].velocity[:7]).max() > 0.03)
        stop.publish(String(data="stop"))
        assert rig.result_of(outcome).result.error_code.val != 1
        rig.pause(1)
        assert np.abs(rig.states[-1].velocity[:7]).max() < 1e-3
        misses.append(moveit.miss_of_goal(DOWN))
        print("misses in mm:", np.round(1e3 * np.array(misses), 4))
        assert max(misses) < 2e-4
        assert "wrong wiring" not in moveit.launch.log.read_text()


def test_without_the_relay_they_miss(tmp_path):
    with Rig(tmp_path, "/") as rig:
        print("miss in mm:", 1e3 * (miss := MoveIt(rig, relay=False).miss_of_goal(DOWN)))
        assert miss > 0.02


def test_compute_ik_answers_as_move_groups_does(tmp_path):
    with Rig(tmp_path, "/") as rig:
        MoveIt(rig, relay=False)
        rig.start_solver(
            "-r", "compute_ik:=our_ik", "-r", "compute_fk:=our_fk", model=shipped_model("urdf")
        )
        target = pose_message(DOWN, URDF.base)

        def solved(**fields):
            request = messages.PositionIKRequest(
                group_name=GROUP, pose_stamped=target, avoid_collisions=True, **fields
            )
            request.robot_state.is_diff, request.timeout.sec = True, 1
            answers = (
                rig.call(
                    services.GetPositionIK, name, services.GetPositionIK.Request(ik_request=request)
                )
                for name in ("compute_ik", "our_ik")
            )
            return [answer.error_code.val == 1 for answer in answers]

        def apply(scene):
            scene.is_diff = scene.robot_state.is_diff = True
            assert rig.call(
                services.ApplyPlanningScene,
                "apply_planning_scene",
                services.ApplyPlanningScene.Request(scene=scene),
            ).success
            rig.pause(2)

        def box(name, frame, position, side):
            pose = pose_message([*position, 0, 0, 0, 1], frame)
            shape = SolidPrimitive(type=SolidPrimitive.BOX, dimensions=[side] * 3)
            return messages.CollisionObject(
                id=name,
                header=pose.header,
                pose=pose.pose,
                primitives=[shape],
                primitive_poses=[Pose()],
            )

        tolerances = {f"absolute_{axis}_axis_tolerance": 0.1 for axis in "xyz"}
        for orientation, met in ((target.pose.orientation, True), (Pose().orientation, False)):
            turn = messages.OrientationConstraint(
                header=target.header,
                link_name=URDF.tip,
                orientation=orientation,
                weight=1.0,
                **tolerances,
            )
            assert solved(constraints=messages.Constraints(orientation_constraints=[turn])) == [
                met,
                met,
            ]

        below = box("below", URDF.base, DOWN[:3] - [0, 0, 0.15], 0.1)
        apply(messages.PlanningScene(world=messages.PlanningSceneWorld(collision_objects=[below])))
        assert solved() == [True, True]
        held = messages.AttachedCollisionObject(
            link_name=URDF.tip, object=box("part", URDF.tip, [0, 0, 0.1], 0.06)
        )
        apply(
            messages.PlanningScene(
                robot_state=messages.RobotState(attached_collision_objects=[held])
            )
        )
        assert solved() == [False, False]
