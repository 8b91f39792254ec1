"""Declaring a node's parameters."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from crisp_ik.description.options import RobotOptions
from crisp_ik.errors import InputError
from crisp_ik.ros.robot_parameters import ROBOT_PARAMETERS, options_of


def declare(node: Node, name: str, default: Any, description: str, read_only: bool = True) -> Any:
    """The parameter's value. One of the wrong type is an InputError."""
    descriptor = ParameterDescriptor(description=description, read_only=read_only)
    try:
        return node.declare_parameter(name, default, descriptor).value
    except ParameterException as error:
        raise InputError(str(error), argument=name) from error


def declare_robot_options(node: Node) -> RobotOptions:
    return options_of(
        {name: declare(node, name, "", text) for name, text in ROBOT_PARAMETERS.items()}
    )
