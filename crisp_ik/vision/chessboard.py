"""A plain chessboard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import map_coordinates

from crisp_ik.arrays import Array
from crisp_ik.measurements.opencv import cv2
from crisp_ik.vision import pattern
from crisp_ik.vision.board import white_squares
from crisp_ik.vision.pattern import Pattern
from crisp_ik.vision.saddles import mapping_about, saddle_points

_MARGIN = 0.3  # squares; a wider window would feel the perspective


@dataclass(frozen=True)
class Chessboard(Pattern):
    """A chessboard whose top left square is black. Each picture must show all of it.

    Args:
        columns: How many squares across: one more than OpenCV's count of inner corners.
        rows: How many down.
        square: The side of a square, in metres.

    Raises:
        InputError: If a size is impossible.
    """

    columns: int = 11
    rows: int = 8
    square: float = 0.025

    name = "chessboard"

    def __post_init__(self) -> None:
        pattern.require_grid(self.columns, self.rows, self.square, 4)

    @property
    def options(self) -> str:
        return f"--pattern chessboard --board {self.columns}x{self.rows} --square {self.square:g}"

    @property
    def size(self) -> Array:
        return self.square * np.array([self.columns, self.rows])

    @cached_property
    def corners(self) -> Array:
        return pattern.inner_corners(self.columns, self.rows, self.square)

    def black_rectangles(self) -> Array:
        black = white_squares(self.columns, self.rows, True)
        return pattern.patches(self.square * black, self.square)

    def find(self, picture: Array) -> Array:
        rough = self._upright(picture, self._rough_corners(picture)).reshape(-1, 2)
        mappings = []
        for corner in self.corners:
            near = np.linalg.norm(self.corners - corner, axis=1) < 1.5 * self.square
            mappings.append(mapping_about(corner, self.square, self.corners[near, :2], rough[near]))
        return saddle_points(picture, mappings, _MARGIN)

    @classmethod
    def recognise(cls, pictures: Sequence[Array]) -> str | None:
        sizes = []
        for picture in pictures:
            is_found, _, grid = cv2.findChessboardCornersSBWithMeta(
                pattern.shrunk(picture)[0], (3, 3), cv2.CALIB_CB_LARGER
            )
            if is_found:
                sizes.append((max(grid.shape) + 1, min(grid.shape) + 1))
        if not sizes:
            return None
        columns, rows = max(sizes, key=lambda size: (sizes.count(size), size))
        return f"--pattern chessboard --board {columns}x{rows}"

    def _rough_corners(self, picture: Array) -> Array:
        """(rows, columns, 2), starting from any of the board's corners."""
        inner = (self.columns - 1, self.rows - 1)
        small, factor = pattern.shrunk(picture)
        # The sector detector may grow past the size asked for, so a wrong size is no match.
        is_found, pixels, grid = cv2.findChessboardCornersSBWithMeta(
            small, inner, cv2.CALIB_CB_LARGER
        )
        is_found = is_found and sorted(grid.shape) == sorted(inner)
        if is_found and grid.shape != inner[::-1]:
            pixels = pixels.reshape(*grid.shape, 2).transpose(1, 0, 2)
        if not is_found:
            flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
            is_found, pixels = cv2.findChessboardCorners(small, inner, flags=flags)
        if not is_found:
            raise pattern.not_found(picture)
        return (pixels.reshape(*inner[::-1], 2) + 0.5) * factor - 0.5

    def _upright(self, picture: Array, rough: Array) -> Array:
        """Seen from the front; and with a black square first, where the colours can tell."""
        across = rough[0, 1] - rough[0, 0]
        down = rough[1, 0] - rough[0, 0]
        if np.linalg.det([across, down]) < 0:
            rough = rough[:, ::-1]
        if (self.columns + self.rows) % 2 == 0:
            return rough
        middles = (rough[:-1, :-1] + rough[1:, 1:]) / 2
        greys = map_coordinates(picture, [middles[..., 1], middles[..., 0]], order=0)
        is_like_the_first = np.indices(greys.shape).sum(axis=0) % 2 == 0
        starts_black = greys[is_like_the_first].mean() < greys[~is_like_the_first].mean()
        return rough if starts_black else rough[::-1, ::-1]
