"""The IK node alone: any model, against a real controller."""

from ament_index_python.packages import get_package_share_path
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik.ros.names import SIMULATED_CONTROLLER, trajectory_topic
from launch import LaunchDescription

# Names of the node that a launch argument of the same name remaps.
NAMES = {
    "joint_states": "The arm's joint states.",
    "compute_ik": "Rename this to run beside move_group.",
    "compute_fk": "Rename this to run beside move_group.",
}


def generate_launch_description() -> LaunchDescription:
    parameters = get_package_share_path("crisp_ik") / "config" / "crisp_ik.yaml"
    overrides = {
        "model": ParameterValue(LaunchConfiguration("model"), value_type=str),
        "use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool),
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("model", description="The model file to serve."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Use /clock."),
            DeclareLaunchArgument(
                "params_file",
                default_value=str(parameters),
                description="The IK node's parameters.",
            ),
            DeclareLaunchArgument(
                "controller",
                default_value="joint_trajectory_controller",
                description="The controller's name. Its action and its topic are found from it.",
            ),
            DeclareLaunchArgument(
                "trajectory_topic",
                default_value=[LaunchConfiguration("controller"), "/joint_trajectory"],
                description="The controller's command topic, if it has an unusual name.",
            ),
            *(
                DeclareLaunchArgument(name, default_value=name, description=text)
                for name, text in NAMES.items()
            ),
            Node(
                package="crisp_ik",
                executable="ik_node",
                parameters=[LaunchConfiguration("params_file"), overrides],
                remappings=[
                    (
                        trajectory_topic(SIMULATED_CONTROLLER),
                        LaunchConfiguration("trajectory_topic"),
                    ),
                    *((name, LaunchConfiguration(name)) for name in NAMES),
                ],
                output="screen",
            ),
        ]
    )
