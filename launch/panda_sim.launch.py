"""The IK node and a simulated arm, by default the Panda; with robot_state_publisher and RViz."""

from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik import CollisionShapeError, Robot
from crisp_ik.description.meshes import with_mesh_paths
from crisp_ik.files import shipped_model
from crisp_ik.ros.robot_parameters import ROBOT_PARAMETERS, options_of
from crisp_ik.ros.sources import simulated_robot
from launch import Action, LaunchContext, LaunchDescription


def if_installed(package: str, **node_arguments: object) -> Action:
    try:
        get_package_share_path(package)
    except PackageNotFoundError:
        return LogInfo(msg=f"{package} is not installed; carrying on without it")
    return Node(package=package, executable=package, **node_arguments)


def robot_description(robot: Robot) -> dict[str, ParameterValue]:
    # RViz would load the collision meshes too, and the Panda's name a texture that does not exist.
    text = with_mesh_paths(robot, as_uris=True, without=["collision"])
    # As a plain value the URDF would be parsed as YAML, and a colon in it could break that.
    return {"robot_description": ParameterValue(text, value_type=str)}


def nodes(context: LaunchContext) -> list[Action]:
    def is_set(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    given = context.launch_configurations
    model = given["model"] or given["urdf"] or str(shipped_model(given["method"]))
    robot = simulated_robot(given["urdf"], model, options_of(given))
    clock = {"use_sim_time": is_set("use_sim_time")}
    texts = {name: given[name] for name in ROBOT_PARAMETERS if given[name]} | {"model": model}
    shared = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    errors = {name: float(given[name]) for name in ("joint_bias", "link_bias")}
    urdf = {"urdf": ParameterValue(given["urdf"], value_type=str)} if given["urdf"] else {}
    has_a_handle = is_set("rviz") and is_set("drag")
    solver = [given["params_file"], clock, shared, *[{"follow_target": True}] * has_a_handle]
    simulator = [clock, shared | urdf | errors | {"gui": is_set("gui")}]
    actions = [
        Node(
            package="crisp_ik",
            executable="ik_node",
            parameters=solver,
            output="screen",
            on_exit=Shutdown(),
        ),
        Node(package="crisp_ik", executable="sim_node", parameters=simulator, output="screen"),
    ]
    try:
        description = robot_description(robot)
        actions.append(if_installed("robot_state_publisher", parameters=[clock, description]))
    except CollisionShapeError as error:
        actions.append(LogInfo(msg=f"the arm cannot be shown: {error}"))
    if is_set("rviz"):
        layout = get_package_share_path("crisp_ik") / "config" / "panda_sim.rviz"
        arguments = ["-d", str(layout), "-f", robot.base]
        actions.append(if_installed("rviz2", arguments=arguments, parameters=[clock]))
    if has_a_handle:
        actions.append(Node(package="crisp_ik", executable="handle_node", output="screen"))
    return actions


def generate_launch_description() -> LaunchDescription:
    parameters = get_package_share_path("crisp_ik") / "config" / "crisp_ik.yaml"
    arguments = (
        ("model", "", "A model file. Empty: the shipped one for `method`."),
        ("urdf", "", "A URDF or xacro to simulate, and to serve if there is no model."),
        *((name, "", text) for name, text in ROBOT_PARAMETERS.items()),
        ("joint_bias", "0", "A made-up error of each simulated joint, in degrees."),
        ("link_bias", "0", "A made-up error of each simulated link, in metres."),
        ("gui", "false", "Open PyBullet's window."),
        ("rviz", "true", "Start RViz."),
        ("drag", "true", "With RViz: the arm follows a marker that you drag."),
        ("use_sim_time", "false", "Run on the simulator's clock."),
        ("params_file", str(parameters), "The IK node's parameters."),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "method",
                default_value="hybrid",
                choices=["hybrid", "crisp", "urdf"],
                description="Which shipped model to serve.",
            ),
            *(
                DeclareLaunchArgument(name, default_value=default, description=text)
                for name, default, text in arguments
            ),
            OpaqueFunction(function=nodes),
        ]
    )
