"""Choose the configurations that are most worth measuring next."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from crisp_ik.cli import arm_options, options
from crisp_ik.errors import CollisionShapeError, InputError
from crisp_ik.files import require_output

if TYPE_CHECKING:
    from crisp_ik.arrays import Array


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", help="continue from the arm and the rows of this model")
    parser.add_argument("-n", "--count", type=int, default=50, help="default: 50")
    parser.add_argument("-o", "--output", required=True, metavar="JOINTS.csv")
    arm_options.add_robot(parser)
    arm_options.add_collisions(parser)
    parser.add_argument(
        "--position-only", action="store_true", help="the instrument measures no orientation"
    )
    parser.add_argument(
        "--kind", help="what is measured: pose (default), point, markers, distance or plane"
    )
    parser.add_argument(
        "--at",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="a distance's anchor, or the middle of a level plane",
    )
    parser.add_argument(
        "--start",
        type=float,
        nargs="+",
        metavar="Q",
        help="where the arm will stand (default: its home posture)",
    )
    parser.add_argument(
        "--work",
        metavar="JOINTS.csv",
        help="postures in which the arm will work, to be most exact in",
    )
    parser.add_argument(
        "--seed", type=options.whole_number, default=0, help="of the random numbers"
    )


def run(arguments: Namespace) -> None:
    from crisp_ik.data.table import read_joints, write_table
    from crisp_ik.trainer.suggestion import suggest

    require_output(arguments.output, arguments.model, arguments.urdf, arguments.work)
    if arguments.model and arguments.urdf:
        raise InputError("--urdf cannot go with a model, which has its own arm", argument="--urdf")
    model = None if arguments.model is None else arm_options.model_of(arguments)
    robot = arm_options.robot_of(arguments) if model is None else model.geometry
    data = None if model is None else model.contents.data
    try:
        checker = arm_options.checker_of(arguments, robot)
    except CollisionShapeError as error:
        if arm_options.asked_to_avoid(arguments):
            raise
        raise InputError(f"{error}; to go on with no check, use --ignore-collisions") from error

    start = (
        robot.home if arguments.start is None else robot.as_joints(arguments.start, "--start")[0]
    )
    contact = None if checker is None else checker.collision(start)
    if contact and arguments.start:
        raise InputError("at --start, {} touches {}".format(*contact), argument="--start")

    def can_move(previous: "Array | None", joints: "Array") -> bool:
        if previous is None:
            previous = joints if contact else start  # An arm cannot be at a home that collides.
        return checker is None or not (
            checker.collision(joints) or checker.collision_between(joints, previous)
        )

    kind = arguments.kind
    at = arguments.at
    measured = None
    if model is not None and data is not None:
        measured = model.contents.measured_joints
        if not (kind or arguments.position_only):
            kind = data.name
        if at is None and kind == data.name:
            at = data.fixture(model.contents.setup.unknowns)
    chosen = suggest(
        robot,
        arguments.count,
        measured,
        position_only=arguments.position_only,
        kind=kind,
        at=at,
        can_move=can_move,
        seed=arguments.seed,
        start=start,
        work=read_joints(arguments.work, robot) if arguments.work else None,
    )
    write_table(arguments.output, robot.joint_names, chosen)
    print(f"Saved {len(chosen)} configurations to {arguments.output}")
