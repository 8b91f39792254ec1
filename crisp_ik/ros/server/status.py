"""What the IK node publishes unasked: the corrected tip pose, and diagnostics."""

from contextlib import suppress

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node

from crisp_ik.ros.messages import pose_message, stamp_at
from crisp_ik.ros.server.backend import Backend

_TIP_PERIOD = 0.05  # s
_DIAGNOSTICS_PERIOD = 1.0  # s
_GRAPH_PERIOD = 3.0  # s


class StatusPublisher:
    """`services` are the full names of those that the node offers."""

    def __init__(self, node: Node, backend: Backend, services: list[str]) -> None:
        self._node = node
        self._backend = backend
        self._name = node.get_name()
        self._services = services
        self._rivalry = ""
        node.create_timer(_GRAPH_PERIOD, self._look_for_rivals)
        self._tip = node.create_publisher(PoseStamped, "~/tip_pose", 10)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._last_stamp = 0.0
        node.create_timer(_TIP_PERIOD, self._publish_tip)
        node.create_timer(_DIAGNOSTICS_PERIOD, self._publish_diagnostics)

    def _publish_tip(self) -> None:
        model = self._backend.model
        robot = model.robot
        reading = self._backend.arm.reading(model.robot.joint_names)
        if reading and reading.stamp != self._last_stamp and self._tip.get_subscription_count():
            self._last_stamp = reading.stamp
            pose = model.forward(reading.joints, frame=robot.base, link=robot.tip)
            self._tip.publish(pose_message(pose, robot.base, stamp_at(reading.stamp)))

    def _look_for_rivals(self) -> None:
        """Two servers of one name both get each request, and the first reply wins in silence."""
        servers: dict[str, list[str]] = {service: [] for service in self._services}
        for name, namespace in self._node.get_node_names_and_namespaces():
            with suppress(RuntimeError):  # The node has just gone.
                for service, _ in self._node.get_service_names_and_types_by_node(name, namespace):
                    servers.get(service, []).append(name)
        rivalry = "; ".join(
            f"{service} has a second server ({', '.join(sorted(names))}), so rename one"
            for service, names in servers.items()
            if len(names) > 1
        )
        if rivalry and rivalry != self._rivalry:
            self._node.get_logger().warning(rivalry)
        self._rivalry = rivalry

    def _publish_diagnostics(self) -> None:
        backend = self._backend
        model = self._backend.model
        reading = backend.arm.reading(model.robot.joint_names)
        age = backend.arm.age(model.robot.joint_names)
        silent = reading is not None and age > backend.parameters.joint_state_timeout
        figures = {
            "model": backend.model_path,
            "method": model.method,
            "payload (kg)": f"{model.payload.mass:g}",
        } | backend.statistics.figures()
        trouble = "joint states have stopped" if silent else self._rivalry
        status = DiagnosticStatus(
            level=DiagnosticStatus.WARN if trouble else DiagnosticStatus.OK,
            name=f"{self._name}: solver",
            message=trouble or "serving",
            hardware_id=model.robot.tree.name,
            values=[KeyValue(key=key, value=value) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = stamp_at(backend.arm.now())
        self._diagnostics.publish(message)
