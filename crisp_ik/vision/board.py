"""A ChArUco board: a chessboard with a numbered tag in each white square."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.measurements.opencv import cv2
from crisp_ik.vision import pattern
from crisp_ik.vision.opencv import dictionary, find_tags, likeliest_tags, tag_cells
from crisp_ik.vision.pattern import NotSeenError, Pattern
from crisp_ik.vision.saddles import mappings_from_tags, saddle_points

_FEWEST_TAGS = 4
_FARTHEST_TAG = 2.6  # squares; a corner is looked for if a tag was read this near it
_CLOCKWISE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


@dataclass(frozen=True)
class Board(Pattern):
    """A ChArUco board. Its frame is at the top left corner: x right, y down, z into the paper.

    Args:
        columns: How many squares across, as OpenCV counts them.
        rows: How many down.
        square: The side of a square, in metres.
        tag: The side of a tag, in metres.
        dictionary: OpenCV's name for the set of tags. Or CUSTOM_5X5_100 and the like, for a set
            that OpenCV generated; or the file that it wrote a set to.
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

    name = "charuco"
    may_be_partly_seen = True

    def __post_init__(self) -> None:
        pattern.require_grid(self.columns, self.rows, self.square, 4)
        pattern.require_tag_inside(self.tag, self.square)
        available = len(dictionary(self.dictionary).bytesList)
        if available < len(self.tag_squares):
            raise InputError(
                f"a board of {self.columns}x{self.rows} needs {len(self.tag_squares)} tags, and "
                f"{self.dictionary} has {available}",
                argument="dictionary",
            )

    @property
    def options(self) -> str:
        """The command line that describes it."""
        return (
            f"--board {self.columns}x{self.rows} --square {self.square:g} --tag {self.tag:g} "
            f"--dictionary {shlex.quote(self.dictionary)}"
        )

    @property
    def size(self) -> Array:
        return self.square * np.array([self.columns, self.rows])

    @cached_property
    def corners(self) -> Array:
        """Where four squares meet, row by row: (corners, 3)."""
        return pattern.inner_corners(self.columns, self.rows, self.square)

    @cached_property
    def tag_squares(self) -> Array:
        """The column and the row of each tag, by its number."""
        return white_squares(self.columns, self.rows, self.white_first)

    @cached_property
    def tag_corners(self) -> Array:
        """(tags, 4, 2), clockwise from each one's top left."""
        return self.square * (self.tag_squares[:, None] + 0.5) + self.tag / 2 * _CLOCKWISE

    def black_rectangles(self) -> Array:
        black = white_squares(self.columns, self.rows, not self.white_first)
        tags = [
            pattern.ink_of_tag(tag_cells(self.dictionary, number), corners[0], self.tag)
            for number, corners in enumerate(self.tag_corners)
        ]
        return np.vstack([pattern.patches(self.square * black, self.square), *tags])

    def as_seen_in(self, picture: Array) -> "Board | None":
        # The two variants differ by a shift of one square, which only shows where a row ends.
        numbers, tags = self._tags_in(picture)
        other = replace(self, white_first=not self.white_first)
        ours = _fitting(numbers, tags, self.tag_squares).sum()
        theirs = _fitting(numbers, tags, other.tag_squares).sum()
        if abs(ours - theirs) < 2:
            return None
        return self if ours > theirs else other

    def find(self, picture: Array) -> Array:
        numbers, tags = self._tags_in(picture)
        if len(numbers) < _FEWEST_TAGS:
            raise pattern.not_found(picture)
        fitting = _fitting(numbers, tags, self.tag_squares)
        if fitting.sum() < max(_FEWEST_TAGS, 0.7 * len(numbers)):
            raise NotSeenError("its tags do not lie as on this board")
        on_board = self.tag_corners[numbers[fitting]]
        tags = tags[fitting]
        reach = _FARTHEST_TAG * self.square
        mappings = mappings_from_tags(self.corners, self.square, on_board, tags, reach)
        return saddle_points(picture, mappings, (1 - self.tag / self.square) / 2)

    @classmethod
    def recognise(cls, pictures: Sequence[Array]) -> str | None:
        name, found = likeliest_tags(pictures)
        numbers, tags = max(found, key=lambda each: len(each[0]))
        if len(numbers) < 2 * _FEWEST_TAGS:
            return None
        layouts = [(columns, first) for columns in range(3, 41) for first in (False, True)]
        fits = [_fitting(numbers, tags, white_squares(c, 80, first)).sum() for c, first in layouts]
        if max(fits) < 0.7 * len(numbers):
            return None
        columns, white_first = layouts[int(np.argmax(fits))]
        highest = max(int(np.percentile(own, 95)) for own, _ in found if len(own))
        rows = white_squares(columns, 1000, white_first)[highest, 1] + 1
        return f"--pattern charuco --board {columns}x{rows} --dictionary {name}"

    def _tags_in(self, picture: Array) -> tuple[Array, Array]:
        return find_tags(picture, self.dictionary, wanted=len(self.tag_squares) * 3 // 4)


def white_squares(columns: int, rows: int, white_first: bool) -> Array:
    """Their columns and rows, in reading order."""
    squares = pattern.grid(columns, rows)
    return squares[squares.sum(axis=1) % 2 != white_first]


def _fitting(numbers: Array, tags: Array, squares: Array) -> Array:
    """Which tags lie where a flat board with tags in these squares would have them."""
    known = numbers < len(squares)
    fitting = np.zeros(len(numbers), dtype=bool)
    if known.sum() < _FEWEST_TAGS:
        return fitting
    side = np.median(np.linalg.norm(tags[:, 0] - tags[:, 1], axis=1))
    centres = squares[numbers[known]].astype(float)
    mapping, inliers = cv2.findHomography(centres, tags[known].mean(axis=1), cv2.RANSAC, 0.5 * side)
    if mapping is None:
        return fitting
    # Another count of columns can be a sheared board, but then its tags would lean too.
    middles = cv2.perspectiveTransform(centres[None], mapping)[0]
    stepped = [cv2.perspectiveTransform(centres[None] + s, mapping)[0] for s in 0.1 * np.eye(2)]
    axes = np.stack(stepped, axis=1) - middles[:, None]
    edges = tags[known][:, [1, 3]] - tags[known][:, :1]
    cosines = np.sum(_unit(axes) * _unit(edges), axis=2)
    fitting[known] = (inliers.ravel() > 0) & (cosines.min(axis=1) > 0.97)
    return fitting


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
