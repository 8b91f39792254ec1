"""The relay; and, if one is named, a MoveIt launch file with its names sent through the relay."""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik import load
from crisp_ik.ros.names import planner_remaps
from crisp_ik.ros.relay.moveit_config import limit_parameters
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = (
    (
        "controller",
        "joint_trajectory_controller",
        "The real controller, by the name that MoveIt has for it.",
    ),
    (
        "moveit_launch",
        "",
        "The launch file to wrap: a path, or PACKAGE/FILE. Other arguments go to it.",
    ),
    ("narrow_limits", "true", "Give the wrapped nodes the limits of `crisp-ik relay-limits`."),
    ("joint_states", "joint_states", "The arm's real joint states."),
    (
        "broadcaster",
        "joint_state_broadcaster",
        "The node that publishes them, if the wrapped file starts it.",
    ),
    (
        "position_controller",
        "forward_position_controller",
        "The real controller for arrays of positions.",
    ),
    ("max_correction", "0.1", "The most by which any joint may be corrected, in rad or m."),
)


def wrapped(given: dict[str, str], narrow: bool) -> Action:
    path = Path(given["moveit_launch"])
    if not path.is_file():
        package, _, name = given["moveit_launch"].partition("/")
        path = get_package_share_path(package) / "launch" / name
    remaps = planner_remaps(
        *(
            given[name]
            for name in ("controller", "broadcaster", "position_controller", "joint_states")
        )
    )
    limits = limit_parameters(load(given["model"])) if narrow else {}
    own = {"model", *(name for name, *_ in ARGUMENTS)}
    return GroupAction(
        [
            *(SetRemap(*pair) for pair in remaps),
            *(SetParameter(*pair) for pair in limits.items()),
            IncludeLaunchDescription(AnyLaunchDescriptionSource(str(path))),
        ],
        # The wrapped file may have arguments of the same names as ours, such as `model`.
        forwarding=False,
        launch_configurations={
            name: value
            for name, value in given.items()
            if name not in own and isinstance(value, str)
        },
    )


def nodes(context: LaunchContext) -> list[Action]:
    def is_set(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name, default="false")).evaluate(context)

    given = dict(context.launch_configurations)
    texts = {
        name: ParameterValue(given[name], value_type=str)
        for name in ("model", "controller", "position_controller")
    }
    relay = Node(
        package="crisp_ik",
        executable="relay_node",
        parameters=[
            texts,
            {
                "max_correction": float(given["max_correction"]),
                "use_sim_time": is_set("use_sim_time"),
            },
        ],
        remappings=[("joint_states", given["joint_states"])],
        output="screen",
    )
    return [relay, wrapped(given, is_set("narrow_limits"))] if given["moveit_launch"] else [relay]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("model", description="A hybrid model file."),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, default, text in ARGUMENTS
            ),
            OpaqueFunction(function=nodes),
        ]
    )
