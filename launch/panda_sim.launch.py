"""The IK node and the simulated Panda, with robot_state_publisher and RViz where installed."""

from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from crisp_ik.description.meshes import with_mesh_paths
from crisp_ik.files import shipped, shipped_model
from launch import Action, LaunchContext, LaunchDescription


def if_installed(package: str, **node_arguments: object) -> Action:
    try:
        get_package_share_path(package)
    except PackageNotFoundError:
        return LogInfo(msg=f"{package} is not installed; carrying on without it")
    return Node(package=package, executable=package, **node_arguments)


def robot_description(urdf: str) -> dict[str, ParameterValue]:
    # RViz would load the collision meshes too, and the Panda's name a texture that does not exist.
    text = with_mesh_paths(urdf, as_uris=True, without="collision")
    # As a plain value the URDF would be parsed as YAML, and a colon in it could break that.
    return {"robot_description": ParameterValue(text, value_type=str)}


def nodes(context: LaunchContext) -> list[Action]:
    def is_set(name: str) -> bool:
        return IfCondition(LaunchConfiguration(name)).evaluate(context)

    given = context.launch_configurations
    model = given["model"] or str(shipped_model(given["method"]))
    clock = {"use_sim_time": is_set("use_sim_time")}
    description = robot_description(shipped("resource/panda.urdf").read_text())
    solver = [given["params_file"], clock, {"model": ParameterValue(model, value_type=str)}]
    simulator = [clock, {"gui": is_set("gui")}]
    actions = [
        Node(
            package="crisp_ik",
            executable="ik_node",
            parameters=solver,
            output="screen",
            on_exit=Shutdown(),
        ),
        Node(package="crisp_ik", executable="sim_node", parameters=simulator, output="screen"),
        if_installed("robot_state_publisher", parameters=[clock, description]),
    ]
    if is_set("rviz"):
        layout = get_package_share_path("crisp_ik") / "config" / "panda_sim.rviz"
        actions.append(if_installed("rviz2", arguments=["-d", str(layout)], parameters=[clock]))
    return actions


def generate_launch_description() -> LaunchDescription:
    parameters = get_package_share_path("crisp_ik") / "config" / "crisp_ik.yaml"
    arguments = (
        ("model", "", "A model file. Empty: the shipped one for `method`."),
        ("gui", "false", "Open PyBullet's window."),
        ("rviz", "true", "Start RViz."),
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
