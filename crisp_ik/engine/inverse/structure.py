"""What a chain's shape allows: how far it reaches, and whether its IK has a closed form."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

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
CENTRE, HOME = AXES + 36, AXES + 39
# In radians or arm lengths. URDFs round a half turn to 3.14.
_ROUNDING = 3e-3
# What a model's corrections, or a crisp model's, could add to the reach, in arm lengths.
_REACH_MARGIN = 0.1


def reach_section(chain: Chain, lower: Array, upper: Array) -> keys.Sections:
    """A ball about the first axis that holds every pose, with a margin."""
    ends = chain.axis_positions(np.clip([lower, upper], -1e9, 1e9))
    travel = np.abs(ends[:, chain.prismatic]).max(axis=0, initial=0).sum() * (
        1 + bool(len(chain.coupling))
    )
    links = np.linalg.norm(chain.frames[1:, :3, 3], axis=1)
    return {
        keys.REACH: np.array([links.sum(), links[:-1].sum()])
        + travel
        + _REACH_MARGIN * chain.length
    }


def closed_form_section(chain: Chain, misfit: float = 0.0) -> keys.Sections:
    """Empty if there is none. The arm to be solved is within `misfit` arm lengths of `chain`."""
    if chain.axes != 6 or chain.dof != 6 or chain.prismatic.any() or len(chain.coupling):
        return {}
    placed = np.array(list(accumulate(chain.frames, np.matmul)))
    axes = placed[:6, :3, 2]
    points = placed[:6, :3, 3] / chain.length
    # Read from the tool to the base, an arm may be of a family that it is not of otherwise.
    found = [
        (flaw > 1e-9, backward, family, flaw, lines, centre)
        for backward in (False, True)
        for family, flaw, lines, centre in _families(
            *((-axes[::-1], points[::-1]) if backward else (axes, points))
        )
        if flaw < _ROUNDING
    ]
    if not found:
        return {}
    _, backward, family, flaw, lines, centre = min(found, key=lambda each: each[:3])
    header = [family, backward, 4 * flaw + misfit + 1e-10, chain.length]
    return {
        keys.CLOSED_FORM: np.concatenate([header, lines.ravel(), centre, to_columns(placed[6])])
    }


def nearest_to_lines(axes: Array, points: Array) -> tuple[Array, Array]:
    """The point nearest to some lines, by least squares; and its offset from each, (lines, 3)."""
    across = np.eye(3) - axes[:, :, None] * axes[:, None]
    wanted = np.einsum("kij,kj->ki", across, points)
    point = np.linalg.lstsq(across.reshape(-1, 3), wanted.ravel(), rcond=None)[0]
    return point, across @ point - wanted


def _families(axes: Array, points: Array) -> Iterator[tuple[int, float, Array, Array]]:
    """Each family, how far the axes are from being of it, and its lines and wrist centre."""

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
        yield ELBOW_PARALLEL, max(gap, skew(1, 2)), lines, wrist
    if skew(1, 2) > 0.1:
        yield SHOULDER_PARALLEL, max(gap, skew(0, 1)), lines, wrist
    if meeting(0, 1, 2)[1] > _ROUNDING:
        yield (
            SHOULDER_MEETS,
            max(gap, apart),
            np.hstack([axes, [shoulder, shoulder, *points[2:]]]),
            wrist,
        )
    if min(skew(0, 1), skew(3, 4)) > 0.1:
        wrist, gap = meeting(4, 5)
        yield THREE_PARALLEL, max(gap, skew(1, 2), skew(2, 3)), lines, wrist
