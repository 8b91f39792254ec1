"""What the relay says of itself: the correction's size, what it leaves, and its wiring."""

import time
from collections.abc import Sequence

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.motion.relaying.relay import STATE_TIMEOUT
from crisp_ik.ros.relay.arm import RelayedArm
from crisp_ik.ros.relay.states import States
from crisp_ik.ros.relay.wiring import Wiring

_PERIOD = 1.0  # s
_BYPASS_SHOWN = 10.0  # s for which a motion without the relay stays in the status


class Diagnostics:
    """One status for each arm."""

    def __init__(
        self, node: Node, arms: Sequence[RelayedArm], states: States, wiring: Wiring
    ) -> None:
        self._node = node
        self._arms = arms
        self._states = states
        self._wiring = wiring
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._has_warned_of_tf = False
        node.create_timer(_PERIOD, self._publish)

    def _publish(self) -> None:
        message = DiagnosticArray(status=[self._status_of(arm) for arm in self._arms])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _status_of(self, arm: RelayedArm) -> DiagnosticStatus:
        errors = [str(fault) for fault in self._wiring.faults[arm]]
        if time.monotonic() < arm.bypassed_at + _BYPASS_SHOWN:
            errors.append("the arm has moved without the relay")
        warnings = self._tf_warnings()
        if arm in self._wiring.tf_has_another_urdf:
            warnings.append("robot_state_publisher has another geometry than the planner")
        figures = {
            "model": arm.model_path,
            "enabled": arm.enabled,
            "payload (kg)": f"{arm.payload().mass:g}",
            "planner has": arm.planners_geometry,
            "last refusal": arm.last_refusal,
        }
        if arm.last_miss is not None:
            figures["last goal's miss (mm)"] = f"{1e3 * arm.last_miss.distance:.3g}"
            figures["last goal's miss (rad)"] = f"{arm.last_miss.angle:.3g}"
        reading = arm.relay.readings.latest
        if reading is None or arm.relay.silence() > STATE_TIMEOUT:
            warnings.append(f"no joint states of {listed(arm.names)} on {self._states.real_topic}")
        else:
            figures |= _figures_at(arm, reading.joints[: len(arm.names)], warnings)

        level = DiagnosticStatus.OK
        if errors:
            level = DiagnosticStatus.ERROR
        elif warnings:
            level = DiagnosticStatus.WARN
        name = f"{self._node.get_fully_qualified_name().lstrip('/')}: correction"
        if arm is not self._arms[0]:
            name += f" of {next(iter(arm.controllers)).controller}"
        when_well = "correcting" if arm.enabled else "switched off"
        return DiagnosticStatus(
            level=level,
            name=name,
            message="; ".join(errors + warnings) or when_well,
            hardware_id=arm.model.robot.tree.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )

    def _tf_warnings(self) -> list[str]:
        if not self._wiring.tf_hears_real_joints:
            return []
        words = (
            f"robot_state_publisher hears {self._states.real_topic}, so its frames miss the real "
            "tip; use the relay's calibrated_* frames, or start the driver with driver_launch:="
        )
        if not self._has_warned_of_tf:
            self._node.get_logger().warning(words)
            self._has_warned_of_tf = True
        return [words]


def _figures_at(arm: RelayedArm, joints: Array, warnings: list[str]) -> dict[str, object]:
    """Of the present posture. What is worrying about it is added to `warnings`."""
    corrector = arm.relay.corrector
    planned = corrector.correction.to_planned(joints)
    miss = corrector.miss(planned[None])
    model, chain = arm.loaded_at(joints)
    warnings += model.load_warnings
    is_extrapolated = bool(model.is_extrapolated(chain))
    if is_extrapolated:
        warnings.append("the arm is far from the model's samples")
    if miss.is_worrying:
        left = f"{1e3 * miss.distance:.3g} mm and {miss.angle:.2g} rad"
        warnings.append(f"the correction fades here, and leaves {left}")
    return {
        "correction (rad or m)": f"{np.abs(joints - planned).max():.4g}",
        "left (mm)": f"{1e3 * miss.distance:.3g}",
        "left (rad)": f"{miss.angle:.3g}",
        "expected error (mm)": f"{1e3 * miss.expected:.3g}",
        "extrapolated": is_extrapolated,
    }
