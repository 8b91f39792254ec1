"""Say whether a model still holds, from a few fresh views or a table. If not, exit with 3."""

import json
import os
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from crisp_ik.cli import arm_options, driver_options, measurement_options, record, register, steps
from crisp_ik.cli.reprinting import command_line
from crisp_ik.errors import InputError

if TYPE_CHECKING:
    from crisp_ik.model import Model
    from crisp_ik.trainer.drift import Verdict

_NO_LONGER_HOLDS = 3
_FINDINGS = {
    "nothing": "Nothing has changed.",
    "board": "The board has moved by about {mm}, which is harmless.",
    "instrument": "The instrument has moved by about {mm}, which is harmless.",
    "mount": "The camera's mount has slipped.",
    "marker": "The measured point has moved on the tool.",
    "base": "The arm's base has moved against the measured points.",
    "lens": "The lens has changed, as by refocusing.",
    "unknown": "No single cause explains it.",
}
_EITHER_MOVED = (
    "The {thing} has moved against the arm by about {mm}. These rows cannot tell whether it or the "
    "arm's base has moved. If it was the base, targets in the cell are off by as much: touch a "
    "known point to see."
)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model")
    arm_options.add_robot(parser, with_urdf=False)
    measurement_options.add_measurements(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    record.add_motion(parser, views=8)
    arm_options.add_collisions(parser)


def run(arguments: Namespace) -> int:
    from crisp_ik.trainer.drift import check

    model = arm_options.loaded(arm_options.model_of(arguments), arguments)
    if not arguments.data and not arguments.fixed_point:
        arguments.data = _fresh_views(arguments, model)
        if arguments.data is None:
            return 1
    rows, _ = measurement_options.one_setup_of(arguments, model.robot, model)
    verdict = check(model, rows)
    print(json.dumps(verdict._asdict()) if arguments.json else _words(arguments, model, verdict))
    return 0 if verdict.holds else _NO_LONGER_HOLDS


def _fresh_views(arguments: Namespace, model: "Model") -> str | None:
    """The table that they were recorded to. None if the user said no."""
    if not driver_options.wants_pictures(arguments):
        raise InputError(
            "give a table of fresh measurements, or --image-topic or --driver to take pictures"
        )
    path = Path(arguments.model)
    table = str(path.with_name(f"{path.stem}_check_{time.strftime('%Y%m%d_%H%M%S')}.csv"))
    recording = steps.arguments_for(record, arguments, output=table, seed=int(time.time()))
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        wishes = record.holding(recording, record.wishes_of(recording, model.robot, model))
        exit_code = record.record(recording, wishes)
    return table if exit_code == 0 else None


def _on_the_load(model: "Model", mass: float) -> str:
    from crisp_ik.trainer.stiffness import Stiffness

    finding = f"The arm seems to carry about {abs(mass):.2g} kg {'more' if mass > 0 else 'less'}."
    if Stiffness.of(model) is not None:
        return f"{finding} If so, give the model its payload, as with --payload."
    return (
        f"{finding} That is a rough figure, from a usual arm's stiffness. To correct for it, "
        "calibrate with --payload."
    )


def _words(arguments: Namespace, model: "Model", verdict: "Verdict") -> str:
    from crisp_ik.description.tree import SINGLE_AXIS

    robot = model.robot
    joint = robot.tree.joints.get(verdict.cause)
    # A fixed joint may well be called "mount" or "base".
    if joint is not None and joint.kind in SINGLE_AXIS:
        unit = "mm" if joint.kind == "prismatic" else "mrad"
        finding = (
            f"The zero of {verdict.cause} has changed by about {1e3 * verdict.size:.1f} {unit}."
        )
    elif verdict.cause == "payload":
        finding = _on_the_load(model, verdict.size)
    else:
        finding = _FINDINGS[verdict.cause].format(mm=f"{1e3 * verdict.size:.1f} mm")
    pairs = zip(model.contents.setups, model.contents.rows, strict=True)
    knows_the_base = any(
        rows.has_frame and setup.end(robot, "frame").is_link for setup, rows in pairs
    )
    if verdict.cause in ("board", "instrument") and knows_the_base:
        finding = _EITHER_MOVED.format(thing=verdict.cause, mm=f"{1e3 * verdict.size:.1f} mm")
    lines = [
        f"The model {'still holds' if verdict.holds else 'no longer holds'}. {finding}",
        f"The rows are missed by {1e3 * verdict.miss:.2g} mm RMS, where "
        f"{1e3 * verdict.expected:.2g} mm was expected.",
    ]
    files = [os.path.abspath(name) for name in (arguments.model, arguments.data) if name]
    # Pictures that this command took are in a table now, and not on a topic.
    leave_out = () if not files[-1].endswith(".csv") else ["image_topic"]
    mending = command_line(register, [*files, "-o", "new.npz"], arguments, leave_out)
    if verdict.cause in ("board", "instrument"):
        lines.append(f"If you give targets in its frame: {mending} --keep-marker")
    elif verdict.cause in ("mount", "marker", "base", "lens"):
        lines.append(f"This mends it: {mending}")
    elif not verdict.holds and verdict.cause != "payload":
        lines.append("To mend it, calibrate anew: crisp-ik calibrate, with another -o")
    return "\n".join(lines)
