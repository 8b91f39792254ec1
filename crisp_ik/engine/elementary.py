"""Sine, cosine and exp as plain arithmetic, so that they inline and vectorise.

All three are Taylor series on a reduced range, good to about 1e-15.
"""

import math

import numpy as np

from crisp_ik.engine.jit import inlined, power_of_two

_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_EXP = tuple(1 / math.factorial(k) for k in range(13))
_LN2 = math.log(2)


@inlined
def _quartic(c: tuple[float, ...], first: int, x: float) -> float:
    # Pairs of terms do not wait for each other, unlike the steps of Horner's rule.
    square = x * x
    high = c[first + 2] + c[first + 3] * x + c[first + 4] * square
    return c[first] + c[first + 1] * x + high * square


@inlined
def sincos(angle: float) -> tuple[float, float]:
    """Sine and cosine of an angle in radians."""
    half_turns = np.rint(angle * (1 / math.pi))
    x = angle - half_turns * math.pi
    sign = 1.0 - 2.0 * abs(half_turns - 2.0 * np.rint(0.5 * half_turns))
    u = x * x
    u5 = (u * u) * (u * u) * u
    sine = x * (_quartic(_SIN, 0, u) + u5 * _quartic(_SIN, 5, u))
    cosine = _quartic(_COS, 0, u) + u5 * (_quartic(_COS, 5, u) + u5 * _COS[10])
    return sign * sine, sign * cosine


@inlined
def exp_minus(value: float) -> float:
    """exp(-value) for value >= 0. It bottoms out near 1e-87, clear of slow subnormals."""
    x = -value if value < 200.0 else -200.0
    doublings = np.rint(x * (1 / _LN2))
    r = x - doublings * _LN2
    r5 = (r * r) * (r * r) * r
    tail = _quartic(_EXP, 5, r) + r5 * (_EXP[10] + r * (_EXP[11] + r * _EXP[12]))
    return (_quartic(_EXP, 0, r) + r5 * tail) * power_of_two(np.int32(doublings))
