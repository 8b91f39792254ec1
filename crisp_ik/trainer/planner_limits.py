"""What a planner must allow for, when its plans are corrected afterwards."""

from typing import Any

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.model import Model
from crisp_ik.solving.correction import Correction

_SAFETY = 0.15  # a share more, since the search may miss a little of the largest correction
_LEAST_MARGIN = 1e-3  # rad or m


def planner_limits(model: Model, correction: Correction) -> dict[str, Any]:
    """MoveIt's joint_limits.yaml, narrowed by the largest correction of each joint."""
    robot = model.robot
    lowest, highest = correction.extremes
    margin = _SAFETY * (highest - lowest) + _LEAST_MARGIN
    lower = robot.lower + np.maximum(margin - lowest, 0)
    upper = robot.upper - np.maximum(margin + highest, 0)
    limits: dict[str, Any] = {}
    for name, low, high in zip(robot.joint_names, lower.tolist(), upper.tolist(), strict=True):
        if low >= high:
            raise InputError(f"the correction uses up the whole range of {name}")
        if np.isfinite([low, high]).all():
            limits[name] = {
                "has_position_limits": True,
                "min_position": round(low, 5),
                "max_position": round(high, 5),
            }
    return {"joint_limits": limits}


def link_padding(model: Model, planners: Robot, correction: Correction) -> float:
    """The furthest that a joint's origin is from where the planner has it, over 20,000 samples."""
    joints = model.robot.random_joints(20_000)
    planned = planners.chain.origins(joints)
    real = model.geometry.chain.origins(correction.to_real(joints))
    return float(np.linalg.norm(planned - real, axis=2).max())
