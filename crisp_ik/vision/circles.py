"""A grid of black circles."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.opencv import cv2
from crisp_ik.vision import pattern
from crisp_ik.vision.pattern import NotSeenError, Pattern

# Of the spacing. The middle of an ellipse is not quite that of its circle, so they are small.
_RADIUS = 0.2


@dataclass(frozen=True)
class Circles(Pattern):
    """A grid of circles, counted as OpenCV does. Each picture must show all of it.

    Args:
        columns: How many circles in a row.
        rows: How many rows.
        square: From one row to the next, in metres. The first circle is this far from both edges.
        staggered: OpenCV's asymmetric grid: a row's circles are twice as far apart, and every
            second row is shifted. `read_pictures` recognises either, whatever this says.

    Raises:
        InputError: If a size is impossible.
    """

    columns: int = 10
    rows: int = 7
    square: float = 0.025
    staggered: bool = False

    name = "circles"

    def __post_init__(self) -> None:
        pattern.require_grid(self.columns, self.rows, self.square, 3)

    @property
    def options(self) -> str:
        words = f"--pattern circles --board {self.columns}x{self.rows} --square {self.square:g}"
        return f"{words} --staggered" if self.staggered else words

    @property
    def size(self) -> Array:
        return self.corners[:, :2].max(axis=0) + self.square

    @cached_property
    def corners(self) -> Array:
        places = pattern.grid(self.columns, self.rows)
        if self.staggered:
            places[:, 0] = 2 * places[:, 0] + places[:, 1] % 2
        return pattern.on_paper(self.square * (places + 1))

    def black_discs(self) -> Array:
        return pattern.patches(self.corners[:, :2], _RADIUS * self.square)

    def as_seen_in(self, picture: Array) -> "Circles | None":
        for variant in (self, replace(self, staggered=not self.staggered)):
            with suppress(NotSeenError):
                variant.find(picture)
                return variant
        return None

    def find(self, picture: Array) -> Array:
        layout = cv2.CALIB_CB_ASYMMETRIC_GRID if self.staggered else cv2.CALIB_CB_SYMMETRIC_GRID
        for method in (cv2.CALIB_CB_CLUSTERING, 0):
            is_found, pixels = cv2.findCirclesGrid(
                picture, (self.columns, self.rows), None, layout | method, _blob_detector(picture)
            )
            if is_found and self._is_flat(pixels.reshape(-1, 2)):
                return self._from_the_front(pixels.reshape(-1, 2).astype(float))
        raise pattern.not_found(picture)

    @classmethod
    def recognise(cls, pictures: Sequence[Array]) -> str | None:
        for picture in pictures:
            count = len(_blob_detector(picture).detect(picture))
            sizes = [(c, count // c) for c in range(40, 2, -1) if count % c == 0]
            for columns, rows in sizes:
                seen = cls(columns, rows).as_seen_in(picture) if 3 <= rows <= 40 else None
                if seen is not None:
                    return f"--pattern circles --board {columns}x{rows}"
        return None

    def _is_flat(self, pixels: Array) -> bool:
        """Whether they are a view of this grid. OpenCV's clustering can number them wrongly."""
        on_board = self.corners[:, :2]
        mapping = cv2.findHomography(on_board, pixels)[0]
        if mapping is None:
            return False
        misses = cv2.perspectiveTransform(on_board[None], mapping)[0] - pixels
        return bool(np.abs(misses).max() < 0.3 * np.linalg.norm(pixels[self.columns] - pixels[0]))

    def _from_the_front(self, pixels: Array) -> Array:
        rows = pixels.reshape(self.rows, self.columns, 2)
        across = rows[0, 1] - rows[0, 0]
        down = rows[2, 0] - rows[0, 0]
        return rows[::-1].reshape(-1, 2) if np.linalg.det([across, down]) < 0 else pixels


def _blob_detector(picture: Array) -> Any:
    options = cv2.SimpleBlobDetector_Params()
    options.maxArea = picture.size / 50
    return cv2.SimpleBlobDetector_create(options)
