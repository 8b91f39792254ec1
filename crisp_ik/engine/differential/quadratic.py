"""The least of a quadratic, inside a box and behind some walls.

The quadratic is x'Hx / 2 - b'x. H is given by its lower triangle, in rows of `count` numbers.
"""

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.layout import WALL
from crisp_ik.engine.jit import address, clear, compiled, inlined, keep_scalar, stack
from crisp_ik.limits import MAX_JOINTS

SQUARE = MAX_JOINTS * MAX_JOINTS
_MOST_WALLS = 8  # that are leaned on at once
_WALL_STIFFNESS = 300.0  # A metre through a wall counts this many times a metre off the target.
_THROUGH = 1e-6  # m
_LEAST_PIVOT = 1e-15  # of its diagonal entry; under that, it is rounding
_SLACK = 1e-18


@inlined
def _entry(matrix: Array, count: int, row: int, column: int) -> float:
    return matrix[count * max(row, column) + min(row, column)]


@inlined
def _solve_free(count: int, matrix: Array, pull: Array, held: Array, x: Array, out: Array) -> None:
    """The least with the `held` entries as they are in `x`, by a Cholesky factorisation, L D L'."""
    factor = stack(SQUARE)
    scaled = stack(MAX_JOINTS)
    inverse_pivots = stack(MAX_JOINTS)
    for i in range(count):
        out[i] = pull[i]
    for j in range(count):
        if held[j]:
            for i in range(count):
                out[i] -= _entry(matrix, count, i, j) * x[j]
    for i in range(count):
        row = address(factor, count * i)
        if held[i]:
            clear(row, i)
            inverse_pivots[i] = 0.0
            continue
        pivot = matrix[count * i + i]
        for j in range(i):
            total = matrix[count * i + j]
            for k in range(j):
                total -= scaled[k] * factor[count * j + k]
            scaled[j] = total
            row[j] = total * inverse_pivots[j]
            pivot -= total * row[j]
            out[i] -= row[j] * out[j]
        inverse_pivots[i] = 1.0 / max(pivot, _LEAST_PIVOT * matrix[count * i + i])
    for i in range(count):
        out[i] *= inverse_pivots[i]
    for i in range(count - 1, -1, -1):
        for k in range(i):
            out[k] -= factor[count * i + k] * out[i]
        if held[i]:
            out[i] = x[i]


@inlined
def _most_restrained(count: int, matrix: Array, pull: Array, held: Array, x: Array) -> int:
    """The held entry that would gain most by leaving its bound. -1 if none would."""
    best = -1
    most = _SLACK
    for i in range(count):
        if not held[i]:
            continue
        slope = -pull[i]
        for j in range(count):
            slope += _entry(matrix, count, i, j) * x[j]
        if held[i] * slope > most:
            best = i
            most = held[i] * slope
    return best


@compiled
def least_in_box(count: int, matrix: Array, pull: Array, low: Array, high: Array, x: Array) -> None:
    """By an active set. `x` comes as a guess, and is inside the box whenever this returns."""
    keep_scalar()
    held = stack(MAX_JOINTS)  # -1 at the low bound, 1 at the high one, 0 if free
    trial = stack(MAX_JOINTS)
    for i in range(count):
        held[i] = -1.0 if x[i] <= low[i] else 0.0
        if x[i] >= high[i]:
            held[i] = 1.0
        x[i] = min(max(x[i], low[i]), high[i])
    for _ in range(3 * count):
        _solve_free(count, matrix, pull, held, x, trial)
        share = 1.0
        blocked = -1
        for i in range(count):
            if not abs(trial[i]) < 1e30:
                return
            inside = min(max(trial[i], low[i]), high[i])
            if inside != trial[i] and (inside - x[i]) / (trial[i] - x[i]) < share:
                share = (inside - x[i]) / (trial[i] - x[i])
                blocked = i
        for i in range(count):
            x[i] = min(max(x[i] + share * (trial[i] - x[i]), low[i]), high[i])
        if blocked >= 0:
            held[blocked] = 1.0 if trial[blocked] > high[blocked] else -1.0
            continue
        freed = _most_restrained(count, matrix, pull, held, x)
        if freed < 0:
            return
        held[freed] = 0.0


@inlined
def room_after(count: int, wall: Array, move: Array) -> float:
    room = wall[0]
    for i in range(count):
        room += wall[1 + i] * move[i]
    return room


@compiled
def least_behind_walls(
    count: int,
    matrix: Array,
    pull: Array,
    low: Array,
    high: Array,
    walls: Array,
    wall_count: int,
    x: Array,
) -> bool:
    """As `least_in_box`. A wall that `x` would pass joins the quadratic, as a stiff spring.

    Returns whether any did.
    """
    keep_scalar()
    for leaned_on in range(_MOST_WALLS + 1):
        least_in_box(count, matrix, pull, low, high, x)
        deepest = -1
        least_room = -_THROUGH
        for index in range(wall_count):
            room = room_after(count, address(walls, WALL * index), x)
            if room < least_room:
                deepest = index
                least_room = room
        if deepest < 0:
            return leaned_on > 0
        wall = address(walls, WALL * deepest)
        for i in range(count):
            pull[i] -= _WALL_STIFFNESS * wall[0] * wall[1 + i]
            for j in range(i + 1):
                matrix[count * i + j] += _WALL_STIFFNESS * wall[1 + i] * wall[1 + j]
    return True
