"""Save the joints while you guide the tool to known points. Only --assisted moves the arm."""

import math
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crisp_ik.cli import arm_options, board_options, options, record
from crisp_ik.cli.asking import Terminal, answer_to, say
from crisp_ik.errors import InputError
from crisp_ik.files import require_output
from crisp_ik.ros.process import require_ros, ros_running

if TYPE_CHECKING:
    from crisp_ik.arrays import Array
    from crisp_ik.description.robot import Robot
    from crisp_ik.model import Model
    from crisp_ik.ros.clients.watcher import Watcher
    from crisp_ik.trainer.touches import Touch, TouchSession

_KEYS = "Enter saves a touch. r redoes the last one, r 3 the third, s skips one, and q stops."
_REPEATS = 3  # of each known point
_REPEATS_OF_AN_UNKNOWN_POINT = 8  # more, since the point's place must be found too


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", required=True, metavar="TOUCHES.csv", help="if it exists, it is continued"
    )
    arm_options.add_robot(parser)
    parser.add_argument(
        "--model", metavar="MODEL.npz", help="instead of --urdf; it judges the touches more finely"
    )
    add_touch_options(parser)
    board_options.add_board(parser)
    arm_options.add_collisions(parser)
    record.add_connection(parser, with_camera=False)


def add_touch_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to touch (by default, the marks A to D on the sheet)")
    where = group.add_mutually_exclusive_group()
    where.add_argument(
        "--points", metavar="FILE", help="a table with the x, y and z of known points"
    )
    where.add_argument(
        "--unknown-point", action="store_true", help="one fixed point, from several directions"
    )
    group.add_argument(
        "--assisted",
        action="store_true",
        help="the arm goes above each mark, and you nudge it down with the keys",
    )
    group.add_argument("--frame", metavar="NAME", help="that --points are in (default: the base)")
    group.add_argument(
        "--marker",
        action="append",
        default=[],
        metavar="LINK",
        help="the tool's point (default: the tip); give two or three for its orientation too",
    )
    group.add_argument(
        "--repeats", type=options.whole_number, help="of each point (default: 3; an unknown one 8)"
    )


def run(arguments: Namespace) -> int:
    if not arguments.driver:
        require_ros()
    from crisp_ik.model import Model, load
    from crisp_ik.trainer.touches import TouchSession

    require_output(arguments.output, arguments.urdf, arguments.points, arguments.model)
    if arguments.model:
        options.warn_unused(arguments, "--model", "--urdf", "--tip", "--base")
        model = load(arguments.model)
    else:
        model = Model.nominal(arm_options.robot_of(arguments))
    session = TouchSession(Path(arguments.output), model, _plan(arguments, model.robot))
    if arguments.assisted:
        _assist(arguments, model, session)
    else:
        with _watcher_of(arguments, model.robot) as watcher:
            watcher.still_joints()  # Find out now if the arm cannot be heard.
            say(_KEYS)
            _lead(session, watcher)
    print(f"{arguments.output} has {len(session.joints)} of {len(session.plan)} touches")
    return 0 if session.joints else 1


@contextmanager
def _watcher_of(arguments: Namespace, robot: "Robot") -> "Iterator[Any]":
    if arguments.driver:
        with record.mover_of(arguments, record.limits_of(arguments, robot)) as driven:
            yield driven
        return
    from crisp_ik.ros.clients.watcher import Watcher

    with ros_running(arguments.ros):
        yield Watcher(robot)


def _assist(arguments: Namespace, model: "Model", session: "TouchSession") -> None:
    from crisp_ik.calibration.assisting import Assistant
    from crisp_ik.cli import nudging

    if arguments.points or arguments.unknown_point:
        raise InputError("--assisted touches the sheet's marks; guide the tool to other points")
    if not arguments.model:
        raise InputError("--assisted needs the --model that was trained on the pictures")
    checker = arm_options.checker_of(arguments, model.geometry)
    with record.mover_of(arguments, record.limits_of(arguments, model.robot)) as mover:
        client = getattr(mover, "client", None)
        idle = partial(client.wait, timeout=math.inf, what="a key") if client else None
        say(nudging.HELP)
        operator = Terminal(arguments.yes, client)
        Assistant(model, mover, checker, operator, nudging.Keyboard(idle)).run(session)


def _plan(arguments: Namespace, robot: "Robot") -> "list[Touch]":
    from crisp_ik.data.table import read_poses
    from crisp_ik.data.table_format import TableFormat
    from crisp_ik.trainer.touches import planned_touches

    places: dict[str, Array | None]
    frame = arguments.frame or robot.base
    repeats = _REPEATS
    if arguments.unknown_point:
        places = {"the point": None}
        repeats = _REPEATS_OF_AN_UNKNOWN_POINT
    elif arguments.points:
        points = read_poses(arguments.points, TableFormat(position_only=True))
        places = {f"point {n} at {point.tolist()}": point for n, point in enumerate(points, 1)}
    else:
        marks = board_options.board_of(arguments).marks
        places = {f"mark {letter}": place for letter, place in marks.items()}
        frame = arguments.frame or "board"
    if arguments.repeats == 0:
        raise InputError("--repeats is at least 1", argument="--repeats")
    return planned_touches(
        places, frame, arguments.marker or [robot.tip], arguments.repeats or repeats
    )


def _lead(session: "TouchSession", watcher: "Watcher") -> None:
    waiting = session.missing()
    last = max(session.joints, default=None)
    while True:
        if not waiting:
            _show_agreement(session)
        question = _request(session, waiting[0]) if waiting else "Enter finishes; r N redoes one:"
        answer = answer_to(question, getattr(watcher, "client", None))
        redo = re.fullmatch(r"r\s*(\d*)", answer or "")
        if answer in (None, "q") or (not waiting and answer == ""):
            return
        if redo:
            number = int(redo[1]) - 1 if redo[1] else last
            if number is not None and number in session.joints:
                waiting.insert(0, number)
            else:
                say("There is no such touch yet.")
        elif answer == "s" and waiting:
            waiting.pop(0)
        elif answer:
            say(_KEYS)
        elif _save(session, waiting[0], watcher):
            last = waiting.pop(0)


def _request(session: "TouchSession", number: int) -> str:
    touch = session.plan[number]
    how = "" if touch.repeat == 1 else " again, tilted and turned another way"
    return f"{number + 1} of {len(session.plan)}: put {touch.marker} on {touch.label}{how}:"


def _save(session: "TouchSession", number: int, watcher: "Watcher") -> bool:
    joints = watcher.still_joints()
    if joints is None:
        say("The arm is still moving. Let it rest, and press Enter again.")
        return False
    if any(abs(joints - old).max() < 1e-3 for n, old in session.joints.items() if n != number):
        say("The arm has not moved since an earlier touch.")
        return False
    session.put(number, joints)
    miss = session.disagreements().get(number)
    say("Saved." if miss is None else f"Saved; {1e3 * miss:.1f} mm from the others of this point.")
    return True


def _show_agreement(session: "TouchSession") -> None:
    misses = session.disagreements() if session.joints else {}
    if not misses:
        return
    say("How far each touch is from the others of its point. The arm's own error is in this too:")
    for number, miss in misses.items():
        say(f"  {number + 1:>3}  {1e3 * miss:5.1f} mm  {session.plan[number].label}")
