"""Timed points as a joint trajectory controller joins them: with lines, cubics or quintics.

`values` has the shape (orders, points, joints): positions, then perhaps velocities and
accelerations. With k orders, each piece is the Hermite polynomial of degree 2k - 1.
"""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import (
    FLOAT,
    IN_1D,
    IN_3D,
    INT,
    OUT_2D,
    clear,
    compiled,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.errors import ShapeError

TERMS = 6  # of a quintic
_PARTS = 12  # of a piece, in which its slope is searched for changes of sign
_BISECTIONS = 24  # of each part that has one


def curve_state(times: Array, values: Array, time: float) -> Array:
    """Positions, velocities and accelerations at a time, (3, joints). The ends hold still."""
    state = np.empty((3, values.shape[2]))
    if not _fill_state(times, np.ascontiguousarray(values), time, state):
        raise ShapeError("a curve's values", values.shape, (None, len(times), None))
    return state


def curve_samples(times: Array, values: Array, moments: Array, derivative: int) -> Array:
    """One derivative at each of the `moments`, (moments, joints). The ends hold their values."""
    samples = np.empty((len(moments), values.shape[2]))
    if not _fill_samples(times, np.ascontiguousarray(values), moments, derivative, samples):
        raise ShapeError("a curve's values", values.shape, (None, len(times), None))
    return samples


def curve_bounds(times: Array, values: Array) -> Array:
    """Each joint's lowest and highest position, top speed and top acceleration, (4, joints)."""
    bounds = np.empty((4, values.shape[2]))
    if not _fill_bounds(times, np.ascontiguousarray(values), bounds):
        raise ShapeError("a curve's values", values.shape, (None, len(times), None))
    return bounds


@inlined
def is_well_shaped(times: Array, values: Array) -> bool:
    return 1 <= values.shape[0] <= 3 and values.shape[1] == len(times) and len(times) > 0


@inlined
def piece_at(times: Array, time: float) -> int:
    """The last point that is not after `time`; or the first."""
    low = 0
    high = len(times)
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@inlined
def fill_point(values: Array, point: int, joint: int, state: Array) -> None:
    for order in range(3):
        state[order] = values[order, point, joint] if order < values.shape[0] else 0.0


@compiled
def fill_hermite(start: Array, end: Array, orders: int, span: float, terms: Array) -> None:
    """The coefficients between two states, lowest power first, in a time that runs from 0 to 1."""
    clear(terms, TERMS)
    terms[0] = start[0]
    shift = end[0] - start[0]
    if orders == 1:
        terms[1] = shift
        return
    v0 = span * start[1]
    v1 = span * end[1]
    terms[1] = v0
    if orders == 2:
        terms[2] = 3 * shift - 2 * v0 - v1
        terms[3] = -2 * shift + v0 + v1
        return
    a0 = span * span * start[2]
    a1 = span * span * end[2]
    terms[2] = 0.5 * a0
    terms[3] = 10 * shift - 6 * v0 - 4 * v1 - 1.5 * a0 + 0.5 * a1
    terms[4] = -15 * shift + 8 * v0 + 7 * v1 + 1.5 * a0 - a1
    terms[5] = 6 * shift - 3 * v0 - 3 * v1 - 0.5 * a0 + 0.5 * a1


@inlined
def fill_piece(times: Array, values: Array, piece: int, joint: int, terms: Array) -> float:
    """The coefficients of one piece. It returns the piece's span."""
    start = stack(3)
    end = stack(3)
    fill_point(values, piece, joint, start)
    fill_point(values, piece + 1, joint, end)
    span = times[piece + 1] - times[piece]
    fill_hermite(start, end, values.shape[0], span, terms)
    return span


@inlined
def _value_and_slope(terms: Array, place: float) -> tuple[float, float]:
    value = slope = 0.0
    for power in range(TERMS - 1, -1, -1):
        slope = slope * place + value
        value = value * place + terms[power]
    return value, slope


@inlined
def _differentiate(terms: Array, span: float) -> None:
    for power in range(1, TERMS):
        terms[power - 1] = power * terms[power] / span
    terms[TERMS - 1] = 0.0


@compiled
def _range_of(terms: Array) -> tuple[float, float]:
    """The lowest and the highest value of a polynomial between 0 and 1."""
    lowest, last_slope = _value_and_slope(terms, 0.0)
    highest = lowest
    for part in range(_PARTS):
        left, right = part / _PARTS, (part + 1) / _PARTS
        value, slope = _value_and_slope(terms, right)
        lowest, highest = min(lowest, value), max(highest, value)
        if slope * last_slope < 0.0:
            for _ in range(_BISECTIONS):
                middle = 0.5 * (left + right)
                value, middle_slope = _value_and_slope(terms, middle)
                if middle_slope * slope > 0.0:
                    right = middle
                else:
                    left = middle
            lowest, highest = min(lowest, value), max(highest, value)
        last_slope = slope
    return lowest, highest


@compiled
def widen_bounds(terms: Array, span: float, bounds: Array) -> None:
    """Take a piece into the lowest and highest position, top speed and top acceleration."""
    lowest, highest = _range_of(terms)
    bounds[0] = min(bounds[0], lowest)
    bounds[1] = max(bounds[1], highest)
    for row in range(2, 4):
        _differentiate(terms, span)
        lowest, highest = _range_of(terms)
        bounds[row] = max(bounds[row], math.fabs(lowest), math.fabs(highest))


@inlined
def fill_joint_state(times: Array, values: Array, time: float, joint: int, state: Array) -> None:
    """Before the first point and from the last on, a joint stands still."""
    piece = piece_at(times, time)
    if piece == len(times) - 1 or time < times[0]:
        state[0] = values[0, piece, joint]
        state[1] = state[2] = 0.0
        return
    terms = stack(TERMS)
    span = fill_piece(times, values, piece, joint, terms)
    for order in range(3):
        state[order] = _value_and_slope(terms, (time - times[piece]) / span)[0]
        _differentiate(terms, span)


@entry_point(IN_1D, IN_3D, FLOAT, OUT_2D, brief=True)
def _fill_state(times: Array, values: Array, time: float, out: Array) -> bool:
    if not is_well_shaped(times, values):
        return False
    state = stack(3)
    for joint in range(values.shape[2]):
        fill_joint_state(times, values, time, joint, state)
        for order in range(3):
            out[order, joint] = state[order]
    return True


@entry_point(IN_1D, IN_3D, IN_1D, INT, OUT_2D, brief=True)
def _fill_samples(times: Array, values: Array, moments: Array, derivative: int, out: Array) -> bool:
    if not is_well_shaped(times, values):
        return False
    last = len(times) - 1
    terms = stack(TERMS)
    for row in range(len(moments)):
        time = min(max(moments[row], times[0]), times[last])
        piece = min(piece_at(times, time), last - 1)
        for joint in range(values.shape[2]):
            if last == 0:
                out[row, joint] = values[0, 0, joint] if derivative == 0 else 0.0
                continue
            span = fill_piece(times, values, piece, joint, terms)
            for _ in range(derivative):
                _differentiate(terms, span)
            out[row, joint] = _value_and_slope(terms, (time - times[piece]) / span)[0]
    return True


@entry_point(IN_1D, IN_3D, OUT_2D, brief=True)
def _fill_bounds(times: Array, values: Array, out: Array) -> bool:
    if not is_well_shaped(times, values):
        return False
    terms = stack(TERMS)
    bounds = stack(4)
    for joint in range(values.shape[2]):
        bounds[0] = bounds[1] = values[0, 0, joint]
        bounds[2] = bounds[3] = 0.0
        for piece in range(len(times) - 1):
            span = fill_piece(times, values, piece, joint, terms)
            widen_bounds(terms, span, bounds)
        for row in range(4):
            out[row, joint] = bounds[row]
    return True
