"""Parameters for move_group. Importing this needs neither ROS nor MoveIt."""

from itertools import combinations
from typing import Any

from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.description.meshes import with_mesh_paths
from crisp_ik.description.robot import Robot
from crisp_ik.model import Model
from crisp_ik.motion.limits import DEFAULT_ACCELERATION
from crisp_ik.trainer.planner_limits import planner_limits

GROUP = "arm"
_MANAGER = "moveit_simple_controller_manager"
_REQUEST_ADAPTERS = (
    "ResolveConstraintFrames",
    "ValidateWorkspaceBounds",
    "CheckStartStateBounds",
    "CheckStartStateCollision",
)
_RESPONSE_ADAPTERS = ("AddTimeOptimalParameterization", "ValidateSolution")
_HUMBLE_ADAPTERS = ("AddTimeOptimalParameterization", "FixWorkspaceBounds", "FixStartStateBounds")


def limit_parameters(model: Model) -> dict[str, Any]:
    """The limits of `crisp-ik relay-limits`, by the names that MoveIt's nodes read."""
    return {
        f"robot_description_planning.joint_limits.{joint}.{key}": value
        for joint, limits in planner_limits(model)["joint_limits"].items()
        for key, value in limits.items()
    }


def descriptions(robot: Robot) -> dict[str, str]:
    """The URDF, and an SRDF with one group and the pairs of links that may touch."""
    checked, links = CollisionChecker(robot).checked, list(robot.tree.links)
    pairs = "".join(
        f'<disable_collisions link1="{a}" link2="{b}" reason="Never"/>'
        for a, b in combinations(links, 2)
        if not {(a, b), (b, a)} & checked
    )
    group = (
        f'<group name="{GROUP}"><chain base_link="{robot.base}" tip_link="{robot.tip}"/></group>'
    )
    return {
        "robot_description": with_mesh_paths(robot, as_uris=True, without=["visual"]),
        "robot_description_semantic": f'<robot name="{robot.tree.name}">{group}{pairs}</robot>',
    }


def move_group_parameters(robot: Robot, controller: str, distro: str) -> dict[str, Any]:
    """A plain MoveIt that knows only the URDF: KDL, OMPL and one controller."""
    ompl: dict[str, Any] = {
        "planning_plugins": ["ompl_interface/OMPLPlanner"],
        "request_adapters": [
            f"default_planning_request_adapters/{name}" for name in _REQUEST_ADAPTERS
        ],
        "response_adapters": [
            f"default_planning_response_adapters/{name}" for name in _RESPONSE_ADAPTERS
        ],
    }
    if distro == "humble":
        adapters = " ".join(f"default_planner_request_adapters/{name}" for name in _HUMBLE_ADAPTERS)
        ompl = {"planning_plugin": "ompl_interface/OMPLPlanner", "request_adapters": adapters}
    accelerations = {"has_acceleration_limits": True, "max_acceleration": DEFAULT_ACCELERATION}
    solver = {
        "kinematics_solver": "kdl_kinematics_plugin/KDLKinematicsPlugin",
        "kinematics_solver_timeout": 0.2,
    }
    return {
        "robot_description_kinematics": {GROUP: solver},
        "robot_description_planning": {
            "joint_limits": dict.fromkeys(robot.joint_names, accelerations)
        },
        "planning_pipelines": ["ompl"],
        "default_planning_pipeline": "ompl",
        "ompl": ompl,
        "moveit_controller_manager": f"{_MANAGER}/MoveItSimpleControllerManager",
        _MANAGER: {
            "controller_names": [controller],
            controller: {
                "type": "FollowJointTrajectory",
                "action_ns": "follow_joint_trajectory",
                "default": True,
                "joints": list(robot.joint_names),
            },
        },
    }
