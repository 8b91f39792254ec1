"""move_group, the relay and the simulated Panda. It needs MoveIt."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition, UnlessCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from crisp_ik.files import shipped_model
from crisp_ik.ros.names import SIMULATED_CONTROLLER
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    moveit, relay = (
        str(Path(__file__).with_name(f"{name}.launch.py")) for name in ("panda_move_group", "relay")
    )
    arguments = {
        "model": str(shipped_model("hybrid")),
        "controller": SIMULATED_CONTROLLER,
        "moveit_launch": moveit,
    }
    with_relay = LaunchConfiguration("relay")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "relay", default_value="true", description="False shows MoveIt's miss without it."
            ),
            Node(package="crisp_ik", executable="sim_node", output="screen"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(relay),
                launch_arguments=arguments.items(),
                condition=IfCondition(with_relay),
            ),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(moveit), condition=UnlessCondition(with_relay)
            ),
        ]
    )
