"""Where to start again when the seed leads nowhere.

A table holds configurations by where they put the wrist. Turning the first or the last joint does
not change that key, and both angles follow from the target, so a small table covers the workspace.
"""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.forward.kernel_sum import squared_distances
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.engine.jit import address, compiled, inlined, stack
from crisp_ik.engine.packed import (
    START_EXTRAS,
    START_KEY_SIZE,
    STARTS,
    Sections,
    joint_count,
    section,
    size,
)
from crisp_ik.engine.rigid import (
    IDENTITY,
    Transform,
    compose,
    read_transform,
    read_vector,
    relative,
    scale,
    unrotate,
)

# The direction of the last axis counts as much as this fraction of the arm's length.
_DIRECTION_WEIGHT = 0.15


def start_table(chain: Chain, lower: Array, upper: Array) -> Sections:
    """Starts inside finite limits. Each row is the joints, then the wrist's bearing and x axis."""
    shares = np.random.default_rng(0).beta(1.2, 1.2, (STARTS, chain.dof))  # fewer near the limits
    joints = lower + (upper - lower) * shares
    in_first_joint = np.linalg.inv(chain.frames[0]) @ chain.forward(joints)
    wrists = in_first_joint @ np.linalg.inv(chain.frames[-1])
    x, y, height = wrists[:, :3, 3].T
    bearing = np.arctan2(y, x)

    def outward(axis: Array) -> Array:
        planar = (axis[:, 0] + 1j * axis[:, 1]) * np.exp(-1j * bearing)
        return np.stack([planar.real, planar.imag, axis[:, 2]])

    direction = _DIRECTION_WEIGHT * chain.length * outward(wrists[:, :3, 2])
    return {
        keys.START_KEYS: np.vstack([np.hypot(x, y), height, direction]),
        keys.START_JOINTS: np.column_stack([joints, bearing, outward(wrists[:, :3, 0]).T]),
    }


@inlined
def _wrist(packed: Array, target: Transform) -> tuple[Transform, float]:
    """The last joint's frame, seen from the first joint turned to face it; and that bearing."""
    frames = section(packed, keys.FRAMES)
    axes = size(packed, keys.PRISMATIC)
    wrist_in_link = relative(read_transform(frames, 12 * axes), IDENTITY)
    wrist = relative(read_transform(frames, 0), compose(target, wrist_in_link))
    x = wrist[3][0] + 1e-12
    y = wrist[3][1]
    radius = math.sqrt(x * x + y * y)
    cosine = x / radius
    sine = y / radius
    facing = (cosine, sine, 0.0), (-sine, cosine, 0.0), IDENTITY[2], IDENTITY[3]
    return relative(facing, wrist), math.atan2(y, x)


@compiled
def rank_starts(packed: Array, target: Transform, distances: Array) -> None:
    """How far each start in the table is from the target."""
    wrist = _wrist(packed, target)[0]
    key = stack(START_KEY_SIZE)
    key[0], key[1] = wrist[3][0], wrist[3][2]
    key[2], key[3], key[4] = scale(wrist[2], _DIRECTION_WEIGHT * section(packed, keys.LENGTH)[0])
    squared_distances(
        key, START_KEY_SIZE, section(packed, keys.START_KEYS), STARTS, STARTS, distances
    )


@compiled
def take_best_start(packed: Array, target: Transform, distances: Array, q: Array) -> None:
    """Put the best start that is left into `q`, turned toward the target."""
    dof = joint_count(packed)
    best = 0
    least = math.inf
    for index in range(STARTS):
        if distances[index] < least:
            best = index
            least = distances[index]
    distances[best] = math.inf
    start = address(section(packed, keys.START_JOINTS), best * (dof + START_EXTRAS))
    for joint in range(dof):
        q[joint] = start[joint]
    wrist, bearing = _wrist(packed, target)
    x_axis = unrotate(wrist, read_vector(start, dof + 1))
    _turn(packed, q, 0, bearing - start[dof])
    _turn(packed, q, dof - 1, -math.atan2(x_axis[1], x_axis[0]))


@inlined
def _turn(packed: Array, q: Array, joint: int, angle: float) -> None:
    if not section(packed, keys.PERIODIC)[joint]:
        return
    lower, upper = section(packed, keys.LOWER)[joint], section(packed, keys.UPPER)[joint]
    wanted = q[joint] + angle
    if upper - lower < TURN:
        wanted -= TURN * np.rint((wanted - 0.5 * (lower + upper)) / TURN)
        wanted = min(max(wanted, lower), upper)
    q[joint] = wanted


@inlined
def take_any_start(packed: Array, attempt: int, q: Array) -> None:
    """Put a start into `q` that does not depend on the target."""
    dof = joint_count(packed)
    for joint in range(dof):
        q[joint] = section(packed, keys.START_JOINTS)[attempt * (dof + START_EXTRAS) + joint]
