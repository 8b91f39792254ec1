"""A plain move_group that knows only the Panda's wrong URDF. `panda_moveit` wraps this."""

import os

from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik import load
from crisp_ik.files import shipped_model
from crisp_ik.ros.names import SIMULATED_CONTROLLER
from crisp_ik.ros.relay.moveit_config import descriptions, move_group_parameters
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    robot = load(shipped_model("urdf")).robot
    texts = {
        name: ParameterValue(text, value_type=str) for name, text in descriptions(robot).items()
    }
    settings = move_group_parameters(robot, SIMULATED_CONTROLLER, os.environ.get("ROS_DISTRO", ""))
    return LaunchDescription(
        [
            Node(
                package="moveit_ros_move_group",
                executable="move_group",
                parameters=[texts, settings],
                output="screen",
            ),
            Node(
                package="robot_state_publisher",
                executable="robot_state_publisher",
                parameters=[{"robot_description": texts["robot_description"]}],
            ),
        ]
    )
