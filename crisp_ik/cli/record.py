"""Move the arm through configurations over ROS, and write down what an instrument measures."""

import sys
from argparse import ArgumentParser, Namespace

from crisp_ik.cli import arm_options, options
from crisp_ik.errors import CollisionShapeError, InputError
from crisp_ik.ros.names import SIMULATED_CONTROLLER, require_ros_name, trajectory_topic
from crisp_ik.ros.process import require_ros, ros_running


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("configurations", help="a table of joints, as `suggest` writes")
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


def run(arguments: Namespace) -> int:
    require_ros()
    from crisp_ik.arrays import require_positive
    from crisp_ik.data.logbook import Logbook
    from crisp_ik.data.table import read_joints
    from crisp_ik.motion.limits import MotionLimits
    from crisp_ik.ros.clients.recorder import Recorder

    for option in ("--pose-topic", "--controller", "--trajectory-topic"):
        if (name := getattr(arguments, option[2:].replace("-", "_"))) is not None:
            require_ros_name(name, option)
    options.require_output(arguments.output, arguments.configurations, arguments.urdf)
    robot = arm_options.robot_of(arguments)
    configurations = read_joints(arguments.configurations, robot)
    robot.require_inside_limits(configurations, arguments.configurations)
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

    remap = (
        [
            "--ros-args",
            "-r",
            f"{trajectory_topic(arguments.controller)}:={arguments.trajectory_topic}",
        ]
        if arguments.trajectory_topic
        else []
    )
    with ros_running([*remap, *arguments.ros]):
        recorder = Recorder(limits, arguments.controller, arguments.pose_topic, arguments.settle)
        logbook, skipped = Logbook(arguments.output, robot, recorder.oriented, recorder.topic), 0
        for number, joints in enumerate(configurations, 1):
            if logbook.claim(joints):
                continue
            outcome = "skipped: the move to it would collide"
            if recorder.move_to(joints, None if checker is None else checker.is_clear):
                outcome = "skipped: no pose arrived"
                if (row := recorder.measure()) is not None:
                    logbook.add(*row, recorder.frame)
                    outcome = "recorded"
            skipped += outcome != "recorded"
            print(f"{number} of {len(configurations)}: {outcome}", file=sys.stderr, flush=True)
    print(f"{arguments.output} has {len(logbook)} rows; {skipped} configurations were skipped")
    return 0 if len(logbook) else 1
