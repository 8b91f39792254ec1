"""Calibrate an arm with its wrist camera: record, touch, train, and write everything out."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from crisp_ik.cli import (
    arm_options,
    board_options,
    check,
    export_urdf,
    options,
    record,
    steps,
    touch,
    train,
)
from crisp_ik.cli.asking import answer_to, say
from crisp_ik.cli.reprinting import command_line
from crisp_ik.errors import InputError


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


def run(arguments: Namespace) -> int:
    if not arguments.image_topic and not arguments.data:
        raise InputError("give --image-topic to take pictures, or the files that you have")
    options.require_output(arguments.output, arguments.urdf, *arguments.data)
    tables = list(arguments.data)
    if arguments.image_topic:
        views = _beside(arguments, "_views.csv")
        if not _take_pictures(arguments, views):
            return 1
        tables.insert(0, views)
    tables += _touches(arguments)

    say("Step 3 of 4: training")
    # To `train`, --frame and --marker would be the pictures'.
    train.run(steps.arguments_for(train, arguments, data=tables, frame=None, marker=None))

    say("Step 4 of 4: the URDF and the report")
    urdf = _beside(arguments, ".calibrated.urdf")
    export_urdf.run(
        steps.arguments_for(export_urdf, Namespace(ros=[]), model=arguments.output, output=urdf)
    )
    _write_report(arguments)
    _say_what_comes_next(arguments)
    return 0


def _beside(arguments: Namespace, ending: str) -> str:
    output = Path(arguments.output)
    return str(output.with_name(output.stem + ending))


def _take_pictures(arguments: Namespace, table: str) -> bool:
    from crisp_ik.data.logbook import is_finished

    robot = arm_options.robot_of(arguments)
    if is_finished(table, robot):
        say(f"Step 1 of 4: {table} has the pictures already")
        return True
    say("Step 1 of 4: checking the camera, the controller and the board; then the pictures")
    return record.record(steps.arguments_for(record, arguments, output=table), robot) == 0


def _touches(arguments: Namespace) -> list[str]:
    """Offer the touches, and return every table of them that there is."""
    sheet = _beside(arguments, "_touches.csv")
    cell = _beside(arguments, "_points.csv")
    if arguments.yes or not sys.stdin.isatty():
        say("Step 2 of 4: nobody is here to make touches, so only saved ones are used")
    elif answer_to("Step 2 of 4: touches place the tool. Make them now? [Y/n]") in ("", "y", "yes"):
        of_the_sheet = {"points": None, "unknown_point": False, "frame": None}
        touch.run(steps.arguments_for(touch, arguments, output=sheet, **of_the_sheet))
        if arguments.points or arguments.unknown_point:
            touch.run(steps.arguments_for(touch, arguments, output=cell))
    given = {Path(name).resolve() for name in arguments.data}
    return [
        name for name in (sheet, cell) if Path(name).is_file() and Path(name).resolve() not in given
    ]


def _write_report(arguments: Namespace) -> None:
    from crisp_ik.model import load
    from crisp_ik.plots.page import write_page

    path = _beside(arguments, ".report.html")
    write_page(path, load(arguments.output))
    print(f"Saved {path}")


def _say_what_comes_next(arguments: Namespace) -> None:
    model = str(Path(arguments.output).resolve())
    into = f"crisp-ik export-urdf {shlex.quote(model)} --into FILE -o COPY"
    print(f"Give your planner the calibrated URDF. For your own URDF or xacro, that is: {into}")
    relay = ["ros2", "launch", "crisp_ik", "relay.launch.py", f"model:={model}"]
    relay += [f"controller:={arguments.controller}", "calibrated:=true"]
    print("For the rest, start the relay, with moveit_launch:= and your move_group's launch file:")
    print(f"  {shlex.join(relay)}")
    if arguments.image_topic:
        # The model has the arm, and a check has fewer views and asks its own question.
        of_this_run = ("tip", "base", "xacro_arg", "group", "views", "yes", "camera_info")
        line = command_line(check, [model], arguments, of_this_run)
        line = " ".join([line, *map(shlex.quote, arguments.ros)])
        print(f"Later, see whether it still holds:\n  {line}")
