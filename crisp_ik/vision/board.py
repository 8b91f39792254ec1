"""A ChArUco board: a chessboard with a numbered tag in each white square."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.vision.opencv import dictionary, tag_cells

_FEWEST_SQUARES, _MOST_SQUARES = 4, 40


@dataclass(frozen=True)
class Board:
    """A printed board. Its frame is at the top left corner: x right, y down, z into the paper.

    Args:
        columns: How many squares across, as OpenCV counts them.
        rows: How many down.
        square: The side of a square, in metres.
        tag: The side of a tag, in metres.
        dictionary: OpenCV's name for the set of tags.
        white_first: The top left square is white, as OpenCV before 4.6 drew an even number of
            rows. `read_pictures` recognises either pattern, whatever this says.

    Raises:
        InputError: If a size is impossible, or the dictionary is unknown or too small.
    """

    columns: int = 11
    rows: int = 8
    square: float = 0.025
    tag: float = 0.018
    dictionary: str = "DICT_5X5_100"
    white_first: bool = False

    def __post_init__(self) -> None:
        if not all(
            _FEWEST_SQUARES <= count <= _MOST_SQUARES for count in (self.columns, self.rows)
        ):
            raise InputError(
                f"--board has {_FEWEST_SQUARES} to {_MOST_SQUARES} squares a side, not "
                f"{self.columns}x{self.rows}",
                argument="board",
            )
        if not 0 < self.tag < self.square < 1 or math.isclose(self.tag, self.square, rel_tol=0.05):
            raise InputError(
                "--square and --tag are in metres, and a tag must fit inside a square; not "
                f"{self.square:g} and {self.tag:g}",
                argument="square",
            )
        if (have := len(dictionary(self.dictionary).bytesList)) < len(self.tag_squares):
            raise InputError(
                f"a board of {self.columns}x{self.rows} needs {len(self.tag_squares)} tags, and "
                f"{self.dictionary} has {have}",
                argument="dictionary",
            )

    @staticmethod
    def parse_size(text: str) -> tuple[int, int]:
        """Return the columns and rows of a board's size.

        Args:
            text: The size as `--board` takes it, such as "11x8".

        Raises:
            InputError: If it has another form.
        """
        if not (found := re.fullmatch(r"(\d{1,3})\s*[xX\xd7]\s*(\d{1,3})", text.strip())):
            raise InputError(
                f"--board counts the squares, as in 11x8; not {text!r}",
                argument="board",
                value=text,
            )
        return int(found[1]), int(found[2])

    @property
    def options(self) -> str:
        """The command line that describes it."""
        return (
            f"--board {self.columns}x{self.rows} --square {self.square:g} --tag {self.tag:g} "
            f"--dictionary {self.dictionary}"
        )

    @property
    def size(self) -> Array:
        return self.square * np.array([self.columns, self.rows])

    @cached_property
    def corners(self) -> Array:
        """Where four squares meet, row by row: (corners, 3)."""
        y, x = np.mgrid[1 : self.rows, 1 : self.columns].reshape(2, -1)
        return self.square * np.column_stack([x, y, 0.0 * x])

    @cached_property
    def tag_squares(self) -> Array:
        """The column and the row of each tag, by its number."""
        return white_squares(self.columns, self.rows, self.white_first)

    @cached_property
    def tag_corners(self) -> Array:
        """(tags, 4, 2), clockwise from each one's top left."""
        around = self.tag / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        return self.square * (self.tag_squares[:, None] + 0.5) + around

    def black_rectangles(self) -> Array:
        """All the ink, as rows of x, y and side."""
        black = white_squares(self.columns, self.rows, not self.white_first)
        parts = [np.column_stack([self.square * black, np.full(len(black), self.square)])]
        for number, corners in enumerate(self.tag_corners):
            cells = tag_cells(self.dictionary, number)
            side, places = self.tag / len(cells), np.argwhere(~cells)[:, ::-1]
            parts.append(np.column_stack([corners[0] + side * places, np.full(len(places), side)]))
        return np.vstack(parts)


def white_squares(columns: int, rows: int, white_first: bool) -> Array:
    """Their columns and rows, in reading order."""
    y, x = np.mgrid[:rows, :columns].reshape(2, -1)
    return np.column_stack([x, y])[(x + y) % 2 != white_first]
