"""The relay node: its parameters, and putting its parts together."""

import gc
import math
import sys
import time
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from crisp_ik.arrays import require_positive
from crisp_ik.errors import CrispError, InputError
from crisp_ik.interrupts import stop_event
from crisp_ik.model import Model
from crisp_ik.motion.relaying.relay import Settings
from crisp_ik.ros.codes import Code, outcome_of
from crisp_ik.ros.controller import QUEUE_DEPTH
from crisp_ik.ros.declaring import declare
from crisp_ik.ros.listener import listening
from crisp_ik.ros.names import RELAY, SIMULATED_CONTROLLER
from crisp_ik.ros.payloads import Payloads
from crisp_ik.ros.priority import take_real_time_priority
from crisp_ik.ros.relay.arm import RelayedArm
from crisp_ik.ros.relay.correctors import trunks_of
from crisp_ik.ros.relay.diagnostics import Diagnostics
from crisp_ik.ros.relay.layout import layouts_of
from crisp_ik.ros.relay.states import States
from crisp_ik.ros.relay.watchdog import Watchdog
from crisp_ik.ros.relay.wiring import Wiring
from crisp_ik.ros.sources import chain_from
from crisp_ik.ros.spinning import Spinner, destroy, lane_of
from crisp_ik.ros.ticker import wall_timer
from crisp_ik.srv import LoadModel

_DISCOVERY_TIME = 1.5  # s in which DDS finds the nodes that are running already
_WATCH_PERIOD = 0.1  # s between looks at the arms
_CHECK_PERIOD = 0.5  # s between checks of the wiring
_SHUTDOWN_TIME = 4.0  # s for running goals to brake
# MoveIt Servo runs at 40, and ros2_control at 50. A relay below Servo would be starved by it.
_SERVOS_PRIORITY = 40
_HIGHEST_PRIORITY = 99


def run() -> None:
    node = Node(RELAY)
    discovered_at = time.monotonic() + _DISCOVERY_TIME
    streams = lane_of(node, "streams")
    loading = lane_of(node, "loading")
    arms = _declared_arms(node, streams)
    payloads = Payloads(node, lambda: [arm.model for arm in arms])
    watchdog = Watchdog(node, [each.topic for arm in arms for each in arm.controllers.values()])
    for number, arm in enumerate(arms):
        arm.watchdog = watchdog
        arm.payload = partial(payloads.held_by, number)
    states = States(node, streams, arms)
    skip = declare(node, "skip_checks", "", "Checks of the wiring to leave out, or `all`.")
    wiring = Wiring(node, arms, states, skip)
    qos = _declared_qos(node)
    priority = _declared_priority(node)
    _compile_ahead(arms)

    # No command is taken, and no joint state given, before the wiring has been looked at.
    stop = stop_event()
    spinner = Spinner(node)
    spinner.until(lambda: time.monotonic() > discovered_at)
    spinner.until(wiring.is_settled)
    for arm in arms:
        arm.subscribe(qos)
    _require_no_loop(streams)
    actions = _actions_of(node, arms, wiring)
    Diagnostics(node, arms, states, wiring)
    _start_watching(node, arms, wiring)
    service = node.resolve_service_name("~/load_model")
    loading.create_service(LoadModel, service, partial(_load_model, arms))
    node.add_on_set_parameters_callback(partial(_on_parameters, arms))

    # Keep the threads responsive: short turns at the GIL, and no collecting of start-up's objects.
    sys.setswitchinterval(0.0005)
    gc.freeze()
    if priority and not take_real_time_priority(priority):
        node.get_logger().info("real-time priority is not allowed, so a busy machine slows Servo")
    with listening(streams, list(streams.subscriptions)), Spinner(loading).in_thread():
        for arm in arms:
            controllers = " and ".join(link.controller for link in arm.controllers)
            node.get_logger().info(f"relaying to {controllers} with {arm.model_path}")
        spinner.until(stop.is_set)
        _wind_down(spinner, arms, actions)
    watchdog.close()
    destroy(streams, loading, node)


def _wind_down(spinner: Spinner, arms: Sequence[RelayedArm], actions: Sequence[Any]) -> None:
    """Stop whatever is running, by whichever way it came, and let its goal end."""
    for arm in arms:
        arm.stop()
    deadline = time.monotonic() + _SHUTDOWN_TIME

    def is_over() -> bool:
        for arm in arms:
            arm.watch()
        is_stopping = any(arm.relay.commander.is_stopping for arm in arms)
        return time.monotonic() > deadline or not (is_stopping or any(a.goals for a in actions))

    spinner.until(is_over, poll=0.01)
    deadline = time.monotonic() + 0.2  # For the last results to be sent.
    spinner.until(lambda: time.monotonic() > deadline)


def _declared_arms(node: Node, lane: Node) -> list[RelayedArm]:
    layouts = layouts_of(
        declare(node, "model", "", "A hybrid model file; or one for each arm, with commas."),
        declare(node, "controller", SIMULATED_CONTROLLER, "The real joint trajectory controller."),
        declare(
            node,
            "position_controller",
            "forward_position_controller",
            "The controller that takes arrays of positions.",
        ),
    )
    about_max_miss = "Refuse a goal that would miss by more (m). 0: none."
    settings = Settings(
        declare(node, "max_correction", 0.1, "The most by which a joint is corrected (rad or m)."),
        declare(node, "start_tolerance", 0.01, "How far from the arm a command may start."),
        declare(node, "max_miss", 0.0, about_max_miss) or math.inf,
    )
    require_positive(settings.max_correction, "max_correction")
    require_positive(settings.start_tolerance, "start_tolerance")
    if not settings.max_miss > 0:
        raise InputError(f"max_miss is a distance in metres, not {settings.max_miss}")
    about_enabled = "False passes the joints on as they are. Set it while the arm is at rest."
    enabled = declare(node, "enabled", True, about_enabled, read_only=False)
    models = [chain_from(layout.model) for layout in layouts]
    arms = [
        RelayedArm(node, lane, layout, model, trunk, settings, enabled)
        for layout, model, trunk in zip(layouts, models, trunks_of(models), strict=True)
    ]
    about_max_points = "The most points that the controller takes in one trajectory. 0: any."
    max_points = declare(node, "max_points", 0, about_max_points)
    if max_points < 0 or max_points == 1:
        raise InputError(f"max_points is 0, or at least 2; not {max_points}")
    for arm in arms:
        for controller in arm.controllers.values():
            controller.max_points = max_points
    about_order = "The position controller's joints, in its order, if it does not say."
    given = tuple(declare(node, "position_joints", list(arms[0].names), about_order))
    if given != arms[0].names:
        arms[0].array_joints = given
        arms[0].has_own_array_joints = True
    return arms


def _declared_qos(node: Node) -> QoSProfile:
    about = "Subscribe best-effort, for a planner that publishes so."
    if declare(node, "best_effort", False, about):
        return QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
    return QoSProfile(depth=QUEUE_DEPTH, reliability=ReliabilityPolicy.RELIABLE)


def _declared_priority(node: Node) -> int:
    about = "The real-time priority to run at, where that is allowed. 0: none."
    priority = declare(node, "thread_priority", _SERVOS_PRIORITY, about)
    if not 0 <= priority <= _HIGHEST_PRIORITY:
        raise InputError(f"thread_priority is from 0 to {_HIGHEST_PRIORITY}, not {priority}")
    return priority


def _compile_ahead(arms: Sequence[RelayedArm]) -> None:
    """So that neither the first command nor the first report waits for it."""
    for arm in arms:
        arm.relay.corrector.miss(arm.relay.robot.middle[None])
        arm.model.forward(arm.model.robot.middle)
        still = 0 * arm.relay.robot.middle
        arm.relay.corrector.correction.motion_to_real(arm.relay.robot.middle, still)


def _require_no_loop(lane: Node) -> None:
    heard = {each.topic_name for each in lane.subscriptions}
    loops = sorted(heard.intersection(each.topic_name for each in lane.publishers))
    if loops:
        raise InputError(
            f"the relay would hear its own {loops[0]}; is the planner's remap applied to it too?"
        )


def _actions_of(node: Node, arms: Sequence[RelayedArm], wiring: Wiring) -> list[Any]:
    if not find_spec("control_msgs"):
        return []
    from crisp_ik.ros.relay.action import RelayAction

    return [RelayAction(node, arm, link, wiring) for arm in arms for link in arm.controllers]


def _start_watching(node: Node, arms: Sequence[RelayedArm], wiring: Wiring) -> None:
    frames = None
    if find_spec("tf2_msgs"):
        from crisp_ik.ros.relay.frames import CalibratedFrames

        frames = CalibratedFrames(node, arms)

    def check_wiring() -> None:
        wiring.check()
        wiring.log_changes()
        if frames is not None:
            frames.publish_while(wiring.tf_hears_real_joints)

    def watch_arms() -> None:
        for arm in arms:
            arm.watch()

    check_wiring()
    wall_timer(node, _CHECK_PERIOD, check_wiring)
    wall_timer(node, _WATCH_PERIOD, watch_arms)


def _load_model(
    arms: Sequence[RelayedArm], request: LoadModel.Request, response: LoadModel.Response
) -> LoadModel.Response:
    """Each chain of the model replaces that of the arm with the same joints."""
    try:
        chains = _chains_of(chain_from(request.path))
        matching = [arm for arm in arms if arm.model.robot.joint_names in chains]
        if not matching:
            raise InputError(
                f"{request.path} is a model of other joints than the relay was started with"
            )
        for arm in matching:
            arm.relay.require_rest()
        for arm in matching:
            arm.switch(chains[arm.model.robot.joint_names], request.path, arm.enabled)
        response.code = Code.SUCCESS
        response.message = f"relaying with {request.path}"
    except Exception as error:
        response.code, response.message = outcome_of(error)
    return response


def _chains_of(model: Model) -> dict[tuple[str, ...], Model]:
    others = [model.for_tip(tip) for tip in model.tips if tip != model.robot.tip]
    return {chain.robot.joint_names: chain for chain in (*others, model)}


def _on_parameters(arms: Sequence[RelayedArm], parameters: list[Parameter]) -> SetParametersResult:
    values = [bool(each.value) for each in parameters if each.name == "enabled"]
    if not values:
        return SetParametersResult(successful=True)
    try:
        for arm in arms:  # Either all change, or none.
            arm.relay.require_rest()
        for arm in arms:
            arm.switch(arm.model, arm.model_path, values[-1])
    except CrispError as error:
        return SetParametersResult(successful=False, reason=str(error))
    return SetParametersResult(successful=True)
