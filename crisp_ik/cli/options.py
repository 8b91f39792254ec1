"""Options that several commands share."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from crisp_ik.data.table_format import ANGLE_UNITS, LENGTH_UNITS, TableFormat
from crisp_ik.errors import InputError
from crisp_ik.files import require_output

if TYPE_CHECKING:
    from crisp_ik.arrays import Array

TABLE_FLAGS = ("--columns", "--prefix", "--length-unit", "--joint-unit", "--angle-unit", "--euler")


def whole_number(text: str) -> int:
    """An argument type for integers from zero up."""
    if int(text) < 0:
        raise ValueError(text)
    return int(text)


def value_of(arguments: Namespace, flag: str) -> Any:
    return getattr(arguments, flag.removeprefix("--").replace("-", "_"), None)


def given(arguments: Namespace, *flags: str) -> list[str]:
    """Those of the flags that the user gave a value. Zero is one."""
    values = {flag: value_of(arguments, flag) for flag in flags}
    return [flag for flag, value in values.items() if value or type(value) in (int, float)]


def warn_unused(arguments: Namespace, context: str, *flags: str) -> None:
    """No option is ignored in silence."""
    for flag in given(arguments, *flags):
        print(f"Warning: {flag} has no effect with {context}", file=sys.stderr)


def add_table_format(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables")
    group.add_argument(
        "--columns",
        action="append",
        default=[],
        metavar="KEY=NAME,...",
        help="columns of joints, x, qw, rx and so on; sums such as -y or J3-J2 work",
    )
    group.add_argument("--sheet", metavar="NAME", help="of a workbook (default: the first)")
    group.add_argument("--prefix", default="", help="what the pose columns' names start with")
    group.add_argument(
        "--length-unit", choices=LENGTH_UNITS, help="of positions and sliding joints (default: m)"
    )
    group.add_argument("--joint-unit", choices=ANGLE_UNITS, help="of turning joints (default: rad)")
    group.add_argument(
        "--angle-unit", choices=ANGLE_UNITS, help="of the orientation's angles (default: rad)"
    )
    group.add_argument(
        "--euler",
        metavar="ORDER",
        help="XYZ (intrinsic), xyz (extrinsic), another order, or rotvec",
    )
    group.add_argument(
        "--scale", type=float, default=1.0, metavar="FACTOR", help="for every measured length"
    )
    group.add_argument(
        "--flange-frame",
        metavar="LINK",
        help="of flange poses in place of joints (default: the base, or the controller's)",
    )
    group.add_argument("--position-only", action="store_true", help="ignore the orientation")


def table_format_of(arguments: Namespace) -> TableFormat:
    columns = {}
    for pair in (pair for pairs in arguments.columns for pair in pairs.split(",")):
        key, _, name = pair.partition("=")
        if not name:
            raise InputError(f"--columns takes KEY=NAME pairs, not {pair!r}")
        columns[key.strip()] = name.strip()
    values = {item.name: getattr(arguments, item.name) for item in fields(TableFormat)}
    return replace(TableFormat(**values), columns=columns)


def targets_of(arguments: Namespace, path: str) -> "Array":
    from crisp_ik.data.table import read_targets

    poses, layout, notes = read_targets(path, table_format_of(arguments))
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    if layout:
        print(f"Reading {path} as {layout}", file=sys.stderr)
    return poses


def require_picture(path: str, *inputs: str | None) -> None:
    """`require_output`, and a format that can be drawn."""
    from crisp_ik.plots.figure import format_of

    format_of(path)
    require_output(path, *inputs)
