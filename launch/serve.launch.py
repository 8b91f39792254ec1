"""The IK node alone: any model, against a real controller."""

from ament_index_python.packages import get_package_share_path
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

# Launch argument: the node's own name for it, the default, and what it is.
NAMES = {
    "trajectory_topic": (
        "panda_arm_controller/joint_trajectory",
        "joint_trajectory_controller/joint_trajectory",
        "The controller's command topic.",
    ),
    "joint_states": ("joint_states", "joint_states", "The arm's joint states."),
    "compute_ik": ("compute_ik", "compute_ik", "Rename this to run beside move_group."),
    "compute_fk": ("compute_fk", "compute_fk", "Rename this to run beside move_group."),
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
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, (_, default, text) in NAMES.items()
            ),
            Node(
                package="crisp_ik",
                executable="ik_node",
                parameters=[LaunchConfiguration("params_file"), overrides],
                remappings=[
                    (own, LaunchConfiguration(name)) for name, (own, _, _) in NAMES.items()
                ],
                output="screen",
            ),
        ]
    )
