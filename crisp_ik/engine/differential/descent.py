"""Damped Newton steps toward the posture that meets the targets, or comes nearest to them.

A miss that cannot be removed curves the cost: each joint swings the tip on an arc. Undamped steps
overshoot on that curve, and the arm chatters. So each joint is damped by that miss times its lever.
A miss that can be removed needs no damping, and is gone in two steps.
"""

from typing import NamedTuple

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.layout import (
    ARM_LENGTH,
    CAUTION,
    HIGHEST,
    JOINTS,
    LOWEST,
    POSITION,
    RESISTANCE,
    TIPS,
    WALL,
    tip_memory,
)
from crisp_ik.engine.differential.quadratic import SQUARE, least_behind_walls, room_after
from crisp_ik.engine.differential.tips import (
    COLUMNS,
    MISSES,
    RENEWED,
    fill_metric,
    measure,
    worst_misses,
)
from crisp_ik.engine.jit import address, compiled, copy, inlined, keep_scalar, stack
from crisp_ik.engine.rigid import ZERO, Vector, add_scaled, dot, norm, read_vector, subtract
from crisp_ik.limits import MAX_JOINTS

MAX_WALLS = 24
WALLS = WALL * MAX_WALLS
# What a radian counts as, in arm lengths.
POSITION_FIRST = 0.002
BOTH_ALIKE = 0.2
_SHIFT_DAMPING = 1.0
_TURN_DAMPING = 0.7
_LEAST_DAMPING = 1e-11  # in squared arm lengths
_NO_MISS = 1e-6  # m; damping for less would only bend the way to a preferred posture
_LONGEST_MOVE = 0.4  # rad or m, in one step
# A step shorter than this leaves about its square.
_LAST_MOVE = 7e-4
_LITTLE_GAIN = 0.95  # the share of a miss that is left


class Search(NamedTuple):
    """How to descend."""

    radian: float  # in arm lengths
    most_steps: int
    walls: Array  # as they are at the arm's own position
    wall_count: int
    is_cautious: bool


class Found(NamedTuple):
    """The worst misses that the last step should leave."""

    shift: float
    turn: float
    is_at_a_wall: bool
    last_move: float  # of any joint
    has_stalled: bool  # The last step gained little.


@inlined
def _swept(count: int, columns: Array, move: Array, part: int) -> Vector:
    """A tip's shift (`part` 0) or turn (3) for a small move of the joints."""
    total = ZERO
    for joint in range(count):
        total = add_scaled(total, read_vector(columns, 6 * joint + part), move[joint])
    return total


@compiled
def _fill_move(
    rig: Array,
    memory: Array,
    search: Search,
    joints: Array,
    misses: Array,
    columns: Array,
    wish: Array,
    move: Array,
) -> bool:
    """One step from `joints`. Freedom that is left goes toward `wish`. True if a wall bent it."""
    keep_scalar()
    count = int(rig[JOINTS])
    metres_per_radian = search.radian * rig[ARM_LENGTH]
    weight = metres_per_radian**2
    matrix = stack(SQUARE)
    pull = stack(MAX_JOINTS)
    low = stack(MAX_JOINTS)
    high = stack(MAX_JOINTS)
    fill_metric(rig, columns, metres_per_radian, matrix)
    for joint in range(count):
        pull[joint] = 0.0
        move[joint] = _LEAST_DAMPING * rig[ARM_LENGTH] ** 2  # For now, it holds the damping.
    for tip in range(int(rig[TIPS])):
        shift = read_vector(misses, 6 * tip)
        turn = read_vector(misses, 6 * tip + 3)
        by_lever = _SHIFT_DAMPING * tip_memory(memory, tip)[RESISTANCE]
        by_axis = _TURN_DAMPING * weight * norm(turn)
        for joint in range(count):
            linear = read_vector(columns, 6 * (count * tip + joint))
            angular = read_vector(columns, 6 * (count * tip + joint) + 3)
            pull[joint] += dot(linear, shift) + weight * dot(angular, turn)
            move[joint] += by_lever * norm(linear) + by_axis * (dot(angular, angular) > 0.0)
    for joint in range(count):
        damping = move[joint] * (1.0 + search.is_cautious * memory[CAUTION + joint])
        matrix[count * joint + joint] += damping
        pull[joint] += damping * wish[joint]
        low[joint] = max(rig[LOWEST + joint] - joints[joint], -_LONGEST_MOVE)
        high[joint] = min(rig[HIGHEST + joint] - joints[joint], _LONGEST_MOVE)
        move[joint] = joints[joint] - memory[POSITION + joint]

    walls = stack(WALLS)
    copy(search.walls, walls, WALL * search.wall_count)
    for index in range(search.wall_count):
        walls[WALL * index] = room_after(count, address(walls, WALL * index), move)
    for joint in range(count):
        move[joint] = 0.0
    return least_behind_walls(count, matrix, pull, low, high, walls, search.wall_count, move)


@inlined
def _raise_resistance(
    rig: Array, memory: Array, misses: Array, columns: Array, move: Array
) -> bool:
    """Damp each tip whose arcs would undo much of the move. True if there was one."""
    count = int(rig[JOINTS])
    has_raised = False
    for tip in range(int(rig[TIPS])):
        remembered = tip_memory(memory, tip)
        distance = norm(read_vector(misses, 6 * tip))
        lost_on_arcs = 0.0
        for joint in range(count):
            lost_on_arcs += norm(read_vector(columns, 6 * (count * tip + joint))) * move[joint] ** 2
        if lost_on_arcs > distance and remembered[RESISTANCE] < 0.5 * distance:
            remembered[RESISTANCE] = distance
            has_raised = True
    return has_raised


@compiled
def descend(
    rig: Array,
    memory: Array,
    targets: Array,
    search: Search,
    wish: Array,
    first_misses: Array,
    first_columns: Array,
    joints: Array,
) -> Found:
    """Move `joints`, at which the tips have been measured. `wish` is used up by the first step."""
    keep_scalar()
    count = int(rig[JOINTS])
    later_misses = stack(MISSES)
    later_columns = stack(COLUMNS)
    move = stack(MAX_JOINTS)
    misses = first_misses
    columns = first_columns
    shift = turn = longest = 0.0
    is_at_a_wall = False
    for step in range(search.most_steps):
        if step > 0:
            misses = later_misses
            columns = later_columns
            measure(rig, memory, targets, joints, RENEWED, misses, columns)
        is_at_a_wall = _fill_move(rig, memory, search, joints, misses, columns, wish, move)
        if _raise_resistance(rig, memory, misses, columns, move):
            is_at_a_wall = _fill_move(rig, memory, search, joints, misses, columns, wish, move)

        shift = turn = 0.0
        for tip in range(int(rig[TIPS])):
            of_tip = address(columns, 6 * count * tip)
            shift_left = subtract(read_vector(misses, 6 * tip), _swept(count, of_tip, move, 0))
            turn_left = subtract(read_vector(misses, 6 * tip + 3), _swept(count, of_tip, move, 3))
            tip_memory(memory, tip)[RESISTANCE] = max(norm(shift_left) - _NO_MISS, 0.0)
            shift = max(shift, norm(shift_left))
            turn = max(turn, norm(turn_left))
        longest = 0.0
        for joint in range(count):
            moved = joints[joint] + move[joint]
            joints[joint] = min(max(moved, rig[LOWEST + joint]), rig[HIGHEST + joint])
            longest = max(longest, abs(move[joint]))
            wish[joint] = 0.0
        # A wall is known only to first order, and a second step would exploit that.
        if longest < _LAST_MOVE or is_at_a_wall:
            break
    shift_before, turn_before = worst_misses(rig, misses)
    has_stalled = shift > _LITTLE_GAIN * shift_before or turn > _LITTLE_GAIN * turn_before
    return Found(shift, turn, is_at_a_wall, longest, has_stalled)
