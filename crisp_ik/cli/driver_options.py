"""The options that name an arm's and a camera's driver, in place of ROS."""

import os
import sys
from argparse import ArgumentParser, Namespace
from importlib import import_module
from typing import Any

from crisp_ik.cli import board_options, options
from crisp_ik.errors import CrispError, DriverError, InputError


def add_drivers(parser: ArgumentParser, with_camera: bool = True) -> None:
    group = parser.add_argument_group("without ROS")
    group.add_argument(
        "--driver", metavar="MODULE:NAME", help="a function or class that makes the arm's driver"
    )
    if with_camera:
        group.add_argument(
            "--camera",
            metavar="NUMBER",
            help="one that OpenCV opens, or MODULE:NAME (default: the arm's driver takes pictures)",
        )


def wants_pictures(arguments: Namespace) -> bool:
    if arguments.camera is not None and not arguments.driver:
        raise InputError("--camera goes with --driver; over ROS, give --image-topic")
    return bool(arguments.image_topic or arguments.driver)


def arm_of(arguments: Namespace) -> Any:
    """It is made once for a command and all its steps, since a port opens only once."""
    made = arguments.made_drivers
    if "arm" not in made:
        options.warn_unused(arguments, "--driver", "--image-topic", "--trajectory-topic")
        made["arm"] = _made_by(arguments.driver, "--driver")
    return made["arm"]


def camera_of(arguments: Namespace) -> Any:
    from crisp_ik.drivers.webcam import Webcam

    source = arguments.camera
    if source is None:
        arm = arm_of(arguments)
        if not hasattr(arm, "take_picture"):
            raise InputError("--driver takes no pictures, so give --camera NUMBER")
        return arm
    if source.rpartition(":")[2].isidentifier() and ":" in source:
        return _made_by(source, "--camera")
    asks_a_size = getattr(arguments, "picture_size", None)
    size = board_options.picture_size_of(arguments, None) if asks_a_size else None
    return Webcam(int(source) if source.isdecimal() else source, size)


def _made_by(text: str, flag: str) -> Any:
    module, _, name = text.partition(":")
    if not module or not name.isidentifier():
        raise InputError(f"{flag} takes MODULE:NAME, as in my_arm:make_arm, not {text!r}")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())  # As `python -m` does.
    try:
        return getattr(import_module(module.removesuffix(".py")), name)()
    except CrispError:
        raise
    except Exception as error:
        raise DriverError(f"{flag} {text} raised {type(error).__name__}: {error}") from error
