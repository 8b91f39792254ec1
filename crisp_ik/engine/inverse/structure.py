"""What a chain's shape allows: how far it reaches, and whether its IK has a closed form."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.poses import to_columns

# The families. The first three have a spherical wrist, and are named for the rest of the arm. The
# last has its second, third and fourth axes parallel, and its last two meeting.
ELBOW_PARALLEL, SHOULDER_MEETS, SHOULDER_PARALLEL, THREE_PARALLEL = range(4)
# The section: these numbers; then each axis's direction and a point on it, the wrist's centre, and
# the end's pose, all with the joints at zero. Lengths but the last are in units of SCALE.
FAMILY, BACKWARD, MISFIT, SCALE, AXES = range(5)
CENTRE = AXES + 36
HOME = AXES + 39
# In radians or arm lengths. URDFs round a half turn to 3.14.
_ROUNDING = 3e-3
# What a model's corrections, or a crisp model's, could add to the reach, in arm lengths.
_REACH_MARGIN = 0.1


class _Form(NamedTuple):
    family: int
    flaw: float  # how far the axes are from being of that family
    lines: Array  # each axis's direction, and a point on it
    centre: Array  # of the wrist


def reach_section(chain: Chain, lower: Array, upper: Array) -> keys.Sections:
    """A ball about the first axis that holds every pose, with a margin."""
    ends = chain.axis_positions(np.clip([lower, upper], -1e9, 1e9))
    travel = np.abs(ends[:, chain.prismatic]).max(axis=0, initial=0).sum()
    if len(chain.coupling):
        travel *= 2
    links = np.linalg.norm(chain.frames[1:, :3, 3], axis=1)
    to_the_link_and_the_last_axis = np.array([links.sum(), links[:-1].sum()])
    return {keys.REACH: to_the_link_and_the_last_axis + travel + _REACH_MARGIN * chain.length}


def closed_form_section(chain: Chain, misfit: float = 0.0) -> keys.Sections:
    """Empty if there is none. The arm to be solved is within `misfit` arm lengths of `chain`."""
    if chain.axes != 6 or chain.dof != 6 or chain.prismatic.any() or len(chain.coupling):
        return {}
    placed = np.array(list(accumulate(chain.frames, np.matmul)))
    axes = placed[:6, :3, 2]
    points = placed[:6, :3, 3] / chain.length
    # Read from the tool to the base, an arm may be of a family that it is not of otherwise.
    readings = {False: (axes, points), True: (-axes[::-1], points[::-1])}
    found = [
        (backward, form)
        for backward, lines in readings.items()
        for form in _families(*lines)
        if form.flaw < _ROUNDING
    ]
    if not found:
        return {}
    # An exact form is preferred; among equals, the first.
    backward, form = min(found, key=lambda each: (each[1].flaw > 1e-9, each[0], each[1].family))
    header = [form.family, backward, 4 * form.flaw + misfit + 1e-10, chain.length]
    parts = header, form.lines.ravel(), form.centre, to_columns(placed[6])
    return {keys.CLOSED_FORM: np.concatenate(parts)}


def nearest_to_lines(axes: Array, points: Array) -> tuple[Array, Array]:
    """The point nearest to some lines, by least squares; and its offset from each, (lines, 3)."""
    across = np.eye(3) - axes[:, :, None] * axes[:, None]
    wanted = np.einsum("kij,kj->ki", across, points)
    point = np.linalg.lstsq(across.reshape(-1, 3), wanted.ravel(), rcond=None)[0]
    return point, across @ point - wanted


def _families(axes: Array, points: Array) -> Iterator[_Form]:

    def skew(first: int, second: int) -> float:
        return float(np.linalg.norm(np.cross(axes[first], axes[second])))

    def meeting(*which: int) -> tuple[Array, float]:
        point, misses = nearest_to_lines(axes[list(which)], points[list(which)])
        parallel = min(skew(a, b) for a, b in pairwise(which)) < 0.1
        return point, np.inf if parallel else float(np.abs(misses).max())

    lines = np.hstack([axes, points])
    wrist, gap = meeting(3, 4, 5)
    shoulder, apart = meeting(0, 1)
    if skew(0, 1) > 0.1:
        yield _Form(ELBOW_PARALLEL, max(gap, skew(1, 2)), lines, wrist)
    if skew(1, 2) > 0.1:
        yield _Form(SHOULDER_PARALLEL, max(gap, skew(0, 1)), lines, wrist)
    if meeting(0, 1, 2)[1] > _ROUNDING:
        through_the_shoulder = np.hstack([axes, [shoulder, shoulder, *points[2:]]])
        yield _Form(SHOULDER_MEETS, max(gap, apart), through_the_shoulder, wrist)
    if min(skew(0, 1), skew(3, 4)) > 0.1:
        wrist, gap = meeting(4, 5)
        yield _Form(THREE_PARALLEL, max(gap, skew(1, 2), skew(2, 3)), lines, wrist)
