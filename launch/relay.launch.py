"""The relay; and, if they are named, MoveIt's and the driver's launch files, wired through it."""

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_path
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter, SetRemap
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik.ros.names import RELAY, under
from crisp_ik.ros.relay.calibrating_prefix import prefix_for
from crisp_ik.ros.relay.layout import ArmLayout, layouts_of, parameters_of, planner_remaps
from crisp_ik.ros.relay.moveit_config import limit_parameters, with_listed_controllers
from crisp_ik.ros.relay.scoping import in_scope
from crisp_ik.ros.sources import chain_from
from launch import Action, LaunchContext, LaunchDescription

# By name: the default, and what it is.
ARGUMENTS = {
    "model": (None, "A hybrid model file; or one for each arm, with commas between."),
    "controller": (
        "joint_trajectory_controller",
        "The real controller, by the name that MoveIt has for it; or one for each arm.",
    ),
    "moveit_launch": (
        "",
        "The launch file to wrap: a path, or PACKAGE/FILE. Other arguments go to it.",
    ),
    "driver_launch": (
        "",
        "The driver's launch file, if that starts robot_state_publisher. It gets them too.",
    ),
    "calibrated": ("false", "Put the calibrated geometry into the wrapped nodes' URDF."),
    "narrow_limits": ("false", "Give the wrapped nodes the limits of `crisp-ik relay-limits`."),
    "joint_states": ("joint_states", "The arm's real joint states."),
    "broadcaster": (
        "joint_state_broadcaster",
        "The node that publishes them, if the wrapped file starts it.",
    ),
    "position_controller": (
        "forward_position_controller",
        "The real controller for arrays of positions.",
    ),
    "relay_namespace": ("", "Where the relay's node is. By default, beside the controller."),
    "max_correction": ("0.1", "The most by which any joint may be corrected, in rad or m."),
    "max_miss": ("0", "Refuse a goal that would miss by more than this, in m. 0 refuses none."),
    "max_points": ("0", "The most points that the controller takes in one trajectory. 0 for any."),
    "payload": ("0", "What the tool holds at the start, in kg."),
    "skip_checks": ("", "Checks of the wiring to leave out, or `all`."),
}
# `wrapped.model:=x` gives the wrapped files an argument that has the same name as one of ours.
FOR_THE_WRAPPED = "wrapped."


def is_set(context: LaunchContext, name: str) -> bool:
    return IfCondition(LaunchConfiguration(name, default="false")).evaluate(context)


def path_of(launch_file: str) -> Path:
    if Path(launch_file).is_file():
        return Path(launch_file).resolve()
    package, _, name = launch_file.partition("/")
    return get_package_share_path(package) / "launch" / name


def wrapped(
    launch_file: str, settings: list[Action], given: dict[str, Any], models: list[str]
) -> Action:
    """A launch file, with remaps and parameters that reach its nodes and no others.

    The geometry of `models` is put into their descriptions.
    """
    passed_on = {name: value for name, value in given.items() if name not in ARGUMENTS}
    for name, value in given.items():
        if name.startswith(FOR_THE_WRAPPED):
            passed_on[name.removeprefix(FOR_THE_WRAPPED)] = value
    include = IncludeLaunchDescription(
        AnyLaunchDescriptionSource(str(path_of(launch_file))),
        launch_arguments=[item for item in passed_on.items() if isinstance(item[1], str)],
    )
    if models:
        passed_on["launch-prefix"] = f"{prefix_for(models)} {given.get('launch-prefix', '')}"
    return in_scope([*settings, include], passed_on)


def end_with_the_relay(event: Any, context: LaunchContext) -> list[Action]:
    """MoveIt would wait for a dead relay for ever. The relay's watchdog has stopped the arm."""
    if context.is_shutdown:
        return []
    if event.returncode:
        raise RuntimeError(f"the relay has died, with the exit code {event.returncode}")
    return [Shutdown(reason="the relay has ended")]


def relay_node(context: LaunchContext, layouts: list[ArmLayout], namespace: str) -> Node:
    given = context.launch_configurations
    pushed = given.get("ros_namespace", "/")
    texts = parameters_of(layouts, pushed) | {"skip_checks": given["skip_checks"]}
    return Node(
        package="crisp_ik",
        executable="relay_node",
        namespace=namespace,
        parameters=[
            {name: ParameterValue(text, value_type=str) for name, text in texts.items() if text},
            {name: float(given[name]) for name in ("max_correction", "max_miss", "payload")},
            {"max_points": int(given["max_points"])},
            {"use_sim_time": is_set(context, "use_sim_time")},
        ],
        remappings=[("joint_states", under(pushed, given["joint_states"]))],
        output="screen",
        on_exit=end_with_the_relay,
    )


def actions(context: LaunchContext) -> list[Action]:
    given = dict(context.launch_configurations)
    layouts = layouts_of(given["model"], given["controller"], given["position_controller"])
    if given["moveit_launch"]:
        layouts = with_listed_controllers(layouts, path_of(given["moveit_launch"]))
    pushed = given.get("ros_namespace", "/")
    controller = under(pushed, layouts[0].trajectories[0].controller)
    namespace = under(pushed, given["relay_namespace"] or controller.rpartition("/")[0] or "/")
    relay = under(namespace, RELAY)
    started = [relay_node(context, layouts, namespace)]
    is_calibrated = is_set(context, "calibrated")
    models = [arm.model for arm in layouts] if is_calibrated else []

    if given["driver_launch"]:
        remap = SetRemap(f"robot_state_publisher:{given['joint_states']}", f"{relay}/joint_states")
        started.append(wrapped(given["driver_launch"], [remap], given, models))
    if given["moveit_launch"]:
        remaps = planner_remaps(layouts, relay, given["broadcaster"], given["joint_states"])
        settings = [SetRemap(*pair) for pair in remaps]
        if is_set(context, "narrow_limits"):
            for arm in layouts:
                limits = limit_parameters(chain_from(arm.model), is_calibrated)
                settings += [SetParameter(*limit) for limit in limits.items()]
        started.append(wrapped(given["moveit_launch"], settings, given, models))
    return started


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=actions)])
