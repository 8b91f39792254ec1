"""Finding a way along a path for a spare joint, where no single leaning lasts to the end."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, farthest_points
from crisp_ik.engine.inverse.goal import FIRST_JOINT

_STAGES = 32  # into which the path is cut
_WAYS = 14  # the width of the beam
_POSTURES = 10  # that each way tries to lean toward, at each stage
# Given some of the path, the joints at its first pose and a posture: its result rows, or None.
Advance = Callable[[slice, Array, Array], Array | None]


class _Way(NamedTuple):
    end: Array  # the joints that it has come to
    parts: list[Array]  # its result rows, stage by stage


def searched_ahead(count: int, start: Array, postures: Array, advance: Advance) -> Array | None:
    """A beam search: at each stage, the ways that end furthest apart go on with other leanings."""
    ways = [_Way(start, [])]
    marks = np.unique(np.linspace(0, count - 1, _STAGES + 1).astype(int))
    for stage, (first, last) in enumerate(pairwise(marks)):
        leanings = postures[stage * _POSTURES :][:_POSTURES]
        longer = []
        for way in ways:
            for posture in (way.end, *leanings):
                rows = advance(slice(first, last + 1), way.end, posture)
                if rows is not None:
                    new_rows = rows[1:] if way.parts else rows  # Stages share their ends.
                    longer.append(_Way(rows[-1, FIRST_JOINT:], [*way.parts, new_rows]))
        if not longer:
            return None
        ends = np.array([way.end for way in longer])
        ways = [longer[index] for index in farthest_points(ends, _WAYS)]
    return min((np.vstack(way.parts) for way in ways), key=_joint_travel)


def _joint_travel(rows: Array) -> float:
    return float(np.abs(np.diff(rows[:, FIRST_JOINT:], axis=0)).sum())
