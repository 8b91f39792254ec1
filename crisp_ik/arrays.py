"""Array types, and the conversion of user input to arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crisp_ik.errors import InputError

Array = NDArray[Any]


def as_floats(values: ArrayLike, what: str) -> Array:
    """A contiguous float64 array, or an error that names `what`."""
    try:
        return np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}", argument=what) from error


def require_positive(value: float, what: str) -> None:
    """Refuse zero, negative numbers, NaN and infinity."""
    if not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(
            f"{what} must be a positive, finite number, not {value!r}", argument=what, value=value
        )


def blocks(count: int, size: int = 2048) -> list[slice]:
    """Slices that cover `count` rows, so that memory does not grow with the row count."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def rms(values: ArrayLike) -> float:
    """Root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def some_rows(count: int, most: int, seed: int = 0) -> Array:
    """At most `most` row numbers, drawn at random, in order."""
    return np.sort(np.random.default_rng(seed).permutation(count)[:most])


def farthest_points(points: Array, count: int) -> list[int]:
    """The numbers of at most `count` rows. Each is the farthest from those before it."""
    chosen = [0]
    gaps = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return chosen
