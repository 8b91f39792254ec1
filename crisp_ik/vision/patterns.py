"""The patterns, by which the command line finds the class of a board."""

from collections.abc import Sequence

from crisp_ik.arrays import Array
from crisp_ik.vision.aprilgrid import AprilGrid
from crisp_ik.vision.board import Board
from crisp_ik.vision.chessboard import Chessboard
from crisp_ik.vision.circles import Circles
from crisp_ik.vision.pattern import Pattern
from crisp_ik.vision.tag import Tag

# Those that are told apart most surely come first: a ChArUco board is a chessboard too.
PATTERNS: tuple[type[Pattern], ...] = (Board, AprilGrid, Chessboard, Circles, Tag)
BY_NAME = {each.name: each for each in PATTERNS}


def advice_on(pictures: Sequence[Array], board: Pattern) -> str | None:
    """Words that name the board in these pictures, unless it seems to be `board` after all."""
    options = next(filter(None, (each.recognise(pictures) for each in PATTERNS)), None)
    if options is None:
        return None
    if set(options.split()) <= {"--pattern", board.name, *board.options.split()}:
        return None
    return f"the board is not as described; it seems to be {options}"
