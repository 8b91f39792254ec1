"""Checking the arrays in which a caller gives a board's corners."""

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import shaped
from crisp_ik.errors import DataError, InputError

FEWEST_CORNERS = 4


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers", argument=name) from error


def checked_points(points: ArrayLike) -> Array:
    board = _numbers(points, "points")
    if board.ndim == 2 and board.shape[1] == 2:
        board = np.pad(board, [(0, 0), (0, 1)])
    board = shaped(board, (None, 3), "points")
    if not np.isfinite(board).all() or len(np.unique(board, axis=0)) != len(board):
        raise InputError("the board's points must be finite, and all different", argument="points")
    return board


def checked_size(picture_size: tuple[int, int]) -> tuple[int, int]:
    size = _numbers(picture_size, "picture_size")
    if size.shape != (2,) or not np.isfinite(size).all() or size.min() < 1:
        raise InputError("picture_size is a width and a height", argument="picture_size")
    return int(size[0]), int(size[1])


def checked_pixels(pixels: ArrayLike, count: int, size: tuple[int, int]) -> Array:
    found = shaped(_numbers(pixels, "pixels"), (None, count, 2), "pixels")
    seen = np.isfinite(found).all(axis=2)
    found[~seen] = np.nan
    if not len(found):
        raise DataError("there are no pictures")
    sparse = np.flatnonzero(seen.sum(axis=1) < FEWEST_CORNERS)
    if len(sparse):
        raise DataError(f"picture {sparse[0] + 1} shows under {FEWEST_CORNERS} corners")
    farthest = found[seen].max(axis=0)
    if (farthest > 1.02 * np.array(size)).any():
        raise DataError(
            f"the corners reach u = {farthest[0]:.0f} and v = {farthest[1]:.0f}, outside a "
            f"picture of {size[0]}x{size[1]}; its size is the width, then the height"
        )
    return found
