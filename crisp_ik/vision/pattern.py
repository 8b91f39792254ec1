"""What every printed pattern gives the detector, the printer and the renderer."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements.opencv import cv2

# The corners of a square of side 1, clockwise from its top left.
UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_MOST_A_SIDE = 40
_SEARCH_SIZE = 1000  # pixels; OpenCV finds a grid sooner, and more often, in a picture this small


class NotSeenError(DataError):
    """A picture is of no use. The message says why, in a few words."""


class Pattern(ABC):
    """A printed board. Its frame is at the top left corner: x right, y down, z into the paper.

    A pattern is a frozen dataclass in a file of its own, listed in `crisp_ik.vision.patterns`.
    Its fields are named as the command line's options are.
    """

    name: ClassVar[str]  # for --pattern
    tag_share: ClassVar[float] = 0.72  # a tag's side by default, as a share of a square's
    may_be_partly_seen: ClassVar[bool] = False
    square: float

    @property
    @abstractmethod
    def options(self) -> str:
        """The command line that describes it."""

    @property
    @abstractmethod
    def size(self) -> Array:
        """Its width and height, in metres."""

    @property
    @abstractmethod
    def corners(self) -> Array:
        """The points that pictures locate, (corners, 3)."""

    @abstractmethod
    def find(self, picture: Array) -> Array:
        """The pixels of `corners` in a grey picture, NaN where one is not seen.

        Args:
            picture: Of eight bits.

        Raises:
            NotSeenError: If the picture is of no use.
        """

    @classmethod
    @abstractmethod
    def recognise(cls, pictures: Sequence[Array]) -> str | None:
        """The options of the pattern of this class that the pictures show, if they show one.

        Args:
            pictures: A few, in grey.
        """

    def as_seen_in(self, picture: Array) -> "Pattern | None":
        """The variant that a picture shows, where the options leave a choice. None if unclear.

        Args:
            picture: In grey.
        """
        return self

    def black_rectangles(self) -> Array:
        """Square patches of ink, as rows of x, y and side."""
        return np.empty((0, 3))

    def black_discs(self) -> Array:
        """Round ones, as rows of the middle's x and y, and the radius."""
        return np.empty((0, 3))

    @property
    def marks(self) -> dict[str, Array]:
        """The four outermost of `corners`, which the sheet labels for `touch`."""
        directions = {"A": (-1, -1), "B": (1, -1), "C": (1, 1), "D": (-1, 1)}
        return {
            letter: self.corners[np.argmax(self.corners[:, :2] @ direction)]
            for letter, direction in directions.items()
        }

    @staticmethod
    def parse_size(text: str) -> tuple[int, int]:
        """Return the columns and rows of a board's size.

        Args:
            text: The size as `--board` takes it, such as "11x8".

        Raises:
            InputError: If it has another form.
        """
        found = re.fullmatch(r"(\d{1,3})\s*[xX\xd7]\s*(\d{1,3})", text.strip())
        if not found:
            raise InputError(
                f"--board counts the squares, as in 11x8; not {text!r}",
                argument="board",
                value=text,
            )
        return int(found[1]), int(found[2])


def require_grid(columns: int, rows: int, square: float, fewest: int) -> None:
    if not (fewest <= columns <= _MOST_A_SIDE and fewest <= rows <= _MOST_A_SIDE):
        raise InputError(
            f"--board has {fewest} to {_MOST_A_SIDE} squares a side, not {columns}x{rows}",
            argument="board",
        )
    if not 0 < square < 1:
        raise InputError(f"--square is in metres, and not {square:g}", argument="square")


def require_tag_inside(tag: float, square: float) -> None:
    if not 0 < tag < 0.95 * square:
        raise InputError(
            "--square and --tag are in metres, and a tag must fit inside a square; not "
            f"{square:g} and {tag:g}",
            argument="square",
        )


def grid(columns: int, rows: int) -> Array:
    """The column and the row of each cell, in reading order."""
    row, column = np.mgrid[:rows, :columns].reshape(2, -1)
    return np.column_stack([column, row])


def inner_corners(columns: int, rows: int, square: float) -> Array:
    """Where four squares of a chessboard meet, row by row: (corners, 3)."""
    return on_paper(square * (grid(columns - 1, rows - 1) + 1))


def on_paper(points: Array) -> Array:
    """Points (n, 2), with a z of zero."""
    return np.pad(points.astype(float), [(0, 0), (0, 1)])


def patches(corners: Array, side: float) -> Array:
    """Rows for `black_rectangles`, from the top left corner of each."""
    return np.column_stack([corners, np.full(len(corners), side)])


def ink_of_tag(cells: Array, top_left: Array, side: float) -> Array:
    """Rows for `black_rectangles`. `cells` is True where the tag is white."""
    cell = side / len(cells)
    return patches(top_left + cell * np.argwhere(~cells)[:, ::-1], cell)


def shrunk(picture: Array) -> tuple[Array, float]:
    """A picture that is small enough to search, and how many times smaller it is."""
    factor = max(picture.shape) / _SEARCH_SIZE
    if factor < 1.3:
        return picture, 1.0
    small = cv2.resize(picture, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)
    return small, factor


def not_found(picture: Array) -> NotSeenError:
    """A picture with contrast, but in some direction no sharp edge, is called blurred."""
    smooth = cv2.GaussianBlur(shrunk(picture)[0].astype(np.float32), (0, 0), 1.0)
    contrast = np.ptp(np.percentile(smooth[::4, ::4], [1, 99]))
    slopes = [np.abs(np.diff(smooth, axis=axis))[::3, ::3] for axis in (0, 1)]
    steepest = min(np.percentile(each, 99.9) for each in slopes)
    is_blurred = contrast > 60 and steepest < 0.12 * contrast
    return NotSeenError("blurred" if is_blurred else "no board in it")
