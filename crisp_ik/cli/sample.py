"""Write simulated measurements of an arm, to try the trainer on."""

import math
from argparse import ArgumentParser, Namespace

from crisp_ik.cli import arm_options, options
from crisp_ik.files import require_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("-n", "--count", type=int, default=1000, help="default: 1000")
    parser.add_argument("-o", "--output", required=True, metavar="DATA.csv")
    arm_options.add_robot(parser)
    parser.add_argument(
        "--around",
        type=float,
        nargs="*",
        metavar="Q",
        help="stay near these joints, as crisp needs; with none, near the demo's path",
    )
    parser.add_argument(
        "--reach",
        type=float,
        default=0.06,
        metavar="METRES",
        help="of the tip from there (default: 0.06)",
    )
    parser.add_argument(
        "--joint-bias",
        type=float,
        default=0.0,
        metavar="DEGREES",
        help="of the sampled arm from its URDF",
    )
    parser.add_argument(
        "--link-bias",
        type=float,
        default=0.0,
        metavar="METRES",
        help="of the sampled arm from its URDF",
    )
    parser.add_argument(
        "--noise", type=float, default=0.0, metavar="METRES", help="on each axis of position"
    )
    parser.add_argument(
        "--orientation-noise", type=float, default=0.0, metavar="RADIANS", help="on each axis"
    )
    parser.add_argument("--position-only", action="store_true", help="leave out the orientation")
    parser.add_argument(
        "--seed", type=options.whole_number, default=0, help="of the random numbers"
    )


def run(arguments: Namespace) -> None:
    import numpy as np

    from crisp_ik.data.sampling import panda_work_joints, sample_joints, with_noise
    from crisp_ik.data.table import write_table
    from crisp_ik.poses import POSE_FIELDS

    require_output(arguments.output, arguments.urdf)
    robot = arm_options.robot_of(arguments)
    rng = np.random.default_rng(arguments.seed)
    around = None
    if arguments.around is not None:
        around = robot.as_joints(arguments.around or panda_work_joints(), "--around")[0]
    joints = sample_joints(robot, arguments.count, rng, around, arguments.reach)
    true_arm = robot.biased(math.radians(arguments.joint_bias), arguments.link_bias)
    poses = with_noise(true_arm.forward(joints), arguments.noise, arguments.orientation_noise, rng)
    width = 3 if arguments.position_only else 7
    write_table(
        arguments.output,
        [*robot.joint_names, *POSE_FIELDS[:width]],
        np.hstack([joints, poses[:, :width]]),
    )
    print(f"Saved {len(joints):,} rows to {arguments.output}")
