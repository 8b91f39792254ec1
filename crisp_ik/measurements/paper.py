"""A printed sheet as it really is: a little too large or small, stretched, and not flat.

Its unknowns are its scale, its stretch along x, three terms of bow, and seven of finer shape.
"""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.measurements.kind import Part

PRINTED_TOLERANCE = 3e-3  # how well an office printer keeps the size, as a share
MEASURED_TOLERANCE = 5e-4  # and how well a ruler tells it
_LEAST_TOLERANCE = 1e-6  # stands for an exact board
_MOST_TOLERANCE = 0.03  # no printer is further off
_STRETCH_DEVIATION = 3e-3  # a share; printers feed paper less exactly than they scan it
_BOW_DEVIATION = 1e-3  # m, for a sheet glued to card
_RIPPLE_DEVIATION = 1e-4  # m
_FIRST_BOW = 2  # its place among the unknowns
_FIRST_RIPPLE = 5
UNKNOWNS = 12


def checked_tolerance(size_tolerance: float) -> float:
    """Zero declares an exact board."""
    if not 0 <= size_tolerance <= _MOST_TOLERANCE:
        raise InputError(
            f"the size tolerance is from 0 to {_MOST_TOLERANCE:.0%}, not {size_tolerance:.2%}",
            argument="size_tolerance",
        )
    return max(size_tolerance, _LEAST_TOLERANCE)


def deviations(size_tolerance: float) -> Array:
    """The prior of each unknown."""
    bows = [_BOW_DEVIATION] * (_FIRST_RIPPLE - _FIRST_BOW)
    ripples = [_RIPPLE_DEVIATION] * (UNKNOWNS - _FIRST_RIPPLE)
    # A ruler along one side says nothing of the other. Only an exact board has no stretch.
    stretch = _STRETCH_DEVIATION if size_tolerance > _LEAST_TOLERANCE else _LEAST_TOLERANCE
    return np.array([size_tolerance, stretch, *bows, *ripples])


def parts(first: int, owner: str) -> list[Part]:
    """How the unknowns are grouped, if they start at `first`."""
    bow = first + 1
    ripple = first + _FIRST_RIPPLE
    return [
        Part("size", slice(first, bow), owner, may_be_far_off=True, may_change=False),
        Part("shape", slice(bow, ripple), owner, may_change=False),
        Part("ripple", slice(ripple, first + UNKNOWNS), owner, is_optional=True, may_change=False),
    ]


def outline_of(points: Array) -> Array:
    """The middle of a board's points; half the board's size; and half of theirs: (3, 2)."""
    middle = points[:, :2].mean(axis=0)
    half_extent = np.ptp(points[:, :2], axis=0) / 2 + 1e-9
    return np.array([middle, np.maximum(middle, half_extent), half_extent])


def as_printed(points: Array, outline: Array, unknowns: Array) -> Array:
    """Where points (n, 3) that were meant for the sheet really are.

    The height is a polynomial in x and y, which run from -1 to 1 between the board's edges.
    Its finer terms are zero at the outermost points, so that they cannot tilt the board's frame.
    Older model files have only its first three terms.
    """
    scale, stretch = unknowns[:_FIRST_BOW]
    middle, half_size, half_extent = outline
    x, y = ((points[:, :2] - middle) / half_size).T
    bows = [x * x - 1, y * y - 1, x * y]
    x, y = ((points[:, :2] - middle) / half_extent).T
    arch_x = x * x - 1
    arch_y = y * y - 1
    cubics = [arch_x * x, arch_x * y, arch_y * x, arch_y * y]
    quartics = [arch_x * arch_y, arch_x * x * x, arch_y * y * y]
    coefficients = unknowns[_FIRST_BOW:]
    heights = coefficients @ np.array([*bows, *cubics, *quartics])[: len(coefficients)]
    printed = points * [1 + scale + stretch, 1 + scale - stretch, 1]
    printed[:, 2] += heights
    return printed
