"""The relay node: wiring only."""

import gc
import sys
import time
from importlib.util import find_spec
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from crisp_ik.errors import CrispError, InputError
from crisp_ik.ros.codes import Code, outcome_of
from crisp_ik.ros.declaring import declare
from crisp_ik.ros.names import RELAY, SIMULATED_CONTROLLER, action_beside, require_ros_name
from crisp_ik.ros.process import stop_event
from crisp_ik.ros.relay.bridge import Bridge
from crisp_ik.ros.relay.diagnostics import Diagnostics
from crisp_ik.ros.relay.topics import Topics
from crisp_ik.ros.spinning import Spinner, lane_of
from crisp_ik.srv import LoadModel

_SHUTDOWN_TIME = 4.0


def run() -> None:
    node = Node(RELAY)
    controller = declare(
        node, "controller", SIMULATED_CONTROLLER, "The real joint trajectory controller."
    )
    require_ros_name(controller, "controller")
    streams, loading, bridge = lane_of(node, "streams"), lane_of(node, "loading"), Bridge(node)
    topics = Topics(node, streams, bridge, controller)
    heard = {each.topic_name for each in (bridge.real_states, *topics.inputs)}
    for each in (bridge.planner_states, topics.trajectories, topics.arrays):
        if each.topic_name in heard:
            raise InputError(
                f"the relay would hear its own {each.topic_name}; is the planner's remap applied "
                "to it too?"
            )
    action = None
    if find_spec("control_msgs"):
        from crisp_ik.ros.relay.action import RelayAction

        action = RelayAction(node, bridge, action_beside(topics.trajectories.topic_name))
    Diagnostics(node, bridge, topics.trajectories.topic_name)

    def load_model(request: LoadModel.Request, response: LoadModel.Response) -> Any:
        try:
            bridge.switch(request.path)
            response.code, response.message = Code.SUCCESS, f"relaying with {request.path}"
        except Exception as error:
            response.code, response.message = outcome_of(error)
        return response

    def on_parameters(parameters: list[Parameter]) -> SetParametersResult:
        try:
            for parameter in (each for each in parameters if each.name == "enabled"):
                bridge.switch(enabled=bool(parameter.value))
        except CrispError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    loading.create_service(LoadModel, node.resolve_service_name("~/load_model"), load_model)
    node.add_on_set_parameters_callback(on_parameters)
    bridge.model.expected_error(bridge.model.robot.middle)  # Compiles now what diagnostics need.
    sys.setswitchinterval(0.0005)
    gc.freeze()
    stop, spinner = stop_event(), Spinner(node)
    with Spinner(streams).in_thread(), Spinner(loading).in_thread():
        node.get_logger().info(f"relaying to {controller} with {bridge.model_path}")
        spinner.until(stop.is_set)
        if action is not None:
            action.stopping = True
        deadline = time.monotonic() + _SHUTDOWN_TIME
        spinner.until(lambda: not bridge.goals or time.monotonic() > deadline)
        deadline = time.monotonic() + 0.2  # For the last results to be sent.
        spinner.until(lambda: time.monotonic() > deadline)
    for each in (streams, loading, node):
        each.destroy_node()
