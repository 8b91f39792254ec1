"""Which side of its backlash each drive rests on. `forward.approach` says what a drive is."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import BACKLASH, axis_position
from crisp_ik.engine.jit import address, compiled, inlined
from crisp_ik.engine.packed import COUPLING, PRISMATIC, TERMS, section, size
from crisp_ik.engine.rigid import Vector

# A shorter move (rad or m) may not have crossed the backlash, so it leaves the side unknown.
_LEAST_MOVE = 0.005
_LEAST_REVERSAL = 2e-3


@inlined
def _play(packed: Array, axis: int) -> Array:
    width = size(packed, TERMS) // size(packed, PRISMATIC)
    return address(section(packed, TERMS), axis * width + BACKLASH)


@inlined
def _drive_moves(packed: Array, start: Array, end: Array, axis: int) -> tuple[Vector, int]:
    """How far each drive of an axis moves, and how many of them it has."""
    later = min(axis + 1, size(packed, PRISMATIC) - 1)
    own = axis_position(packed, end, axis) - axis_position(packed, start, axis)
    other = axis_position(packed, end, later) - axis_position(packed, start, later)
    may_be_a_differential = later > axis and not size(packed, COUPLING)
    return (own, own + other, own - other), DRIVES if may_be_a_differential else 1


@compiled
def fill_approach(packed: Array, start: Array, end: Array, approach: Array) -> None:
    """For a straight move in joint space."""
    axes = size(packed, PRISMATIC)
    for axis in range(axes):
        moves, drives = _drive_moves(packed, start, end, axis)
        for drive in range(drives):
            least = max(_LEAST_MOVE, 4.0 * abs(_play(packed, axis)[drive]))
            has_crossed = abs(moves[drive]) > least
            side = math.copysign(1.0, moves[drive]) if has_crossed else 0.0
            approach[DRIVES * axis + drive] = side


@compiled
def advance_approach(packed: Array, start: Array, end: Array, approach: Array) -> None:
    """For a short move. A reversal takes some travel, so that compensation has no jump."""
    axes = size(packed, PRISMATIC)
    for axis in range(axes):
        moves, drives = _drive_moves(packed, start, end, axis)
        for drive in range(drives):
            travel = max(_LEAST_REVERSAL, 4.0 * abs(_play(packed, axis)[drive]))
            side = approach[DRIVES * axis + drive] + moves[drive] / travel
            approach[DRIVES * axis + drive] = min(max(side, -1.0), 1.0)


@compiled
def looseness(packed: Array, approach: Array) -> float:
    """The share of the backlash's variance that `approach` leaves unknown."""
    total = unknown = 0.0
    for axis in range(size(packed, PRISMATIC)):
        for drive in range(DRIVES):
            play = _play(packed, axis)[drive] ** 2
            total += play
            unknown += play * (1.0 - approach[DRIVES * axis + drive] ** 2)
    return unknown / (total + 1e-300)
