"""`RobotOptions` as strings, which is how launch arguments and both nodes' parameters give them."""

import os
import shlex
from collections.abc import Mapping

from crisp_ik.description.options import RobotOptions, xacro_args_of
from crisp_ik.errors import InputError

ROBOT_PARAMETERS = {
    "tip": "For a URDF: the link that IK places. Empty: the obvious one.",
    "base": "For a URDF: where the chain starts. Empty: the root link.",
    "xacro_args": "For a xacro: its arguments as name:=value, with spaces between them.",
    "package_paths": "Folders that hold the ROS packages it names, with colons between them.",
    "srdf": "MoveIt's SRDF file.",
    "group": "The SRDF's group that gives the base and the tip.",
    "joint_limits": "MoveIt's joint_limits.yaml.",
}


def options_of(values: Mapping[str, str]) -> RobotOptions:
    try:
        arguments = xacro_args_of(shlex.split(values["xacro_args"]))
    except ValueError as error:
        raise InputError(f"xacro_args: {error}", argument="xacro_args") from error
    folders = list(filter(None, values["package_paths"].split(os.pathsep)))
    tip, base, srdf, group, limits = (
        values[name] or None for name in ("tip", "base", "srdf", "group", "joint_limits")
    )
    return RobotOptions(tip, base, arguments, folders, srdf, group, limits)


def parameters_of(options: RobotOptions) -> dict[str, str]:
    """Those that are set."""
    values = vars(options) | {
        "xacro_args": shlex.join(f"{name}:={value}" for name, value in options.xacro_args.items()),
        "package_paths": os.pathsep.join(options.folders),
    }
    return {name: str(value) for name, value in values.items() if value}
