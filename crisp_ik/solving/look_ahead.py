"""Finding a way along a path for a spare joint, where no single leaning lasts to the end."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import FIRST_JOINT

_STAGES, _WAYS, _POSTURES = 32, 14, 10
# Given some of the path, the joints at its first pose and a posture: its result rows, or None.
Advance = Callable[[slice, Array, Array], Array | None]


def searched_ahead(count: int, start: Array, postures: Array, advance: Advance) -> Array | None:
    """A beam search: at each stage, the ways that end furthest apart go on with other leanings."""
    ways: list[tuple[Array, list[Array]]] = [(start, [])]
    marks = np.unique(np.linspace(0, count - 1, _STAGES + 1).astype(int))
    for stage, (first, last) in enumerate(pairwise(marks)):
        leanings = postures[stage * _POSTURES :][:_POSTURES]
        ways = [
            (rows[-1, FIRST_JOINT:], [*parts, rows[bool(parts) :]])
            for joints, parts in ways
            for posture in (joints, *leanings)
            if (rows := advance(slice(first, last + 1), joints, posture)) is not None
        ]
        if not ways:
            return None
        ends = np.array([joints for joints, _ in ways])
        chosen = [0]
        gaps = np.full(len(ways), np.inf)
        while len(chosen) < min(_WAYS, len(ways)):
            gaps = np.minimum(gaps, np.linalg.norm(ends - ends[chosen[-1]], axis=1))
            chosen.append(int(gaps.argmax()))
        ways = [ways[index] for index in chosen]
    whole = (np.vstack(parts) for _, parts in ways)
    return min(whole, key=lambda rows: np.abs(np.diff(rows[:, FIRST_JOINT:], axis=0)).sum())
