"""Solve a table of poses. A failed pose gets a status and no joints, and the exit code is 3."""

import sys
from argparse import ArgumentParser, Namespace

from crisp_ik.cli import arm_options, options
from crisp_ik.files import STANDARD_OUTPUT, require_output

_QUERY = ("frame", "link", "position_tolerance", "orientation_tolerance", "free_axis", "time_limit")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=arm_options.MODEL_HELP)
    arm_options.add_robot(parser, with_urdf=False)
    parser.add_argument(
        "poses", help="a table of x, y, z and, unless only positions matter, an orientation"
    )
    parser.add_argument(
        "-o",
        "--output",
        default=STANDARD_OUTPUT,
        metavar="JOINTS.csv",
        help="default: standard output",
    )
    parser.add_argument(
        "--path", action="store_true", help="each pose continues from the one before, on one branch"
    )
    parser.add_argument("--seed", type=float, nargs="+", metavar="Q", help="joints to start from")
    parser.add_argument("--frame", help="of the poses (default: the one measured in)")
    parser.add_argument("--link", help="to place (default: the measured point)")
    parser.add_argument("--position-tolerance", type=float, metavar="METRES")
    parser.add_argument("--orientation-tolerance", type=float, metavar="RADIANS")
    parser.add_argument(
        "--free-axis", action="store_true", help="any rotation about the link's z axis will do"
    )
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for the whole table")
    parser.add_argument(
        "--check-collisions",
        action="store_true",
        help="of the arm with itself; --floor, --obstacles and --margin imply it",
    )
    arm_options.add_load(parser)
    arm_options.add_collisions(parser)
    options.add_table_format(parser)


def run(arguments: Namespace) -> int:
    from crisp_ik.data.table import write_table

    require_output(arguments.output, arguments.model, arguments.poses)
    model = arm_options.loaded(arm_options.model_of(arguments), arguments)
    poses = options.targets_of(arguments, arguments.poses)
    query = {
        name: getattr(arguments, name) for name in _QUERY if getattr(arguments, name) is not None
    }
    if arguments.check_collisions or arm_options.asked_to_avoid(arguments):
        checker = arm_options.checker_of(arguments, model.robot)
        query["is_clear"] = None if checker is None else checker.is_clear
    solve = model.solve_path if arguments.path else model.solve_many
    solutions = solve(poses, arguments.seed, **query)
    header = [
        *model.robot.joint_names,
        "status",
        "position_error",
        "orientation_error",
        "expected_error",
    ]
    rows = (
        [
            *(s.joints.tolist() if s.ok else [""] * model.robot.dof),
            str(s.status),
            s.position_error,
            s.orientation_error,
            s.expected_error,
        ]
        for s in solutions
    )
    write_table(arguments.output, header, rows)
    print(f"Solved {solutions.ok.sum()} of {len(solutions)} poses", file=sys.stderr)
    failed = solutions.first_failure
    if failed is None:
        return 0
    print(f"The pose in data row {failed + 1} {solutions[failed].describe()}", file=sys.stderr)
    return 3
