"""Send a spiral, a circle or a table of poses to the IK node's action. Ctrl-C stops the arm."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import options
from crisp_ik.errors import RosError
from crisp_ik.ros.names import require_ros_name
from crisp_ik.ros.process import require_ros, ros_running


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("path", metavar="spiral|circle|POSES.csv")
    parser.add_argument(
        "--centre",
        type=float,
        nargs=7,
        metavar=("X", "Y", "Z", "QX", "QY", "QZ", "QW"),
        help="of a spiral or circle (default: in front of the Panda)",
    )
    parser.add_argument(
        "--radius", type=float, default=0.03, metavar="METRES", help="default: 0.03"
    )
    parser.add_argument("--frame", default="", help="of the poses (default: the base)")
    parser.add_argument("--tip-speed", type=float, default=0.1, metavar="M/S", help="default: 0.1")
    parser.add_argument(
        "--max-swing",
        type=float,
        default=0.0,
        metavar="RADIANS",
        help="refuse a path whose first pose needs a joint to move further than this",
    )
    parser.add_argument(
        "--avoid-collisions", action="store_true", help="refuse a path that collides"
    )
    parser.add_argument("--plan-only", action="store_true", help="check the path, but do not move")
    parser.add_argument("--node", default="crisp_ik", help="the IK node's name (default: crisp_ik)")
    parser.add_argument(
        "--wait", type=float, default=60.0, metavar="SECONDS", help="for the IK node (default: 60)"
    )
    options.add_table_format(parser)


def run(arguments: Namespace) -> None:
    require_ros()
    from tqdm import tqdm

    from crisp_ik.arrays import require_positive
    from crisp_ik.data import shapes
    from crisp_ik.ros.clients.client import Client, path_goal

    require_ros_name(arguments.node, "--node")
    if arguments.path in ("spiral", "circle"):
        require_positive(arguments.radius, "--radius")
        shape = shapes.spiral if arguments.path == "spiral" else shapes.circle
        poses = shape(arguments.centre or shapes.PANDA_WORK_POSE, arguments.radius)
    else:
        options.warn_unused(arguments, "a table of poses", "--centre")
        poses = options.targets_of(arguments, arguments.path)
    goal = path_goal(poses, arguments.frame)
    goal.plan_only = arguments.plan_only
    goal.tip_speed = arguments.tip_speed
    goal.max_swing = arguments.max_swing
    goal.options.avoid_collisions = arguments.avoid_collisions
    with ros_running(arguments.ros):
        client = Client("crisp_ik_follow", arguments.node)
        client.connect(arguments.wait)
        with tqdm(
            total=1, bar_format="following {percentage:3.0f}%|{bar}|", leave=False, disable=None
        ) as bar:
            result = client.follow(goal, lambda done: bar.update(done - bar.n))
    if result.code != result.SUCCESS:
        raise RosError(f"{result.message} (code {result.code})")
    print(result.message)
