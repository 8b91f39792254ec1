"""Move the arm through configurations over ROS, and write down what an instrument measures."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from crisp_ik.cli import arm_options, board_options, options
from crisp_ik.errors import CollisionShapeError, InputError
from crisp_ik.ros.names import SIMULATED_CONTROLLER, require_ros_name, trajectory_topic
from crisp_ik.ros.process import require_ros, ros_running

if TYPE_CHECKING:
    from crisp_ik.arrays import Array
    from crisp_ik.data.logbook import Logbook
    from crisp_ik.description.robot import Robot


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "configurations",
        nargs="?",
        help="a table of joints, as `suggest` writes. --image-topic can choose them itself",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="DATA.csv",
        help="if it exists, the run continues it",
    )
    arm_options.add_robot(parser)
    arm_options.add_collisions(parser)
    parser.add_argument(
        "--pose-topic",
        default="/panda_sim/tip_pose",
        metavar="TOPIC",
        help="PoseStamped or PointStamped (default: the simulator's)",
    )
    board_options.add_camera(
        parser, "Image or CompressedImage: record pictures of the board, not poses"
    )
    add_motion(parser, views=60)
    parser.add_argument(
        "--seed", type=options.whole_number, default=0, help="another one chooses other views"
    )


def add_motion(parser: ArgumentParser, views: int) -> None:
    """The options of every command that moves the arm through views."""
    command = parser.add_mutually_exclusive_group()
    command.add_argument(
        "--controller",
        default=SIMULATED_CONTROLLER,
        metavar="NAME",
        help="the joint trajectory controller (default: the simulator's)",
    )
    command.add_argument("--trajectory-topic", metavar="TOPIC", help="instead: its command topic")
    parser.add_argument(
        "--velocity-scale",
        type=float,
        default=0.3,
        metavar="SHARE",
        help="of the URDF's limits (default: 0.3)",
    )
    parser.add_argument(
        "--acceleration", type=float, default=2.0, metavar="RAD/S2", help="default: 2"
    )
    parser.add_argument(
        "--settle",
        type=float,
        default=0.5,
        metavar="SECONDS",
        help="of standing still before a measurement (default: 0.5)",
    )
    parser.add_argument(
        "--views",
        type=options.whole_number,
        default=views,
        help=f"how many a wrist camera should take (default: {views})",
    )
    parser.add_argument("--yes", action="store_true", help="start the large moves without asking")


def run(arguments: Namespace) -> int:
    require_ros()
    return record(arguments, arm_options.robot_of(arguments))


def record(arguments: Namespace, robot: "Robot") -> int:
    require_ros()
    from crisp_ik.arrays import require_positive
    from crisp_ik.data.logbook import Logbook
    from crisp_ik.data.table import read_joints
    from crisp_ik.motion.limits import MotionLimits
    from crisp_ik.ros.clients.instruments import Tracker
    from crisp_ik.ros.clients.recorder import Recorder

    for option in ("--pose-topic", "--image-topic", "--controller", "--trajectory-topic"):
        name = options.value_of(arguments, option)
        if name is not None:
            require_ros_name(name, option)
    options.require_output(arguments.output, arguments.configurations, arguments.urdf)
    configurations = None
    if arguments.configurations:
        configurations = read_joints(arguments.configurations, robot)
        robot.require_inside_limits(configurations, arguments.configurations)
    elif not arguments.image_topic:
        raise InputError("give a table of configurations, or --image-topic to have them chosen")
    require_positive(arguments.settle, "--settle")
    if not 0 < arguments.velocity_scale <= 1:
        raise InputError(
            f"--velocity-scale is above 0 and at most 1, not {arguments.velocity_scale}"
        )
    limits = MotionLimits(
        robot,
        arguments.velocity_scale * robot.velocity,
        robot.per_joint(arguments.acceleration, "--acceleration"),
    )
    try:
        checker = arm_options.checker_of(arguments, robot)
    except CollisionShapeError as error:
        raise InputError(f"{error}; if the moves are safe, use --ignore-collisions") from error

    remap = []
    if arguments.trajectory_topic:
        rule = f"{trajectory_topic(arguments.controller)}:={arguments.trajectory_topic}"
        remap = ["--ros-args", "-r", rule]
    with ros_running([*remap, *arguments.ros]):
        recorder = Recorder(limits, arguments.controller, arguments.settle)
        if arguments.image_topic:
            from crisp_ik.cli.record_views import prepare

            prepared = prepare(arguments, limits, recorder, checker, configurations)
            if prepared is None:
                return 1
            configurations, checker, logbook, take = prepared
        else:
            tracker = Tracker(recorder.client, arguments.pose_topic)
            logbook = Logbook(arguments.output, robot, tracker.columns, tracker.topic)

            def take() -> str:
                joints = recorder.measure(tracker)
                if joints is None:
                    return "skipped: no pose arrived"
                logbook.add(joints, tracker.pose().tolist(), tracker.frame)
                return "recorded"

        assert configurations is not None
        is_clear = None if checker is None else checker.is_clear
        skipped = _visit(
            configurations, logbook, partial(recorder.move_to, is_clear=is_clear), take
        )
    print(f"{arguments.output} has {len(logbook)} rows; {skipped} configurations were skipped")
    return 0 if len(logbook) else 1


def _visit(
    configurations: "Array",
    logbook: "Logbook",
    move_to: "Callable[[Array], str | None]",
    take: Callable[[], str],
) -> int:
    """Measure at those that have no row yet, and return how many were skipped.

    A move that collides from here may be clear from elsewhere, so it is tried once more at the end.
    """
    visits = [
        (n, joints, False)
        for n, joints in enumerate(configurations, 1)
        if not logbook.claim(joints)
    ]
    skipped = 0
    for number, joints, is_retry in visits:
        refusal = move_to(joints)
        if refusal is None:
            outcome = take()
        elif is_retry:
            outcome = f"skipped: {refusal}"
        else:
            outcome = f"put off: {refusal}"
            visits.append((number, joints, True))
        if outcome.startswith("skipped"):
            skipped += 1
        print(f"{number} of {len(configurations)}: {outcome}", file=sys.stderr, flush=True)
    return skipped
