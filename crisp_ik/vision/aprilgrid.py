"""Kalibr's grid of AprilTags, with a small black square at each of their corners."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.opencv import cv2
from crisp_ik.vision import pattern
from crisp_ik.vision.opencv import find_tags, tag_cells
from crisp_ik.vision.pattern import NotSeenError, Pattern
from crisp_ik.vision.saddles import mappings_from_tags, saddle_points

_FAMILY = "DICT_APRILTAG_36H11"
_BORDER = 2  # cells, as Kalibr prints it; other generators print one
_FEWEST_TAGS = 4
_MOST_MISFIT = 0.25  # of a tag's side


@dataclass(frozen=True)
class AprilGrid(Pattern):
    """A grid of 36h11 tags, numbered row by row from the bottom left.

    Args:
        columns: How many tags across.
        rows: How many down.
        square: From one tag to the next, in metres.
        tag: The side of a tag, in metres.

    Raises:
        InputError: If a size is impossible.
    """

    columns: int = 7
    rows: int = 5
    square: float = 0.0325
    tag: float = 0.025

    name = "aprilgrid"
    tag_share = 1 / 1.3
    may_be_partly_seen = True

    def __post_init__(self) -> None:
        pattern.require_grid(self.columns, self.rows, self.square, 2)
        pattern.require_tag_inside(self.tag, self.square)

    @property
    def options(self) -> str:
        return (
            f"--pattern aprilgrid --board {self.columns}x{self.rows} --square {self.square:g} "
            f"--tag {self.tag:g}"
        )

    @property
    def size(self) -> Array:
        return self.square * np.array([self.columns, self.rows]) + self._gap

    @cached_property
    def corners(self) -> Array:
        """Four for each tag, clockwise from its top left."""
        places = pattern.grid(self.columns, self.rows)
        places[:, 1] = self.rows - 1 - places[:, 1]
        corners = self._gap + self.square * places[:, None] + self.tag * pattern.UNIT_SQUARE
        return pattern.on_paper(corners.reshape(-1, 2))

    def black_rectangles(self) -> Array:
        crossings = self.square * pattern.grid(self.columns + 1, self.rows + 1)
        tags = [
            pattern.ink_of_tag(tag_cells(_FAMILY, number, _BORDER), top_left, self.tag)
            for number, top_left in enumerate(self.corners[::4, :2])
        ]
        return np.vstack([pattern.patches(crossings, self._gap), *tags])

    def find(self, picture: Array) -> Array:
        numbers, tags = _tags_in(picture)
        if len(numbers) < _FEWEST_TAGS:
            raise pattern.not_found(picture)
        misfit, tags = self._aligned(numbers, tags)
        if misfit > _MOST_MISFIT:
            raise NotSeenError("its tags do not lie as on this board")
        on_board = self.corners[:, :2].reshape(-1, 4, 2)[numbers]
        mappings = mappings_from_tags(self.corners, self.square, on_board, tags, 2 * self.square)
        return saddle_points(picture, mappings, 0.14 * self.tag / self.square)

    @classmethod
    def recognise(cls, pictures: Sequence[Array]) -> str | None:
        found = [_tags_in(picture) for picture in pictures]
        numbers, tags = max(found, key=lambda each: len(each[0]))
        if len(numbers) < 2 * _FEWEST_TAGS:
            return None
        count = 1 + max(own.max(initial=0) for own, _ in found)
        sizes = [(columns, -(-count // columns)) for columns in range(2, 25)]
        grids = [cls(columns, rows) for columns, rows in sizes if 2 <= rows <= 25]
        misfits = [grid._aligned(numbers, tags)[0] for grid in grids]
        if min(misfits, default=np.inf) > _MOST_MISFIT:
            return None
        best = grids[int(np.argmin(misfits))]
        return f"--pattern aprilgrid --board {best.columns}x{best.rows}"

    @property
    def _gap(self) -> float:
        return self.square - self.tag

    def _aligned(self, numbers: Array, tags: Array) -> tuple[float, Array]:
        """The tags with their corners in the order of `corners`, and how badly they then fit.

        Generators turn the tags differently, so each quarter turn is tried.
        """
        if numbers.max() >= self.columns * self.rows:
            return np.inf, tags
        on_board = self.corners[:, :2].reshape(-1, 4, 2)[numbers].reshape(-1, 2)
        side = np.median(np.linalg.norm(tags[:, 0] - tags[:, 1], axis=1))
        best = np.inf, tags
        for quarters in range(4):
            turned = np.roll(tags, quarters, axis=1)
            mapping = cv2.findHomography(on_board, turned.reshape(-1, 2))[0]
            if mapping is None:
                continue
            misses = cv2.perspectiveTransform(on_board[None], mapping)[0] - turned.reshape(-1, 2)
            misfit = float(np.median(np.linalg.norm(misses, axis=1)) / side)
            if misfit < best[0]:
                best = misfit, turned
        return best


def _tags_in(picture: Array) -> tuple[Array, Array]:
    # The small squares touch the tags, and thinning the black can part them.
    by_number: dict[int, Array] = {}
    for border in (_BORDER, 1):
        for thinning in (0, 1):
            thinned = cv2.dilate(picture, np.ones((2 * thinning + 1,) * 2, np.uint8))
            for number, tag in zip(*find_tags(thinned, _FAMILY, 0, border), strict=True):
                outward = tag - tag.mean(axis=0)
                outward *= np.sqrt(2) / np.linalg.norm(outward, axis=1, keepdims=True)
                by_number.setdefault(int(number), tag + thinning * outward)
        if len(by_number) >= _FEWEST_TAGS:
            break
    return np.array(list(by_number), dtype=int), np.reshape(list(by_number.values()), (-1, 4, 2))
