"""Timed points as a joint trajectory controller joins them: with lines, cubics or quintics.

`values` has the shape (orders, points, joints): positions, then perhaps velocities and
accelerations. With k orders, each piece is the Hermite polynomial of degree 2k - 1.
"""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import FLOAT, IN_1D, IN_3D, OUT_2D, clear, entry_point, inlined, stack
from crisp_ik.errors import ShapeError

_TERMS = 6  # of a quintic
_PARTS = 12  # of a piece, in which its slope is searched for changes of sign
_BISECTIONS = 24  # of each part that has one


def curve_state(times: Array, values: Array, time: float) -> Array:
    """Positions, velocities and accelerations at a time, (3, joints). The ends hold still."""
    state = np.empty((3, values.shape[2]))
    if not _fill_state(times, np.ascontiguousarray(values), time, state):
        raise ShapeError("a curve's values", values.shape, (None, len(times), None))
    return state


def curve_bounds(times: Array, values: Array) -> Array:
    """Each joint's lowest and highest position, top speed and top acceleration, (4, joints)."""
    bounds = np.empty((4, values.shape[2]))
    if not _fill_bounds(times, np.ascontiguousarray(values), bounds):
        raise ShapeError("a curve's values", values.shape, (None, len(times), None))
    return bounds


@inlined
def _is_well_shaped(times: Array, values: Array) -> bool:
    return 1 <= values.shape[0] <= 3 and values.shape[1] == len(times) and len(times) > 0


@inlined
def _fill_polynomial(values: Array, piece: int, joint: int, span: float, terms: Array) -> None:
    """The coefficients of one piece, lowest power first, in a time that runs from 0 to 1."""
    clear(terms, _TERMS)
    terms[0] = values[0, piece, joint]
    shift = values[0, piece + 1, joint] - terms[0]
    if values.shape[0] == 1:
        terms[1] = shift
        return
    v0 = span * values[1, piece, joint]
    v1 = span * values[1, piece + 1, joint]
    terms[1] = v0
    if values.shape[0] == 2:
        terms[2] = 3 * shift - 2 * v0 - v1
        terms[3] = -2 * shift + v0 + v1
        return
    a0 = span * span * values[2, piece, joint]
    a1 = span * span * values[2, piece + 1, joint]
    terms[2] = 0.5 * a0
    terms[3] = 10 * shift - 6 * v0 - 4 * v1 - 1.5 * a0 + 0.5 * a1
    terms[4] = -15 * shift + 8 * v0 + 7 * v1 + 1.5 * a0 - a1
    terms[5] = 6 * shift - 3 * v0 - 3 * v1 - 0.5 * a0 + 0.5 * a1


@inlined
def _value_and_slope(terms: Array, place: float) -> tuple[float, float]:
    value = slope = 0.0
    for power in range(_TERMS - 1, -1, -1):
        slope = slope * place + value
        value = value * place + terms[power]
    return value, slope


@inlined
def _differentiate(terms: Array, span: float) -> None:
    for power in range(1, _TERMS):
        terms[power - 1] = power * terms[power] / span
    terms[_TERMS - 1] = 0.0


@inlined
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


@entry_point(IN_1D, IN_3D, FLOAT, OUT_2D, brief=True)
def _fill_state(times: Array, values: Array, time: float, out: Array) -> bool:
    if not _is_well_shaped(times, values):
        return False
    last = len(times) - 1
    terms = stack(_TERMS)
    piece = 0
    while piece < last and times[piece + 1] <= time:
        piece += 1
    for joint in range(values.shape[2]):
        if piece == last or time < times[0]:
            out[0, joint] = values[0, piece, joint]
            out[1, joint] = out[2, joint] = 0.0
            continue
        span = times[piece + 1] - times[piece]
        _fill_polynomial(values, piece, joint, span, terms)
        for order in range(3):
            out[order, joint] = _value_and_slope(terms, (time - times[piece]) / span)[0]
            _differentiate(terms, span)
    return True


@entry_point(IN_1D, IN_3D, OUT_2D, brief=True)
def _fill_bounds(times: Array, values: Array, out: Array) -> bool:
    if not _is_well_shaped(times, values):
        return False
    terms = stack(_TERMS)
    for joint in range(values.shape[2]):
        out[0, joint] = out[1, joint] = values[0, 0, joint]
        out[2, joint] = out[3, joint] = 0.0
        for piece in range(len(times) - 1):
            span = times[piece + 1] - times[piece]
            _fill_polynomial(values, piece, joint, span, terms)
            lowest, highest = _range_of(terms)
            out[0, joint] = min(out[0, joint], lowest)
            out[1, joint] = max(out[1, joint], highest)
            for row in range(2, 4):
                _differentiate(terms, span)
                lowest, highest = _range_of(terms)
                out[row, joint] = max(out[row, joint], math.fabs(lowest), math.fabs(highest))
    return True
