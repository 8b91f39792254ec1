"""Finding a board's corners in one picture.

OpenCV finds the tags, and all else is done here, so that every version gives the same corners.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError
from crisp_ik.vision.board import Board, white_squares
from crisp_ik.vision.opencv import cv2, dictionary_names, find_tags

_FEWEST_TAGS, _FEWEST_CORNERS = 4, 8
_MOST_BLUR = 0.07  # the width of an edge, as a share of a square's side


class NotSeenError(DataError):
    """A picture is of no use. The message says why, in a few words."""


def with_pattern_of(picture: Array, board: Board) -> Board | None:
    """The board with the first square that this picture shows. None if it does not tell.

    The two patterns differ by a shift of one square, which only shows where a row ends.
    """
    numbers, tags = find_tags(picture, board.dictionary)
    other = replace(board, white_first=not board.white_first)
    ours, theirs = (_fitting(numbers, tags, each.tag_squares).sum() for each in (board, other))
    return None if abs(ours - theirs) < 2 else board if ours > theirs else other


def find_corners(picture: Array, board: Board) -> Array:
    """The pixels of `board.corners` in a grey picture, NaN where one is not seen."""
    numbers, tags = find_tags(picture, board.dictionary)
    if len(numbers) < _FEWEST_TAGS:
        raise NotSeenError("blurred" if _is_soft(picture) else "no board in it")
    fitting = _fitting(numbers, tags, board.tag_squares)
    if fitting.sum() < max(_FEWEST_TAGS, 0.7 * len(numbers)):
        raise NotSeenError("its tags do not lie as on this board")
    numbers, tags = numbers[fitting], tags[fitting]
    on_board = board.tag_corners[numbers]
    pixels, blurs = np.full((len(board.corners), 2), np.nan), []
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 1.0)
    for index, corner in enumerate(board.corners[:, :2]):
        gaps = np.linalg.norm(on_board.mean(axis=1) - corner, axis=1)
        if gaps.min() < board.square:
            near = np.argsort(gaps)[:3]
            to_picture = cv2.findHomography(
                (on_board[near] - corner).reshape(-1, 2) / board.square, tags[near].reshape(-1, 2)
            )[0]
            if to_picture is not None and (
                found := _refined(smooth, to_picture, 0.5 - 0.5 * board.tag / board.square)
            ):
                pixels[index] = found[0]
                blurs.append(found[1])
    seen = board.corners[np.isfinite(pixels[:, 0])]
    if blurs and np.median(blurs) > _MOST_BLUR:
        raise NotSeenError("blurred")
    if len(seen) < _FEWEST_CORNERS or np.ptp(seen[:, :2], axis=0).min() < 1.5 * board.square:
        raise NotSeenError("too little of the board is seen")
    return pixels


def _fitting(numbers: Array, tags: Array, squares: Array) -> Array:
    """Which tags lie where a flat board with tags in these squares would have them."""
    known, fitting = numbers < len(squares), np.zeros(len(numbers), dtype=bool)
    if known.sum() >= _FEWEST_TAGS:
        side = np.median(np.linalg.norm(tags[:, 0] - tags[:, 1], axis=1))
        mapping, inside = cv2.findHomography(
            squares[numbers[known]].astype(float), tags[known].mean(axis=1), cv2.RANSAC, 0.5 * side
        )
        if mapping is not None:
            # Another count of columns can be a sheared board, but then its tags would lean too.
            centres = squares[numbers[known]].astype(float)[None]
            steps = [
                cv2.perspectiveTransform(centres + step, mapping)[0]
                - cv2.perspectiveTransform(centres, mapping)[0]
                for step in 0.1 * np.eye(2)
            ]
            edges = tags[known][:, [1, 3]] - tags[known][:, :1]
            agreement = _unit(np.stack(steps, axis=1)) * _unit(edges)
            fitting[known] = (inside.ravel() > 0) & (agreement.sum(axis=2).min(axis=1) > 0.97)
    return fitting


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)


_OFFSETS = np.array([(x, y) for x in np.linspace(-1, 1, 9) for y in np.linspace(0.125, 1, 4)])


def _refined(smooth: Array, to_picture: Array, margin: float) -> tuple[Array, float] | None:
    """The point about which a corner looks the same when turned half round; and its blur.

    That symmetry survives blur, perspective and uneven printing, so it has no bias. `to_picture`
    takes squares from the corner to pixels, and `margin` is the free space around it.
    """
    start = to_picture[:2, 2] / to_picture[2, 2]
    axes = (to_picture[:2, :2] - np.outer(start, to_picture[2, :2])) / to_picture[2, 2]
    side = np.sqrt(abs(np.linalg.det(axes)))
    offsets, pixel = max(0.8 * margin, 0.1) * _OFFSETS @ axes.T, start
    reach = np.abs(offsets).max() + 3
    shifts = np.array([[0, 0], [0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]])[:, None, None]
    for _ in range(8):
        if not ((pixel > reach) & (pixel < np.array(smooth.shape[::-1]) - 1 - reach)).all():
            return None
        places = pixel + shifts + np.array([offsets, -offsets])
        values = map_coordinates(smooth, [places[..., 1], places[..., 0]], order=1)
        odd = values[:, 0] - values[:, 1]
        slopes = np.column_stack([odd[1] - odd[2], odd[3] - odd[4]])
        step = np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(2), -slopes.T @ odd[0])
        pixel = pixel + step
        if np.abs(step).max() < 0.003:
            break
    contrast = np.ptp(values[0])
    if (
        contrast < 10
        or odd[0].std() > 0.12 * contrast
        or np.linalg.norm(pixel - start) > 0.2 * side
    ):
        return None
    # The gentler of the two edges tells, since motion blurs one way only.
    steepest = np.abs(slopes @ _unit(np.linalg.inv(axes)).T).max(axis=0).min() / 2
    width = contrast / (np.sqrt(2 * np.pi) * steepest + 1e-9)
    return pixel, float(np.sqrt(max(width**2 - 1, 0)) / side)


def _is_soft(picture: Array) -> bool:
    """Whether it has contrast, but in some direction no sharp edge."""
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 1.0)
    contrast = np.ptp(np.percentile(smooth[::4, ::4], [1, 99]))
    steepest = min(
        np.percentile(np.abs(np.diff(smooth, axis=axis))[::3, ::3], 99.9) for axis in (0, 1)
    )
    return bool(contrast > 60 and steepest < 0.12 * contrast)


def board_in(pictures: Sequence[Array], board: Board) -> str | None:
    """The option that describes the board in these pictures, if `board` does not."""
    # Each smaller dictionary is the start of the largest of its family.
    names = [name for name in dictionary_names() if not name.endswith(("_50", "_100", "_250"))]
    found = {
        name: [find_tags(picture, name) for picture in pictures]
        for name in [board.dictionary, *names]
    }
    counts = {name: sum(len(numbers) for numbers, _ in each) for name, each in found.items()}
    name = max(counts, key=lambda name: counts[name] * (2 if name == board.dictionary else 1))
    numbers, tags = max(found[name], key=lambda each: len(each[0]))
    if len(numbers) < 2 * _FEWEST_TAGS:
        return None
    if name != board.dictionary:
        return (
            f"the tags are not of {board.dictionary}, but of --dictionary {name} or a smaller one "
            "of that family"
        )
    fits = {
        (columns, first): _fitting(numbers, tags, white_squares(columns, 80, first)).sum()
        for columns in range(3, 41)
        for first in (False, True)
    }
    columns, first = max(fits, key=lambda key: fits[key])
    highest = max(int(np.percentile(own, 95)) for own, _ in found[name] if len(own))
    rows = white_squares(columns, 1000, first)[highest, 1] + 1
    if columns == board.columns and rows <= board.rows:
        return None
    return (
        f"the board is not {board.columns}x{board.rows}; its tags lie as on --board "
        f"{columns}x{rows}"
    )
