"""The options that say which arm is meant, and what it must not hit."""

import sys
from argparse import ArgumentParser, Namespace, _ArgumentGroup
from typing import TYPE_CHECKING

from crisp_ik.cli.options import given
from crisp_ik.errors import InputError

if TYPE_CHECKING:
    from crisp_ik.collision.checker import CollisionChecker
    from crisp_ik.description.options import RobotOptions
    from crisp_ik.description.payload import Payload
    from crisp_ik.description.robot import Robot
    from crisp_ik.model import Model

MODEL_HELP = "a model file; or for the URDF alone, a URDF, a xacro or /robot_description"


def add_xacro(group: _ArgumentGroup) -> None:
    """The options for reading a description that is a xacro."""
    group.add_argument(
        "--xacro-arg", action="append", default=[], metavar="NAME:=VALUE", help="repeatable"
    )
    group.add_argument(
        "--package-path",
        action="append",
        default=[],
        metavar="DIR",
        help="holds ROS packages that it names; repeatable",
    )


def add_robot(parser: ArgumentParser, with_urdf: bool = True) -> None:
    group = parser.add_argument_group(
        "the arm (by default, the Panda)" if with_urdf else "for a URDF"
    )
    if with_urdf:
        group.add_argument("--urdf", metavar="FILE", help="a URDF, a xacro or /robot_description")
    group.add_argument(
        "--tip", metavar="LINK", help="the link that IK places (default: the obvious one)"
    )
    group.add_argument(
        "--base", metavar="LINK", help="any link, where the chain starts (default: the root link)"
    )
    group.add_argument(
        "--gravity",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="its direction in the base frame, for an arm on a wall or a ceiling",
    )
    add_xacro(group)
    group.add_argument("--srdf", metavar="FILE", help="MoveIt's groups and allowed collisions")
    group.add_argument("--group", metavar="NAME", help="of the SRDF; it gives the base and the tip")
    group.add_argument("--joint-limits", metavar="FILE", help="MoveIt's joint_limits.yaml")


def robot_options_of(arguments: Namespace, model: str | None = None) -> "RobotOptions":
    """`model` is what the user gave as one. A model file has a chain of its own."""
    from crisp_ik.description.options import RobotOptions, xacro_args_of
    from crisp_ik.ros.sources import is_description

    flags = given(arguments, "--tip", "--base", "--xacro-arg", "--group", "--gravity")
    if model and flags and not is_description(model):
        raise InputError(
            f"{flags[0]} cannot go with a model, which has its own arm", argument=flags[0]
        )
    return RobotOptions(
        arguments.tip,
        arguments.base,
        xacro_args_of(arguments.xacro_arg),
        arguments.package_path,
        arguments.srdf,
        arguments.group,
        arguments.joint_limits,
        arguments.gravity,
    )


def robot_of(arguments: Namespace) -> "Robot":
    from crisp_ik.ros.sources import robot_from

    robot = robot_from(arguments.urdf, robot_options_of(arguments))
    if arguments.urdf:
        _say_what_was_chosen(arguments, robot)
    return robot


def model_of(arguments: Namespace) -> "Model":
    from crisp_ik.ros.sources import is_description, model_from

    model = model_from(arguments.model, robot_options_of(arguments, arguments.model))
    if is_description(arguments.model):
        _say_what_was_chosen(arguments, model.robot)
    return model


def _say_what_was_chosen(arguments: Namespace, robot: "Robot") -> None:
    if not arguments.tip:
        print(
            f"The chain runs from {robot.base} to {robot.tip}; --tip changes that", file=sys.stderr
        )


def add_load(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--payload",
        type=float,
        nargs="+",
        metavar="KG",
        help="what the tool holds; then, if known, its centre X Y Z in the tip, in metres",
    )


def payload_of(arguments: Namespace) -> "Payload | None":
    from crisp_ik.description.payload import payload_from

    return None if arguments.payload is None else payload_from(arguments.payload, "--payload")


def loaded(model: "Model", arguments: Namespace) -> "Model":
    """With --payload, if that was given."""
    payload = payload_of(arguments)
    if payload is None:
        return model
    model = model.given(payload)
    for words in model.load_warnings:
        print(f"Warning: {words}", file=sys.stderr)
    return model


def add_collisions(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("collisions")
    group.add_argument(
        "--floor", type=float, metavar="Z", help="keep above this height in the base frame, in m"
    )
    group.add_argument("--obstacles", metavar="FILE", help="a YAML list of things in the cell")
    group.add_argument("--margin", type=float, metavar="METRES", help="to keep between bodies")
    group.add_argument(
        "--ignore-collisions", action="store_true", help="do not check the arm against itself"
    )


def asked_to_avoid(arguments: Namespace) -> list[str]:
    """The flags that need collision checks."""
    flags = ("--floor", "--obstacles", "--margin")
    return [flag for flag in flags if getattr(arguments, flag[2:]) is not None]


def checker_of(arguments: Namespace, robot: "Robot") -> "CollisionChecker | None":
    if arguments.ignore_collisions:
        asked = asked_to_avoid(arguments)
        if asked:
            flag = asked[0]
            raise InputError(f"{flag} cannot be kept with --ignore-collisions", argument=flag)
        return None
    from crisp_ik.collision.checker import CollisionChecker
    from crisp_ik.collision.obstacle_file import read_obstacles

    obstacles = read_obstacles(arguments.obstacles) if arguments.obstacles else []
    return CollisionChecker(
        robot, arguments.floor, obstacles=obstacles, margin=arguments.margin or 0.0
    )
