"""The IK node: wiring only."""

import gc
import sys
import time
from importlib import import_module
from importlib.util import find_spec

from rclpy.node import Node
from rclpy.qos import QoSProfile

from crisp_ik.interrupts import stop_event
from crisp_ik.motion.control import gate
from crisp_ik.ros.server import services
from crisp_ik.ros.server.backend import Backend
from crisp_ik.ros.server.follow_action import FollowAction
from crisp_ik.ros.server.follow_target import FollowTarget, Turns
from crisp_ik.ros.server.status import StatusPublisher
from crisp_ik.ros.spinning import Spinner, destroy, lane_of
from crisp_ik.srv import LoadModel, SolveIK, SolveIKBatch

# A planner may send many requests before it reads an answer, and a full queue drops them.
_REQUESTS = QoSProfile(depth=1000)
_SHUTDOWN_TIME = 3.0


def run() -> None:
    node = Node("crisp_ik")
    queries, bulk, scene = (lane_of(node, name) for name in ("queries", "bulk", "scene"))
    backend = Backend(node, scene)
    # Now, so that the first motion does not wait for them.
    import_module("toppra")
    gate.compile_ahead()
    turns = Turns()
    action = FollowAction(node, backend, turns)
    target = FollowTarget(node, backend, turns)

    offered = [
        (queries, SolveIK, "~/solve", services.callback(services.solve, backend)),
        (bulk, SolveIKBatch, "~/solve_batch", services.callback(services.solve_batch, backend)),
        (bulk, LoadModel, "~/load_model", services.callback(services.load_model, backend)),
    ]
    if find_spec("moveit_msgs"):
        from crisp_ik.ros.server.moveit import GetPositionFK, GetPositionIK, MoveItServices

        moveit = MoveItServices(backend, node.get_logger())
        offered += [
            (queries, GetPositionIK, "compute_ik", moveit.compute_ik),
            (queries, GetPositionFK, "compute_fk", moveit.compute_fk),
        ]
    StatusPublisher(node, backend, [node.resolve_service_name(name) for _, _, name, _ in offered])
    for lane, kind, name, callback in offered:
        lane.create_service(kind, node.resolve_service_name(name), callback, qos_profile=_REQUESTS)

    # Keep the threads responsive: short turns at the GIL, and no collecting of start-up's objects.
    sys.setswitchinterval(0.001)
    gc.freeze()
    stop = stop_event()
    spinner = Spinner(node)
    with Spinner(queries).in_thread(), Spinner(bulk).in_thread(), Spinner(scene).in_thread():
        node.get_logger().info(f"serving {backend.model_path}: {backend.model}")
        spinner.until(stop.is_set)
        action.stop()
        target.stop()
        deadline = time.monotonic() + _SHUTDOWN_TIME
        spinner.until(lambda: not action.running or time.monotonic() > deadline)
        deadline = time.monotonic() + 0.1  # For the last results to be sent.
        spinner.until(lambda: time.monotonic() > deadline)
    destroy(queries, bulk, scene, node)
