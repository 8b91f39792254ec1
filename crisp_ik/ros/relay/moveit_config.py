"""Parameters for move_group. Importing this needs neither ROS nor MoveIt."""

from itertools import combinations
from pathlib import Path
from typing import Any

import yaml

from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.description.meshes import with_mesh_paths
from crisp_ik.description.robot import Robot
from crisp_ik.export.geometry import calibrated_geometry
from crisp_ik.model import Model
from crisp_ik.motion.limits import DEFAULT_ACCELERATION
from crisp_ik.ros.relay.layout import ArmLayout, Link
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


def limit_parameters(model: Model, is_calibrated: bool) -> dict[str, Any]:
    """The limits of `crisp-ik relay-limits`, by the names that MoveIt's nodes read."""
    correction = model.correction_for(calibrated_geometry(model) if is_calibrated else model.robot)
    return {
        f"robot_description_planning.joint_limits.{joint}.{key}": value
        for joint, limits in planner_limits(model, correction)["joint_limits"].items()
        for key, value in limits.items()
    }


def with_listed_controllers(layouts: list[ArmLayout], launch_file: Path) -> list[ArmLayout]:
    """With each further controller of an arm that the launch file's MoveIt package lists.

    MoveIt may use any of them, and one that is not relayed would be a way round.
    """
    config = launch_file.parent.parent / "config"
    # Universal Robots' package for Humble has the second name.
    files = ("moveit_controllers.yaml", "controllers.yaml")
    listed = next(filter(None, (_listed_controllers(config / name) for name in files)), {})
    named = [link.controller for arm in layouts for link in arm.trajectories]
    # A name that the package does not know is a slip, for the relay's check to report.
    if not listed.keys() >= set(named):
        return layouts
    completed = []
    for arm in layouts:
        joints = listed[arm.trajectories[0].controller]
        others = [name for name in listed if name not in named and listed[name] == joints]
        links = [*arm.trajectories, *(Link.to(name, False) for name in others)]
        completed.append(arm._replace(trajectories=links))
    return completed


def _listed_controllers(path: Path) -> dict[str, set[str]]:
    """The joints of each trajectory controller. None if the file is missing or unusual."""
    try:
        settings = yaml.safe_load(path.read_text())
        settings = settings.get(_MANAGER, settings)
        return {
            name: set(settings[name]["joints"])
            for name in settings["controller_names"]
            if settings[name]["type"] == "FollowJointTrajectory"
        }
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
        return {}


def descriptions(robot: Robot) -> dict[str, str]:
    """The URDF, and an SRDF with one group and the pairs of links that may touch."""
    checked = CollisionChecker(robot).checked
    links = list(robot.tree.links)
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
