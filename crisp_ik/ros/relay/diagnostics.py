"""What the relay says of itself: the correction's size, what it leaves, and its wiring."""

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from crisp_ik.ros.relay import wiring
from crisp_ik.ros.relay.bridge import STATE_TIMEOUT, Bridge

_PERIOD, _BYPASS_SHOWN = 1.0, 10.0  # s


class Diagnostics:
    def __init__(self, node: Node, bridge: Bridge, real_topic: str) -> None:
        self._node, self._bridge, self._real_topic = node, bridge, real_topic
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._said: set[str] = set()
        node.create_timer(_PERIOD, self._publish)

    def _publish(self) -> None:
        node, bridge, reading = self._node, self._bridge, self._bridge.readings.latest
        states = bridge.real_states.topic_name, bridge.planner_states.topic_name
        errors = [*wiring.faults(node, *states, self._real_topic)]
        warnings = [*wiring.doubts(node, *states)]
        for words in set(errors) - self._said:
            node.get_logger().error(f"wrong wiring: {words}")
        for words in set(warnings) - self._said:
            node.get_logger().warning(words)
        self._said = {*errors, *warnings}
        errors += ["the arm has moved without the relay"] * (
            time.monotonic() < bridge.bypassed_at + _BYPASS_SHOWN
        )
        figures = {
            "model": bridge.model_path,
            "enabled": bridge.enabled,
            "last refusal": bridge.refusal,
        }
        if reading is None or reading.age > STATE_TIMEOUT:
            warnings.append(f"no joint states of the arm on {states[0]}")
        else:
            planned = bridge.relay.correction.to_planned(reading.joints)
            extrapolated = bridge.model.is_extrapolated(reading.joints)
            distance, angle = bridge.relay.correction.left(planned)
            figures |= {
                "correction (rad or m)": f"{np.abs(reading.joints - planned).max():.4g}",
                "left (mm)": f"{1e3 * distance:.3g}",
                "left (rad)": f"{angle:.3g}",
                "expected error (mm)": f"{1e3 * bridge.model.expected_error(reading.joints):.3g}",
                "extrapolated": extrapolated,
            }
            warnings += ["the arm is far from the model's samples"] * bool(extrapolated)
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR
            if errors
            else DiagnosticStatus.WARN
            if warnings
            else DiagnosticStatus.OK,
            name=f"{node.get_name()}: correction",
            message="; ".join(errors + warnings)
            or ("correcting" if bridge.enabled else "switched off"),
            hardware_id=bridge.model.robot.tree.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = node.get_clock().now().to_msg()
        self._publisher.publish(message)
