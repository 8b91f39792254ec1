"""Calibrate an arm with a camera: record, touch, train, and write everything out."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from crisp_ik.cli import (
    arm_options,
    board_options,
    check,
    driver_options,
    options,
    record,
    steps,
    touch,
    train,
)
from crisp_ik.cli.asking import Terminal, answer_to, say
from crisp_ik.cli.reprinting import command_line
from crisp_ik.errors import InputError
from crisp_ik.files import require_output

if TYPE_CHECKING:
    from crisp_ik.calibration.plan import Wishes
    from crisp_ik.calibration.results import Files


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="*", help="pictures, corners or touches that you have already"
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="MODEL.npz",
        help="the other files are named after it; the same command continues an interrupted run",
    )
    arm_options.add_robot(parser)
    arm_options.add_collisions(parser)
    record.add_motion(parser, views=60)
    group = board_options.add_camera(parser, "Image or CompressedImage: take the pictures")
    board_options.add_training(group)
    touch.add_touch_options(parser)
    train.add_overrides(parser)


def run(arguments: Namespace) -> int:
    from crisp_ik.calibration.results import Files
    from crisp_ik.model import load

    if not driver_options.wants_pictures(arguments) and not arguments.data:
        raise InputError(
            "give --image-topic or --driver to take pictures, or the files that you have"
        )
    require_output(arguments.output, arguments.urdf, *arguments.data)
    tables = list(arguments.data)
    files = Files(Path(arguments.output))
    if driver_options.wants_pictures(arguments):
        tables = [*map(str, _take_pictures(arguments, files)), *tables]
    else:
        options.warn_unused(arguments, "tables, which give their own payload", "--payload")
    tables += _touches(arguments, files, tables)

    say("Step 3 of 4: training")
    _train(arguments, tables)

    say("Step 4 of 4: the URDF and the report")
    print(*files.write_descriptions(load(arguments.output)), sep="\n")
    _say_what_comes_next(arguments)
    return 0


def _train(arguments: Namespace, tables: list[str]) -> None:
    # To `train`, --frame and --marker would be the pictures'.
    train.run(steps.arguments_for(train, arguments, data=tables, frame=None, marker=None))


def _take_pictures(arguments: Namespace, files: "Files") -> list[Path]:
    """Returns their tables."""
    from crisp_ik.calibration.weight import take_pictures

    def record_into(table: Path, wishes: "Wishes") -> bool:
        return record.record(steps.arguments_for(record, arguments, output=str(table)), wishes) == 0

    robot = arm_options.robot_of(arguments)
    wishes = record.wishes_of(steps.arguments_for(record, arguments), robot)
    # --yes agrees to moves. It cannot say that a weight is on.
    is_attended = sys.stdin.isatty()
    operator = Terminal(arguments.yes and not is_attended)
    say("Step 1 of 4: checking the camera, the controller and the board; then the pictures")
    take_pictures(files, wishes, record.weight_of(arguments), record_into, operator, is_attended)
    return files.saved_pictures(robot)


def _touches(arguments: Namespace, files: "Files", tables: list[str]) -> list[str]:
    """Offer the touches, and return every table of them that there is."""
    if arguments.yes or not sys.stdin.isatty():
        say("Step 2 of 4: nobody is here to make touches, so only saved ones are used")
    elif answer_to("Step 2 of 4: touches place the tool. Make them now? [Y/n]") in ("", "y", "yes"):
        in_the_cell = arguments.points or arguments.unknown_point
        if not _has_a_fixed_camera(files):
            _touch_the_sheet(arguments, files, tables)
        elif not in_the_cell:
            say("The tool cannot touch the board that it holds; give --points or --unknown-point")
        if in_the_cell:
            output = str(files.cell_touches)
            touch.run(steps.arguments_for(touch, arguments, output=output, assisted=False))
    given = {Path(name).resolve() for name in arguments.data}
    return [str(path) for path in files.saved_touches() if path.resolve() not in given]


def _touch_the_sheet(arguments: Namespace, files: "Files", tables: list[str]) -> None:
    own: dict[str, object] = {"points": None, "unknown_point": False, "frame": None}
    if arguments.assisted:
        say("First the pictures are learned, so that the arm can find the marks")
        _train(arguments, tables)
        own |= {"model": arguments.output, "urdf": None, "tip": None, "base": None}
    touch.run(steps.arguments_for(touch, arguments, output=str(files.sheet_touches), **own))


def _has_a_fixed_camera(files: "Files") -> bool:
    from crisp_ik.calibration.recording import survey_beside

    survey = survey_beside(files.views)
    return survey is not None and not survey.rows.on_wrist


def _say_what_comes_next(arguments: Namespace) -> None:
    model = str(Path(arguments.output).resolve())
    into = f"crisp-ik export-urdf {shlex.quote(model)} --into FILE -o COPY"
    print(f"Give your planner the calibrated URDF. For your own URDF or xacro, that is: {into}")
    if not arguments.driver:
        _say_how_to_relay(arguments, model)
    _say_how_to_check(arguments, model)


def _say_how_to_relay(arguments: Namespace, model: str) -> None:
    relay = ["ros2", "launch", "crisp_ik", "relay.launch.py", f"model:={model}"]
    relay += [f"controller:={arguments.controller}", "calibrated:=true"]
    print("For the rest, start the relay, with moveit_launch:= and your move_group's launch file:")
    print(f"  {shlex.join(relay)}")


def _say_how_to_check(arguments: Namespace, model: str) -> None:
    if driver_options.wants_pictures(arguments):
        # The model has the arm, and a check has fewer views and asks its own question.
        of_this_run = (
            "tip",
            "base",
            "xacro_arg",
            "group",
            "gravity",
            "payload",
            "payload_radius",
            "views",
            "yes",
            "camera_info",
        )
        line = command_line(check, [model], arguments, of_this_run)
        line = " ".join([line, *map(shlex.quote, arguments.ros)])
        print(f"Later, see whether it still holds:\n  {line}")
