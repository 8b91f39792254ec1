"""The IK node's parameters: each is declared, described and validated here, once."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_REQUEST_SECONDS
from crisp_ik.motion.following.tolerances import Tolerances
from crisp_ik.motion.limits import DEFAULT_ACCELERATION, MotionLimits
from crisp_ik.ros.declaring import declare
from crisp_ik.ros.names import SIMULATED_CONTROLLER, require_controller_name, require_ros_name
from crisp_ik.solving.options import DEFAULT_LINE_TOLERANCE, DEFAULT_TOLERANCE

_CHOICES = {
    "seed_source": ("joint_states", "previous"),
    "controller_interface": ("auto", "action", "topic"),
    "target_goal": ("pose", "position_only", "free_axis"),
}
_READ_ONLY = ("model", "controller", "obstacles", "planning_scene")


def _about(description: str, low: float = 1e-12, high: float = 1e3) -> dict[str, Any]:
    return {"description": description, "range": (low, high)}


@dataclass(frozen=True)
class Parameters:
    model: str = field(default="", metadata=_about("The model, URDF or xacro to serve at start."))
    controller: str = field(
        default=SIMULATED_CONTROLLER, metadata=_about("The joint trajectory controller's name.")
    )
    controller_interface: str = field(
        default="auto",
        metadata=_about(
            "How to command it: action, topic, or auto for the action if there is one."
        ),
    )
    controller_joints: str = field(
        default="",
        metadata=_about("Its joints, comma-separated. Empty: ask it, or else take the chain's."),
    )
    max_points: int = field(
        default=0,
        metadata=_about("The most points that it takes in one trajectory; 0 for any.", 0, 1e6),
    )
    seed_source: str = field(
        default="joint_states",
        metadata=_about("Seed for a request without one: joint_states or previous."),
    )
    position_tolerance: float = field(default=DEFAULT_TOLERANCE, metadata=_about("Default, in m."))
    orientation_tolerance: float = field(
        default=0.0, metadata=_about("Default, in rad; 0 for what suits the arm.", 0.0)
    )
    timeout: float = field(
        default=0.05,
        metadata=_about("Default time limit for one pose, in s.", 1e-6, MAX_REQUEST_SECONDS),
    )
    groups: str = field(
        default="",
        metadata=_about(
            "Comma-separated MoveIt group names of this arm. Empty: NAME, NAME_arm, arm, "
            "manipulator."
        ),
    )
    avoid_collisions: bool = field(
        default=False, metadata=_about("Avoid collisions even where a request does not ask to.")
    )
    floor: bool = field(
        default=False, metadata=_about("Whether avoiding collisions includes a floor.")
    )
    floor_height: float = field(
        default=0.0, metadata=_about("The floor's z in the base frame, in m.", -1e3)
    )
    obstacles: str = field(default="", metadata=_about("A YAML file of obstacles to avoid."))
    planning_scene: str = field(
        default="get_planning_scene",
        metadata=_about("move_group's service for its scene, which is avoided too. Empty: none."),
    )
    collision_margin: float = field(
        default=0.0,
        metadata=_about("The distance that bodies keep from each other, in m.", 0.0, 1.0),
    )
    line_tolerance: float = field(
        default=DEFAULT_LINE_TOLERANCE,
        metadata=_about("How far the tip may leave a path's line, in m.", 1e-6),
    )
    tip_speed: float = field(
        default=0.0, metadata=_about("Default tip speed limit in m/s; 0 for none.", 0.0)
    )
    max_swing: float = field(
        default=0.0,
        metadata=_about("Default bound on a joint's move to a path's first pose; 0 for none.", 0.0),
    )
    velocity_scale: float = field(
        default=0.5, metadata=_about("Share of the URDF's joint velocity limits to use.", 1e-3, 1.0)
    )
    acceleration_limits: tuple[float, ...] = field(
        default=(DEFAULT_ACCELERATION,),
        metadata=_about("In rad/s^2: one for all joints, or one each.", 1e-3),
    )
    tracking_tolerance: float = field(
        default=Tolerances.tracking_tolerance,
        metadata=_about("A goal aborts if a joint is this far from the path, in rad."),
    )
    goal_tolerance: float = field(
        default=Tolerances.goal_tolerance,
        metadata=_about("The arm has arrived when each joint is this near the end, in rad."),
    )
    goal_timeout: float = field(
        default=Tolerances.goal_timeout,
        metadata=_about("How long after the trajectory's end it may take to arrive, in s."),
    )
    joint_state_timeout: float = field(
        default=Tolerances.joint_state_timeout,
        metadata=_about("A goal aborts after this long without joint states, in s."),
    )
    start_timeout: float = field(
        default=Tolerances.start_timeout,
        metadata=_about("How long the arm may take to start, unless a controller accepted, in s."),
    )
    pause_timeout: float = field(
        default=Tolerances.pause_timeout,
        metadata=_about("How long the arm may be paused on a path, in s.", high=1e6),
    )
    follow_target: bool = field(
        default=False, metadata=_about("Whether the arm follows the poses on ~/target.")
    )
    target_goal: str = field(
        default="pose", metadata=_about("What of those counts: pose, position_only or free_axis.")
    )
    target_timeout: float = field(
        default=0.25, metadata=_about("The arm brakes after this long without one, in s.", 0.02)
    )

    @property
    def named_controller_joints(self) -> list[str]:
        return self.controller_joints.replace(",", " ").split()

    def motion_limits(self, robot: Robot) -> MotionLimits:
        acceleration = np.minimum(self.acceleration_limits, robot.acceleration)
        return MotionLimits.of(robot, robot.velocity * self.velocity_scale, acceleration)

    @property
    def tolerances(self) -> Tolerances:
        names = {item.name for item in fields(Tolerances)} & {item.name for item in fields(self)}
        return Tolerances(**{name: getattr(self, name) for name in names})

    def __post_init__(self) -> None:
        require_controller_name(self.controller, "the parameter controller")
        require_ros_name(self.planning_scene or "none", "the parameter planning_scene")
        if self.max_points in (1, 2):
            raise InputError("the parameter max_points is 0, or at least 3")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {' or '.join(choices)}, not {getattr(self, name)!r}")
        for item in fields(self):
            value = getattr(self, item.name)
            (low, high) = item.metadata["range"]
            if isinstance(value, str | bool):
                continue
            numbers = (value or (math.nan,)) if isinstance(value, tuple) else (value,)
            if not all(low <= number <= high for number in numbers):
                raise InputError(
                    f"the parameter {item.name} must be from {low:g} to {high:g}, not {value}",
                    value=value,
                )


class ParameterServer:
    """`current` is replaced whole when a parameter is set, so a request sees one consistent set.

    `check` raises an InputError for new values that do not fit the rest of the node.
    """

    def __init__(self, node: Node, check: Callable[[Parameters], None]) -> None:
        self._check = check
        values = {}
        for item in fields(Parameters):
            default = list(item.default) if isinstance(item.default, tuple) else item.default
            about = item.metadata["description"]
            read_only = item.name in _READ_ONLY
            values[item.name] = _frozen(declare(node, item.name, default, about, read_only))
        self.current = Parameters(**values)
        self._names = set(values)
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            changed = replace(
                self.current, **{c.name: _frozen(c.value) for c in changes if c.name in self._names}
            )
            self._check(changed)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.current = changed
        return SetParametersResult(successful=True)


def _frozen(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else tuple(value or ())
