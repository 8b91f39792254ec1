"""The IK node alone: any model or URDF, against a real controller."""

from ament_index_python.packages import get_package_share_path
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik.ros.names import SIMULATED_CONTROLLER, trajectory_topic
from crisp_ik.ros.robot_parameters import ROBOT_PARAMETERS
from launch import Action, LaunchContext, LaunchDescription

# Names of the node that a launch argument of the same name remaps.
REMAPPED = {
    "joint_states": "The arm's joint states.",
    "compute_ik": "Rename this to run beside move_group.",
    "compute_fk": "Rename this to run beside move_group.",
}


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    texts = {name: given[name] for name in ("model", *ROBOT_PARAMETERS) if given[name]}
    overrides = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    clock = {"use_sim_time": IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)}
    commands = given["trajectory_topic"] or trajectory_topic(given["controller"])
    remappings = [(name, given[name]) for name in REMAPPED]
    return [
        Node(
            package="crisp_ik",
            executable="ik_node",
            parameters=[given["params_file"], clock, overrides],
            remappings=[(trajectory_topic(SIMULATED_CONTROLLER), commands), *remappings],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    parameters = get_package_share_path("crisp_ik") / "config" / "crisp_ik.yaml"
    arguments = (
        (
            "controller",
            "joint_trajectory_controller",
            "Its action and its topic are found from this name.",
        ),
        ("trajectory_topic", "", "The controller's command topic, if it has an unusual name."),
        *((name, name, text) for name, text in REMAPPED.items()),
        *((name, "", text) for name, text in ROBOT_PARAMETERS.items()),
        ("use_sim_time", "false", "Use /clock."),
        ("params_file", str(parameters), "The IK node's parameters."),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "model", description="A model file, URDF, xacro or /robot_description."
            ),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, default, text in arguments
            ),
            OpaqueFunction(function=nodes),
        ]
    )
