"""Parsing the command line, and turning errors into messages."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from crisp_ik import __version__
from crisp_ik.errors import CrispError
from crisp_ik.interrupts import remembered_interrupts

_COMMANDS = (
    "demo",
    "demo-camera",
    "sim",
    "serve",
    "relay",
    "relay-limits",
    "follow",
    "board",
    "calibrate",
    "check",
    "touch",
    "suggest",
    "record",
    "sample",
    "train",
    "evaluate",
    "register",
    "solve",
    "transfer",
    "info",
    "urdf-from-dh",
    "export-urdf",
    "camera-info",
    "compile",
)
_ROS_COMMANDS = (
    "sim",
    "serve",
    "relay",
    "follow",
    "record",
    "touch",
    "calibrate",
    "check",
    "camera-info",
)
_OBJECTS_BETWEEN_COLLECTIONS = 10_000  # Python 3.11 has 700, and 3.13 has 2,000.


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="crisp-ik", description="Inverse kinematics for the arm as it really is."
    )
    parser.add_argument("--version", action="version", version=f"crisp-ik {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = import_module(f"crisp_ik.cli.{name.replace('-', '_')}")
        epilog = "Anything from --ros-args on is passed to ROS." if name in _ROS_COMMANDS else None
        # Without abbreviations, a new option can never break an existing command line.
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, epilog=epilog, allow_abbrev=False
        )
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _collect_less_garbage() -> None:
    """Numba and SciPy make many objects that last. Searching them slows start and exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _collect_less_garbage()
    words = list(sys.argv[1:] if argv is None else argv)
    split = len(words)
    if "--ros-args" in words and words[0] in _ROS_COMMANDS:
        split = words.index("--ros-args")
    arguments = make_parser().parse_args(words[:split])
    arguments.ros = words[split:]
    arguments.made_drivers = {}
    try:
        # SIGTERM unwinds like Ctrl-C, so that children are stopped and drafts removed.
        with remembered_interrupts():
            code = arguments.run(arguments) or 0
            sys.stdout.flush()
        return code
    except (CrispError, MemoryError) as error:
        print(f"crisp-ik: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("crisp-ik: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
