"""Write a calibration board as a PDF at true size, to print and lay in front of the arm."""

from argparse import ArgumentParser, Namespace

from crisp_ik.cli import board_options
from crisp_ik.errors import InputError
from crisp_ik.files import require_output


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="BOARD.pdf")
    parser.add_argument(
        "--paper",
        type=str.lower,
        choices=("a4", "letter", "a3"),
        default="a4",
        help="default: a4. The default square shrinks to fit Letter",
    )
    board_options.add_board(parser)


def run(arguments: Namespace) -> None:
    from crisp_ik.vision.sheet import largest_square, write_sheet

    require_output(arguments.output)
    if not arguments.output.lower().endswith(".pdf"):
        raise InputError(
            f"the board is a PDF, so {arguments.output} must end in .pdf", argument="--output"
        )
    board = board_options.board_of(arguments)
    fitting = largest_square(board, arguments.paper)
    if arguments.square is None and 0 < fitting < board.square:
        board = board_options.board_of(arguments, fitting)
    write_sheet(arguments.output, board, arguments.paper)
    print(
        f"Saved {arguments.output}. Print it at 100%, check its ruler, and glue it to something "
        "flat."
    )
    print(f"Give `calibrate`, or `record` and `train`, these options: {board.options}")
    print("If the ruler is not exact, scale --square and --tag by what it measures.")
