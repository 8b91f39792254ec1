"""Make a URDF of an arm that is known only by its Denavit-Hartenberg table."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from crisp_ik.cli import options
from crisp_ik.files import require_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table", help="a row a joint, with a, alpha and d; and perhaps theta, lower, upper and type"
    )
    parser.add_argument(
        "--convention",
        required=True,
        choices=("standard", "modified"),
        help="modified is Craig's, in which a row has the a and alpha before its joint",
    )
    parser.add_argument("-o", "--output", required=True, metavar="ARM.urdf")
    options.add_table_format(parser)


def run(arguments: Namespace) -> None:
    from crisp_ik.data.dh_table import urdf_from_dh
    from crisp_ik.description.robot import Robot
    from crisp_ik.files import atomic_write

    require_output(arguments.output, arguments.table)
    table_format = options.table_format_of(arguments)
    urdf = urdf_from_dh(
        arguments.table, arguments.convention, table_format, Path(arguments.output).stem
    )
    robot = Robot(urdf, "tool0")
    with atomic_write(arguments.output) as stream:
        stream.write(urdf.encode())
    place = robot.forward([0.0] * robot.dof)[:3].round(4).tolist()
    print(
        f"Saved {arguments.output}. With every joint at zero, tool0 is at {place} m in base_link."
    )
    print("Check that against the arm. The URDF has no collision shapes.")
