"""Learn a model of the real arm from measurements."""

import shlex
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from crisp_ik.cli import arm_options, conventions, measurement_options, per_table, printing
from crisp_ik.errors import InputError
from crisp_ik.files import require_output

if TYPE_CHECKING:
    from crisp_ik.arrays import Array
    from crisp_ik.data.table import Table
    from crisp_ik.description.robot import Robot
    from crisp_ik.measurements.kind import Measurements
    from crisp_ik.model import Model

_SETTINGS = (
    "frame",
    "marker",
    "terms",
    "kernel",
    "width",
    "regularisation",
    "exact",
    "centres",
    "position_weight",
    "orientation_weight",
)


def configure(parser: ArgumentParser) -> None:
    measurement_options.add_measurements(parser, several=True)
    arm_options.add_robot(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL.npz")
    parser.add_argument(
        "--method", choices=("hybrid", "crisp"), default="hybrid", help="default: hybrid"
    )
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    parser.add_argument("--verbose", action="store_true", help="print all that `info` does")
    add_overrides(parser)
    hybrid = parser.add_argument_group("hybrid")
    hybrid.add_argument(
        "--frame",
        action=per_table.PerTable,
        metavar="NAME",
        help="the measurements' frame: any link, a new name, or NAME@LINK; repeatable",
    )
    hybrid.add_argument(
        "--marker", action=per_table.PerTable, metavar="NAME", help="the measured point, likewise"
    )
    hybrid.add_argument(
        "--terms", choices=("frames", "geometry", "physical", "all"), help="stop after this stage"
    )
    hybrid.add_argument(
        "--distance",
        nargs=3,
        action="append",
        default=[],
        metavar=("FILE", "FILE", "METRES"),
        help="between two fixed points; repeatable",
    )
    hybrid.add_argument(
        "--spacing",
        type=float,
        metavar="METRES",
        help="between the two fixed points of each folder",
    )
    crisp = parser.add_argument_group("crisp (what is left out is chosen from the data)")
    crisp.add_argument(
        "--kernel", choices=("gaussian", "laplacian", "linear"), help="default: gaussian"
    )
    crisp.add_argument("--width", type=float, help="the kernel's sigma")
    crisp.add_argument("--regularisation", type=float, metavar="LAMBDA", help="the paper's lambda")
    crisp.add_argument(
        "--exact",
        action="store_true",
        default=None,
        help="Cholesky on all rows (default up to 1,000)",
    )
    crisp.add_argument(
        "--centres", type=int, metavar="M", help="Nystrom with at most this many centres"
    )
    crisp.add_argument("--position-weight", type=float, metavar="W", help="per metre")
    crisp.add_argument(
        "--orientation-weight", type=float, metavar="W", help="per radian (default: 1)"
    )


def add_overrides(parser: ArgumentParser) -> None:
    """The options that training's refusals advise."""
    parser.add_argument(
        "--trust-data",
        action="store_true",
        help="do not look for mistakes, such as a reversed joint",
    )
    parser.add_argument(
        "--split-after",
        type=int,
        action="append",
        default=[],
        metavar="ROW",
        help="something moved after this data row of the first table (default: found); repeatable",
    )


def run(arguments: Namespace) -> None:
    inputs = measurement_options.files_of(arguments)
    require_output(arguments.output, arguments.urdf, *inputs)
    robot = _robot_of(arguments)
    if not arguments.fixed_point and (arguments.distance or arguments.spacing is not None):
        raise InputError("--distance and --spacing go with --fixed-point")
    with conventions.suspected(arguments, robot):
        setups, tables = map(
            list, zip(*measurement_options.setups_of(arguments, robot), strict=True)
        )
        setups = _with_further_cameras_named(robot, setups, tables)
        if arguments.split_after:
            setups = _with_the_first_split(setups, arguments.split_after)
        model = _trained(arguments, robot, setups, tables)
        conventions.require_a_fit(arguments, model)
    saved = printing.saved(model, arguments.output)
    is_reordered = arguments.split_after and len(tables) > 1
    labels = None if is_reordered else _row_labels(tables)
    words = (
        printing.describe(model, labels) if arguments.verbose else printing.summed_up(model, labels)
    )
    print(words, saved, sep="\n")
    if not arguments.verbose:
        print(f"For the details: crisp-ik info {shlex.quote(arguments.output)}")


def _with_the_first_split(setups: "list[Measurements]", after: list[int]) -> "list[Measurements]":
    """Other tables, such as touches, were made later. So they go with the last part."""
    *earlier, last = measurement_options.split(setups[0], after)
    if len(setups) > 1:
        earlier = [
            replace(
                rows,
                frame=f"frame_before_{n}" if rows.has_frame else None,
                marker=f"marker_before_{n}",
            )
            for n, rows in enumerate(earlier, 2)
        ]
        return [last, *setups[1:], *earlier]
    return [*earlier, last]


def _robot_of(arguments: Namespace) -> "Robot":
    """A --base that is only fixed beside the chain, as a controller's is, is the poses' frame."""
    robot = arm_options.robot_of(arguments)
    above_the_tip = {joint.parent for joint in robot.tree.path(robot.tip)}
    if robot.base in above_the_tip or robot.upward_axes:
        return robot
    robot = robot.changed(base=None, gravity=None)
    robot = robot.changed(gravity=_gravity_in(robot, arguments))
    arguments.flange_frame = arguments.flange_frame or arguments.base
    print(f"Note: {arguments.base} is beside the chain, so the model's base is {robot.base}")
    return robot


def _gravity_in(robot: "Robot", arguments: Namespace) -> "Array | None":
    """In the robot's base, from --gravity in the frame of --base."""
    if arguments.gravity is None:
        return None
    return robot.tree.fixed_to(robot.base)[arguments.base][:3, :3] @ arguments.gravity


def _trained(
    arguments: Namespace,
    robot: "Robot",
    setups: "list[Measurements]",
    tables: "list[Table | None]",
) -> "Model":
    from crisp_ik.data.flange import UNKNOWN_JOINTS
    from crisp_ik.trainer.procedure import settings_for, train_checked
    from crisp_ik.trainer.recognition import recognised

    given = {name: getattr(arguments, name) for name in _SETTINGS}
    given |= per_table.names_for(arguments, measurement_options.tables_of(arguments), 0)
    if tables[0] and tables[0].frame and arguments.method == "hybrid":
        # The file names the frame that its numbers are in. For a camera, that is the camera's.
        setups[0] = recognised(robot, setups[0])
        role = setups[0].camera_role or "frame"
        given[role] = given[role] or _on_its_link(robot, setups[0], role, tables[0].frame)
    if any(table and UNKNOWN_JOINTS in table.notes for table in tables):
        if given["terms"] not in (None, "frames") or arguments.method != "hybrid":
            raise InputError("flange poses of this arm show only its frames; give --terms frames")
        given["terms"] = "frames"
    settings = settings_for(arguments.method, **given)
    return train_checked(robot, setups, settings, not arguments.quiet, arguments.trust_data)


def _with_further_cameras_named(
    robot: "Robot", setups: "list[Measurements]", tables: "list[Table | None]"
) -> "list[Measurements]":
    """A camera that has no name takes its file's frame, unless an earlier file has that too."""
    from crisp_ik.learning.hybrid.naming import label_of, under_names
    from crisp_ik.trainer.recognition import recognised

    named = list(setups)
    frames = [table and table.frame for table in tables]
    for number, frame in enumerate(frames[1:], 1):
        if not frame or frame in frames[:number]:
            continue
        rows = recognised(robot, setups[number])
        role = rows.camera_role
        if role and not label_of(robot, rows, role).name:
            named[number] = under_names(rows, **{role: _on_its_link(robot, rows, role, frame)})
    return named


def _on_its_link(robot: "Robot", rows: "Measurements", role: str, frame: str) -> str:
    """A file's frame as a name for the rows' frame or marker, on the link that was found for it."""
    name = frame.lstrip("/")
    found_link = (getattr(rows, role) or "").partition("@")[2]
    is_unplaced = found_link and name not in robot.tree.links
    return f"{name}@{found_link}" if is_unplaced else name


def _row_labels(tables: "list[Table | None]") -> list[str] | None:
    """For each row, its picture or its line; None if some have neither."""
    labels: list[str] = []
    for table in tables:
        if table is not None and table.names:
            labels += table.names
        elif table is not None and table.lines is not None:
            labels += [f"line {line}" for line in table.lines]
        else:
            return None
    return labels
