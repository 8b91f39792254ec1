"""Stopping on measurements whose units or conventions look wrong, before anything is learned."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import DataError
from crisp_ik.measurements.registration import median_miss


def require_joint_units(robot: Robot, joints: Array) -> None:
    """Refuse joint values that are far outside the limits, as degrees read as radians are."""
    lower = np.where(np.isfinite(robot.lower), robot.lower, -8 * np.pi)
    upper = np.where(np.isfinite(robot.upper), robot.upper, 8 * np.pi)
    allowance = np.where(robot.prismatic, 0.5 * (upper - lower), 2 * np.pi)
    wild = (joints < lower - allowance) | (joints > upper + allowance)
    # A joint without limits may truly have wound up, so it counts only if all joints are such.
    limited = np.isfinite(robot.lower)
    if limited.any():
        wild &= limited
    # Degrees put most joints out. One or two may be servos that count their turns.
    turning = ~robot.prismatic
    if 2 * np.count_nonzero(wild.any(axis=0) & turning) < np.count_nonzero(turning):
        wild &= robot.prismatic
    if wild.any():
        row, joint = np.argwhere(wild)[0]
        hint = "degrees, use --joint-unit deg"
        if robot.prismatic[joint]:
            hint = "millimetres, use --length-unit mm"
        raise DataError(
            f"{robot.joint_names[joint]} is {joints[row, joint]:g} in data row {row + 1}, far "
            f"outside its limits {robot.lower[joint]:g} to {robot.upper[joint]:g}. If the joints "
            f"are in {hint}",
            joint=robot.joint_names[joint],
        )


def require_plausible_spread(robot: Robot, joints: Array, positions: Array) -> None:
    """Compare how widely the measured points and the URDF's points are spread."""
    measured = _spread(positions)
    believed = _spread(robot.chain.forward(joints)[:, :3, 3])
    if measured > 5 * believed and measured > 0.2 * robot.chain.length:
        advice = (
            "If the positions are in millimetres, use --length-unit mm; also check --joint-unit"
        )
    elif believed > max(20 * measured, 0.05 * robot.chain.length) and not robot.upward_axes:
        advice = "Check --length-unit and --joint-unit"
    else:
        return
    raise DataError(
        f"the measured positions spread over {measured:.3g} m, but the URDF's over {believed:.3g} "
        f"m. {advice}"
    )


def require_agreement(chain: Chain, poses: Array, predicted: Array) -> None:
    """Refuse data that the URDF misses by far more than any arm's error, frames allowed for."""
    distance, angle = median_miss(predicted, poses)
    if distance > 0.12 * chain.length:
        raise DataError(
            f"the URDF misses the measured positions by {distance:.3g} m in any frame. Check "
            "--tip, --joint-unit, --length-unit and --columns, and that the model is of this arm"
        )
    if angle > 0.3:
        raise DataError(
            f"the URDF misses the measured orientations by {np.degrees(angle):.0f} degrees in any "
            "frame. Check --euler, --angle-unit and the quaternion's columns, or use "
            "--position-only"
        )


def _spread(points: Array) -> float:
    return float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))
