"""The aim: the posture near the arm's own in which it would be now, if it could go at once."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.descent import (
    BOTH_ALIKE,
    POSITION_FIRST,
    Found,
    Search,
    descend,
)
from crisp_ik.engine.differential.layout import (
    ARM_LENGTH,
    CAUTION,
    DETOUR,
    DETOUR_LEFT,
    HABIT,
    HAS_POSTURE,
    HIGHEST,
    JOINTS,
    LAST_AIM,
    LOWEST,
    PERIOD,
    POSITION,
    POSTURE,
    RESISTANCE,
    STEPS_TAKEN,
    STILL_FOR,
    TIPS,
    UNMET_FOR,
    tip_memory,
)
from crisp_ik.engine.differential.tips import AS_BEFORE, COLUMNS, MISSES, measure
from crisp_ik.engine.jit import address, clear, compiled, copy, inlined, keep_scalar, stack
from crisp_ik.limits import MAX_JOINTS, MAX_TIPS

_STEPS = 4
# The targets count as met within these, in arm lengths and radians.
_MET_SHIFT = 1e-4
_MET_TURN = 2e-3
# The preferred posture draws the joints at this share of the way a second, up to a top speed.
_POSTURE_RATE = 3.0
_POSTURE_SPEED = 1.0  # rad/s or m/s
_POSTURE_TIME = 6.0  # s in which that fades under still targets, so that the arm comes to rest
# An arm that is stretched out keeps a trace of its habit, so that it bends back the same way.
_HABIT_TIME = 1.0  # s
_HABIT_TURN = 0.05  # rad; with more of the orientation missed, a posture is no habit
_HABIT_PULL = 0.03  # rad or m
# Under still targets the arm rests once its aim is this near (rad or m). Out of reach, a long move
# may gain next to nothing, so there the bound grows with the seconds that have passed.
_RESTING_GAP = 1e-9
_WIDENING = 3e-4
_WIDEST_GAP = 3e-3
_MOST_CAUTION = 1e4
# While the targets are unmet, detours are sought this often; all in seconds.
_HABIT_INTERVAL = 0.04
_SCATTER_INTERVAL = 0.07
_STUCK_TIME = 0.2  # before the first that is scattered
_DETOUR_TIME = 3.0  # after which one is given up
_DETOUR_STEPS = 6
_SLIGHT_SHIFT = 2e-3  # arm lengths
_SLIGHT_TURN = 0.15  # rad
_TELLING = 0.02  # arm lengths or radians
# In rad or m, of any joint: a seed from the arm, a detour from its seed, and the arm from a detour.
_SCATTER = 0.6
_DETOUR_REACH = 1.5
_ARRIVED = 0.03


@inlined
def is_met(rig: Array, found: Found) -> bool:
    return found.shift < _MET_SHIFT * rig[ARM_LENGTH] and found.turn < _MET_TURN


@inlined
def scatter(number: float, joint: int) -> float:
    """From -1 to 1. For rising numbers it spreads evenly, and otherwise for each joint."""
    place = (number + 1.0) * math.sqrt(2.0 + joint + 0.1 * joint * joint + 0.37)
    return 2.0 * (place - math.floor(place)) - 1.0


@inlined
def _gap(count: int, a: Array, b: Array) -> float:
    widest = 0.0
    for joint in range(count):
        widest = max(widest, abs(a[joint] - b[joint]))
    return widest


@inlined
def _fill_wish(rig: Array, memory: Array, start: Array, wish: Array) -> None:
    """The move that freedom left by the targets is used for."""
    count = int(rig[JOINTS])
    rate = min(_POSTURE_RATE, _POSTURE_SPEED / (_gap(count, address(rig, POSTURE), start) + 1e-300))
    share = min(rig[PERIOD] * rate, 0.5) * max(1.0 - (memory[STILL_FOR] / _POSTURE_TIME) ** 2, 0.0)
    for joint in range(count):
        if rig[HAS_POSTURE]:
            wish[joint] = share * (rig[POSTURE + joint] - start[joint])
        elif memory[UNMET_FOR] > 0.0 and not memory[STILL_FOR]:
            away = memory[HABIT + joint] - start[joint]
            wish[joint] = min(max(0.02 * away, -_HABIT_PULL), _HABIT_PULL)
        else:
            wish[joint] = 0.0


@inlined
def _is_clearly_better(rig: Array, new: Found, old: Found) -> bool:
    if is_met(rig, new):
        return True
    if new.shift < _MET_SHIFT * rig[ARM_LENGTH]:
        return new.turn < 0.5 * old.turn - _TELLING or old.shift > _TELLING * rig[ARM_LENGTH]
    return False


@compiled
def _seek_detour(
    rig: Array, memory: Array, targets: Array, search: Search, seed: Array, local: Found
) -> None:
    """Descend once from another posture. If that does clearly better, the aim goes there.

    A descent from the arm stays at a limit, or at a singularity, from which every small move is
    worse. And an arm that has stretched out may have lost the way back.
    """
    keep_scalar()
    count = int(rig[JOINTS])
    joints = stack(MAX_JOINTS)
    wish = stack(MAX_JOINTS)
    misses = stack(MISSES)
    columns = stack(COLUMNS)
    resistances = stack(MAX_TIPS)
    for tip in range(int(rig[TIPS])):
        resistances[tip] = tip_memory(memory, tip)[RESISTANCE]
    copy(seed, joints, count)
    clear(wish, count)
    measure(rig, memory, targets, joints, AS_BEFORE, misses, columns)
    # Putting the position first from far away would crawl.
    evenly = Search(BOTH_ALIKE, _DETOUR_STEPS, search.walls, search.wall_count, False)
    found = descend(rig, memory, targets, evenly, wish, misses, columns, joints)
    if found.shift < _TELLING * rig[ARM_LENGTH]:
        measure(rig, memory, targets, joints, AS_BEFORE, misses, columns)
        finely = Search(POSITION_FIRST, _STEPS, search.walls, search.wall_count, False)
        found = descend(rig, memory, targets, finely, wish, misses, columns, joints)
    is_near = _gap(count, joints, seed) < _DETOUR_REACH
    if is_near and found.last_move < _ARRIVED and _is_clearly_better(rig, found, local):
        copy(joints, address(memory, DETOUR), count)
        memory[DETOUR_LEFT] = _DETOUR_TIME
        return
    for tip in range(int(rig[TIPS])):
        tip_memory(memory, tip)[RESISTANCE] = resistances[tip]


@inlined
def _look_around(rig: Array, memory: Array, targets: Array, search: Search, local: Found) -> None:
    """Now and then while the targets are unmet: from the habit, and from beside the arm."""
    unmet_for = memory[UNMET_FOR]
    # A detour leaves the target on its way, which a slight tilt is not worth while that moves.
    is_slight = local.shift < _SLIGHT_SHIFT * rig[ARM_LENGTH] and local.turn < _SLIGHT_TURN
    if unmet_for < _HABIT_INTERVAL or (is_slight and memory[STILL_FOR] < _STUCK_TIME):
        return
    if unmet_for % _HABIT_INTERVAL < rig[PERIOD]:
        _seek_detour(rig, memory, targets, search, address(memory, HABIT), local)
    is_due = unmet_for > _STUCK_TIME and unmet_for % _SCATTER_INTERVAL < rig[PERIOD]
    if is_due and not memory[DETOUR_LEFT] > 0.0:
        seed = stack(MAX_JOINTS)
        for joint in range(int(rig[JOINTS])):
            tried = memory[POSITION + joint] + _SCATTER * scatter(memory[STEPS_TAKEN], joint)
            seed[joint] = min(max(tried, rig[LOWEST + joint]), rig[HIGHEST + joint])
        _seek_detour(rig, memory, targets, search, seed, local)


@inlined
def _calm(rig: Array, memory: Array, was_met: bool, aim: Array) -> None:
    """Bring the arm to rest under still targets."""
    count = int(rig[JOINTS])
    arm = address(memory, POSITION)
    if was_met or not memory[STILL_FOR]:
        clear(address(memory, CAUTION), count)
    if not memory[STILL_FOR]:
        return
    for joint in range(count):
        caution = memory[CAUTION + joint]
        has_swung = (aim[joint] - arm[joint]) * (memory[LAST_AIM + joint] - arm[joint]) < 0.0
        caution = min(1.5 * caution + 0.5, _MOST_CAUTION) if has_swung else 0.95 * caution
        memory[CAUTION + joint] = caution
    unmet_at_rest = min(memory[UNMET_FOR], memory[STILL_FOR])
    if _gap(count, aim, arm) < _RESTING_GAP + min(_WIDENING * unmet_at_rest**2, _WIDEST_GAP):
        copy(arm, aim, count)


@compiled
def find_aim(
    rig: Array,
    memory: Array,
    targets: Array,
    walls: Array,
    wall_count: int,
    columns: Array,
    aim: Array,
) -> Found:
    """Fill `aim`; and `columns`, with the tips' Jacobians where the arm is."""
    keep_scalar()
    count = int(rig[JOINTS])
    period = rig[PERIOD]
    arm = address(memory, POSITION)
    detour = address(memory, DETOUR)
    misses = stack(MISSES)
    wish = stack(MAX_JOINTS)
    search = Search(POSITION_FIRST, _STEPS, walls, wall_count, True)
    measure(rig, memory, targets, arm, AS_BEFORE, misses, columns)
    if memory[DETOUR_LEFT] > 0.0:
        detours_columns = stack(COLUMNS)
        copy(detour, aim, count)
        clear(wish, count)
        measure(rig, memory, targets, aim, AS_BEFORE, misses, detours_columns)
        found = descend(rig, memory, targets, search, wish, misses, detours_columns, aim)
        copy(aim, detour, count)
        has_arrived = _gap(count, aim, arm) < _ARRIVED
        is_over = has_arrived or found.is_at_a_wall or found.shift > _TELLING * rig[ARM_LENGTH]
        memory[DETOUR_LEFT] = 0.0 if is_over else memory[DETOUR_LEFT] - period
    else:
        copy(arm, aim, count)
        _fill_wish(rig, memory, arm, wish)
        found = descend(rig, memory, targets, search, wish, misses, columns, aim)

    was_met = is_met(rig, found)
    memory[UNMET_FOR] = 0.0 if was_met else memory[UNMET_FOR] + period
    _calm(rig, memory, was_met, aim)
    if found.shift < _MET_SHIFT * rig[ARM_LENGTH] and found.turn < _HABIT_TURN:
        share = min(period / _HABIT_TIME, 1.0)
        for joint in range(count):
            memory[HABIT + joint] += share * (aim[joint] - memory[HABIT + joint])
    if not (memory[DETOUR_LEFT] > 0.0 or found.is_at_a_wall):
        _look_around(rig, memory, targets, search, found)
    return found
