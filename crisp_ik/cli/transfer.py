"""Turn one calibrated arm's joint motion into another's. If a row is out of reach, exit with 3."""

import sys
from argparse import ArgumentParser, Namespace

from crisp_ik.cli import options
from crisp_ik.files import require_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("episode", help="a table of joints in time order; other columns are kept")
    parser.add_argument(
        "--from",
        dest="source",
        required=True,
        metavar="MODEL.npz",
        help="of the arm that it is for",
    )
    parser.add_argument(
        "--to", dest="target", required=True, metavar="MODEL.npz", help="of the arm that is to move"
    )
    parser.add_argument("-o", "--output", required=True, metavar="MOVED.csv")
    parser.add_argument(
        "--frame", help="in which the motion stays the same (default: the board's, or the base)"
    )
    options.add_table_format(parser)


def run(arguments: Namespace) -> int:
    from crisp_ik.data.episode import Episode
    from crisp_ik.differential.transferring import Transfer, describe_misses
    from crisp_ik.model import load

    require_output(arguments.output, arguments.episode, arguments.source, arguments.target)
    source = load(arguments.source)
    mover = Transfer(source, load(arguments.target), arguments.frame)
    episode = Episode(arguments.episode, source.robot, options.table_format_of(arguments))
    episode.write(arguments.output, mover(episode.joints))
    print(
        f"Saved {arguments.output}. By the models, it leaves at most "
        f"{1e3 * mover.position_errors.max():.2f} mm and {mover.orientation_errors.max():.3f} rad"
    )
    misses = describe_misses(mover.position_errors)
    if misses:
        print(f"{misses}. Those rows have the nearest posture.", file=sys.stderr)
    return 3 if misses else 0
