"""Locating the points where two black and two white fields meet, to a small part of a pixel.

Such a point is the one about which the picture looks the same when turned half round. That
symmetry survives blur, perspective and uneven printing, so it has no bias. OpenCV only gives the
start, so every version of it leads to the same corners.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from crisp_ik.arrays import Array
from crisp_ik.measurements.opencv import cv2
from crisp_ik.vision.pattern import NotSeenError

_FEWEST_CORNERS = 8
_TAGS_A_MAPPING = 4
# A picture is too blurred if an edge is wider than this share of a square.
_MOST_BLUR = 0.07
_SHARP_WIDTH = 1.5  # pixels; an edge this narrow is always sharp enough
_LEAST_CONTRAST = 10  # grey levels
_MOST_ASYMMETRY = 0.12  # of the contrast
_MOST_MOVE = 0.2  # of a square, from the start
_SETTLED = 0.003  # pixels
# Half of the window that is compared with its other half, from -1 to 1.
_WINDOW = np.array([(x, y) for x in np.linspace(-1, 1, 13) for y in np.linspace(1 / 12, 1, 6)])
# The point itself, and its neighbours for central differences.
_PROBES = np.array([[0, 0], [0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]])[:, None, None]


def saddle_points(picture: Array, mappings: Sequence[Array | None], margin: float) -> Array:
    """The pixel of each corner, NaN where it is not seen.

    Args:
        picture: Grey.
        mappings: For each corner, a rough homography from squares about it to pixels; or None.
        margin: The space around a corner that has nothing else printed in it, in squares.

    Raises:
        NotSeenError: If the picture is blurred, or few corners are seen.
    """
    starts = {n: _linearised(each) for n, each in enumerate(mappings) if each is not None}
    sides = [np.sqrt(abs(np.linalg.det(axes))) for _, axes in starts.values()]
    side = float(np.median(sides)) if sides else 1.0
    reach = max(0.8 * margin, 0.1)
    # Smoothing by the window's spacing makes every pixel in it count.
    smoothing = max(1.0, reach * side / 10)
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), smoothing)
    pixels = np.full((len(mappings), 2), np.nan)
    widths = []
    for index, (start, axes) in starts.items():
        found = _centre_of_symmetry(smooth, start, axes, reach)
        if found is not None:
            pixels[index], width = found
            widths.append(np.sqrt(max(width**2 - smoothing**2, 0)))
    if widths and np.median(widths) > max(_MOST_BLUR * side, _SHARP_WIDTH):
        raise NotSeenError("blurred")
    seen = pixels[np.isfinite(pixels[:, 0])]
    # Corners along one or two lines do not give the board's tilt.
    if len(seen) < _FEWEST_CORNERS or np.linalg.eigvalsh(np.cov(seen.T))[0] < (0.4 * side) ** 2:
        raise NotSeenError("too little of the board is seen")
    return pixels


def mapping_about(corner: Array, square: float, on_board: Array, pixels: Array) -> Array | None:
    """A mapping for `saddle_points`, from some points (n, 2) near the corner and their pixels."""
    return cv2.findHomography((on_board - corner[:2]) / square, pixels)[0]


def mappings_from_tags(
    corners: Array, square: float, on_board: Array, pixels: Array, reach: float
) -> list[Array | None]:
    """A mapping for each corner, from the tags nearest to it; None if none is within `reach`.

    `on_board` and `pixels` have the corners of the tags that were read, (tags, 4, 2).
    """
    middles = on_board.mean(axis=1)
    mappings: list[Array | None] = []
    for corner in corners:
        gaps = np.linalg.norm(middles - corner[:2], axis=1)
        near = np.argsort(gaps)[:_TAGS_A_MAPPING]
        known = on_board[near].reshape(-1, 2), pixels[near].reshape(-1, 2)
        mappings.append(mapping_about(corner, square, *known) if gaps.min() < reach else None)
    return mappings


def _linearised(mapping: Array) -> tuple[Array, Array]:
    """The pixel of a homography's origin, and its derivative there."""
    origin = mapping[:2, 2] / mapping[2, 2]
    return origin, (mapping[:2, :2] - np.outer(origin, mapping[2, :2])) / mapping[2, 2]


def _centre_of_symmetry(
    smooth: Array, start: Array, axes: Array, reach: float
) -> tuple[Array, float] | None:
    """By Gauss-Newton on the picture's odd part. Also returns the width of its edges, in pixels."""
    offsets = reach * _WINDOW @ axes.T
    border = np.abs(offsets).max() + 3
    far_edge = np.array(smooth.shape[::-1]) - 1 - border
    pixel = start
    for _ in range(8):
        if not ((pixel > border) & (pixel < far_edge)).all():
            return None
        places = pixel + _PROBES + np.array([offsets, -offsets])
        values = map_coordinates(smooth, [places[..., 1], places[..., 0]], order=1)
        odd = values[:, 0] - values[:, 1]
        slopes = np.column_stack([odd[1] - odd[2], odd[3] - odd[4]])
        step = np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(2), -slopes.T @ odd[0])
        pixel = pixel + step
        if np.abs(step).max() < _SETTLED:
            break
    contrast = np.ptp(values[0])
    side = np.sqrt(abs(np.linalg.det(axes)))
    is_symmetric = contrast >= _LEAST_CONTRAST and odd[0].std() <= _MOST_ASYMMETRY * contrast
    if not is_symmetric or np.linalg.norm(pixel - start) > min(_MOST_MOVE, 1.5 * reach) * side:
        return None
    # The gentler of the two edges tells, since motion blurs one way only.
    normals = np.linalg.inv(axes)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    steepest = np.abs(slopes @ normals.T).max(axis=0).min() / 2
    return pixel, contrast / (np.sqrt(2 * np.pi) * steepest + 1e-9)
