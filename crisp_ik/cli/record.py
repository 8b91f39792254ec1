"""Move the arm through configurations, and write down what an instrument measures."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crisp_ik.cli import arm_options, board_options, driver_options, options
from crisp_ik.cli.asking import Terminal
from crisp_ik.errors import CollisionShapeError, InputError
from crisp_ik.files import require_output
from crisp_ik.ros.names import (
    SIMULATED_CONTROLLER,
    require_controller_name,
    require_ros_name,
    trajectory_topic,
)
from crisp_ik.ros.process import require_ros, ros_running

if TYPE_CHECKING:
    from crisp_ik.arrays import Array
    from crisp_ik.calibration.bounds import Bounds
    from crisp_ik.calibration.plan import Wishes
    from crisp_ik.calibration.station import Eye
    from crisp_ik.calibration.weight import Weight
    from crisp_ik.data.logbook import Logbook
    from crisp_ik.description.robot import Robot
    from crisp_ik.model import Model
    from crisp_ik.motion.limits import MotionLimits
    from crisp_ik.ros.clients.recorder import Recorder

_BOUNDS = ("--tool-box", "--joint-range", "--table-radius")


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


def add_connection(parser: ArgumentParser, with_camera: bool = True) -> None:
    """The options of every command that moves the arm."""
    driver_options.add_drivers(parser, with_camera)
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
        "--max-points",
        type=options.whole_number,
        default=0,
        metavar="COUNT",
        help="the most that the controller takes in one trajectory (default: any)",
    )
    asking = parser.add_mutually_exclusive_group()
    asking.add_argument("--yes", action="store_true", help="start the large moves without asking")
    asking.add_argument("--ask-each-move", action="store_true", help="ask before every large move")


def add_motion(parser: ArgumentParser, views: int) -> None:
    """The options of those that move it through views."""
    add_connection(parser)
    parser.add_argument(
        "--views",
        type=options.whole_number,
        default=views,
        help=f"how many a camera should take (default: {views})",
    )
    arm_options.add_load(parser)
    parser.add_argument(
        "--payload-radius",
        type=float,
        metavar="METRES",
        help="how far it reaches from its centre, or else the tip (default: as a bottle of water)",
    )
    group = parser.add_argument_group("where a camera's views may take the arm")
    group.add_argument(
        "--tool-box",
        type=float,
        nargs=6,
        metavar=("X0", "Y0", "Z0", "X1", "Y1", "Z1"),
        help="two corners in the base frame, in m (default: the board's side of the base)",
    )
    group.add_argument(
        "--joint-range",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="in rad or m; repeatable (default: half a turn from the start, and the wrist a third)",
    )
    group.add_argument(
        "--table-radius",
        type=float,
        metavar="METRES",
        help="how far the surface under the board goes on (default: as far as the arm reaches)",
    )


def run(arguments: Namespace) -> int:
    if not arguments.driver:
        require_ros()
    return record(
        arguments, holding(arguments, wishes_of(arguments, arm_options.robot_of(arguments)))
    )


def record(arguments: Namespace, wishes: "Wishes") -> int:
    """Returns the exit code."""
    from crisp_ik.data.table import read_joints

    robot = wishes.limits.robot
    require_controller_name(arguments.controller, "--controller")
    for option in ("--pose-topic", "--image-topic", "--trajectory-topic"):
        name = options.value_of(arguments, option)
        if name is not None:
            require_ros_name(name, option)
    require_output(arguments.output, arguments.configurations, arguments.urdf)
    configurations = None
    if arguments.configurations:
        options.warn_unused(arguments, "given configurations", *_BOUNDS)
        configurations = read_joints(arguments.configurations, robot)
        robot.require_inside_limits(configurations, arguments.configurations)
    elif not driver_options.wants_pictures(arguments):
        raise InputError("give a table of configurations, or --image-topic to have them chosen")

    with mover_of(arguments, wishes.limits) as mover:
        record_with = (
            _record_pictures if driver_options.wants_pictures(arguments) else _record_poses
        )
        logbook, skipped = record_with(arguments, wishes, mover, configurations)
    if skipped is None:
        return 1
    print(f"{arguments.output} has {len(logbook)} rows; {skipped} configurations were skipped")
    return 0 if len(logbook) else 1


@contextmanager
def mover_of(arguments: Namespace, limits: "MotionLimits") -> "Iterator[Any]":
    """The arm, by its Python driver or over ROS."""
    if arguments.driver:
        from crisp_ik.calibration.driven import driving

        with driving(driver_options.arm_of(arguments), limits, arguments.settle) as driven:
            yield driven
        return
    require_ros()
    from crisp_ik.ros.clients.recorder import Recorder

    remap = []
    if arguments.trajectory_topic:
        rule = f"{trajectory_topic(arguments.controller)}:={arguments.trajectory_topic}"
        remap = ["--ros-args", "-r", rule]
    with ros_running([*remap, *arguments.ros]):
        recorder = Recorder(limits, arguments.controller, arguments.settle)
        recorder.controller.max_points = arguments.max_points
        yield recorder


def limits_of(arguments: Namespace, robot: "Robot") -> "MotionLimits":
    from crisp_ik.arrays import require_positive
    from crisp_ik.motion.limits import MotionLimits

    require_positive(arguments.settle, "--settle")
    if not 0 < arguments.velocity_scale <= 1:
        raise InputError(
            f"--velocity-scale is above 0 and at most 1, not {arguments.velocity_scale}"
        )
    if arguments.max_points in (1, 2):
        raise InputError("--max-points is at least 3", argument="--max-points")
    return MotionLimits(
        robot,
        arguments.velocity_scale * robot.velocity,
        robot.per_joint(arguments.acceleration, "--acceleration"),
    )


def wishes_of(arguments: Namespace, robot: "Robot", known: "Model | None" = None) -> "Wishes":
    from crisp_ik.calibration.plan import Wishes

    limits = limits_of(arguments, robot)
    try:
        checker = arm_options.checker_of(arguments, robot)
    except CollisionShapeError as error:
        raise InputError(f"{error}; if the moves are safe, use --ignore-collisions") from error
    return Wishes(
        limits,
        board_options.board_of(arguments),
        checker,
        arguments.views,
        _bounds_of(arguments),
        arguments.table_radius,
        arguments.seed,
        known,
    )


def weight_of(arguments: Namespace) -> "Weight | None":
    from crisp_ik.calibration.weight import Weight

    payload = arm_options.payload_of(arguments)
    if payload is None:
        options.warn_unused(arguments, "no --payload", "--payload-radius")
    return None if payload is None else Weight.of(payload, arguments.payload_radius)


def holding(arguments: Namespace, wishes: "Wishes") -> "Wishes":
    """For an arm that holds --payload, if that was given."""
    weight = weight_of(arguments)
    return wishes if weight is None else weight.held_in(wishes)


def _bounds_of(arguments: Namespace) -> "Bounds":
    from crisp_ik.calibration.bounds import Bounds

    ranges = {}
    for text in arguments.joint_range:
        name, _, span = text.rpartition("=")
        try:
            low, high = map(float, span.split(":"))
        except ValueError:
            raise InputError(f"--joint-range takes NAME=LOW:HIGH, not {text!r}") from None
        ranges[name] = low, high
    if arguments.tool_box is None:
        return Bounds(None, ranges)
    first = arguments.tool_box[:3]
    second = arguments.tool_box[3:]
    return Bounds((tuple(map(min, first, second)), tuple(map(max, first, second))), ranges)


def _eye_of(arguments: Namespace, mover: Any) -> "Eye":
    if arguments.driver:
        from crisp_ik.calibration.driven import DrivenEye

        return DrivenEye(driver_options.camera_of(arguments), mover)
    from crisp_ik.ros.clients.eye import TopicEye

    return TopicEye(mover, arguments.image_topic)


def _record_pictures(
    arguments: Namespace, wishes: "Wishes", mover: Any, configurations: "Array | None"
) -> "tuple[Logbook, int | None]":
    from crisp_ik.calibration.recording import Recording

    lens = board_options.lens_of(arguments)
    eye = _eye_of(arguments, mover)
    operator = Terminal(arguments.yes, getattr(mover, "client", None))
    path = Path(arguments.output)
    recording = Recording(path, wishes, mover, eye, operator, lens, arguments.ask_each_move)
    skipped = recording.run() if configurations is None else recording.run_through(configurations)
    return recording.logbook, skipped


def _record_poses(
    arguments: Namespace, wishes: "Wishes", recorder: "Recorder", configurations: "Array | None"
) -> "tuple[Logbook, int | None]":
    from crisp_ik.calibration.visiting import Tour
    from crisp_ik.data.logbook import Logbook
    from crisp_ik.ros.clients.instruments import Tracker

    assert configurations is not None
    robot = wishes.limits.robot
    tracker = Tracker(recorder.client, arguments.pose_topic)
    logbook = Logbook(arguments.output, robot, tracker.columns, tracker.topic, wishes.payload)

    def take() -> str:
        joints = recorder.measure(tracker)
        if joints is None:
            return "skipped: no pose arrived"
        logbook.add(joints, tracker.pose().tolist(), tracker.frame)
        return "recorded"

    operator = Terminal(arguments.yes, recorder.client)
    tour = Tour(robot, recorder, operator, wishes.is_clear, asks_each_move=arguments.ask_each_move)
    return logbook, tour.visit(configurations, recorder.standing(), logbook, take)
