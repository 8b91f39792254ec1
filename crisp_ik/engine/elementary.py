"""Sine, cosine, arc tangent and exp as plain arithmetic, so that they inline and vectorise.

Each is a polynomial on a reduced range, good to about 1e-15.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import inlined, power_of_two


def _fitted(function: Callable[[Array], Array], degree: int, *domain: float) -> Array:
    """Coefficients, lowest first. They need fewer terms than a Taylor series."""
    return Chebyshev.interpolate(function, degree, domain).convert(kind=Polynomial).coef


_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_EXP = tuple(_fitted(np.exp2, 10, -0.5, 0.5))
_ROUGH_EXP = tuple(_fitted(np.exp2, 5, -0.5, 0.5).astype(np.float32))
_EIGHTH = math.tan(math.pi / 8)
_ARCTAN = tuple(_fitted(lambda u: np.arctan(np.sqrt(u)) / np.sqrt(u), 9, 0, _EIGHTH**2))
_LOG2_E = 1 / math.log(2)


@inlined
def _quartic(c: tuple[float, ...], first: int, x: float) -> float:
    # Pairs of terms do not wait for each other, unlike the steps of Horner's rule.
    square = x * x
    high = c[first + 2] + c[first + 3] * x + c[first + 4] * square
    return c[first] + c[first + 1] * x + high * square


@inlined
def sincos(angle: float) -> tuple[float, float]:
    """Sine and cosine of an angle in radians, by their Taylor series within a quarter turn."""
    half_turns = np.rint(angle * (1 / math.pi))
    x = angle - half_turns * math.pi
    parity = abs(half_turns - 2.0 * np.rint(0.5 * half_turns))
    sign = 1.0 - 2.0 * parity
    u = x * x
    u5 = (u * u) * (u * u) * u
    sine = x * (_quartic(_SIN, 0, u) + u5 * _quartic(_SIN, 5, u))
    cosine = _quartic(_COS, 0, u) + u5 * (_quartic(_COS, 5, u) + u5 * _COS[10])
    return sign * sine, sign * cosine


@inlined
def arctan2(sine: float, cosine: float) -> float:
    """As `math.atan2`, for arguments that are not both zero.

    The angle is folded into the first octant. In its upper half, arctan t is
    pi / 4 + arctan((t - 1) / (t + 1)), so the series is only needed up to an eighth of pi.
    """
    small = min(abs(sine), abs(cosine))
    large = max(abs(sine), abs(cosine))
    is_upper_half = small > _EIGHTH * large
    numerator = small - large if is_upper_half else small
    denominator = small + large if is_upper_half else large
    x = numerator / denominator
    u = x * x
    u5 = (u * u) * (u * u) * u
    angle = x * (_quartic(_ARCTAN, 0, u) + u5 * _quartic(_ARCTAN, 5, u))
    if is_upper_half:
        angle += math.pi / 4
    if abs(sine) > abs(cosine):
        angle = math.pi / 2 - angle
    if cosine < 0:
        angle = math.pi - angle
    return math.copysign(angle, sine)


@inlined
def exp_minus(value: float) -> float:
    """exp(-value) for value >= 0. It bottoms out near 1e-87, clear of slow subnormals."""
    x = -_LOG2_E * (value if value < 200.0 else 200.0)
    doublings = np.rint(x)
    r = x - doublings
    u = r * r
    c = _EXP
    # Horner's rule, on the even and the odd powers side by side.
    even = c[0] + u * (c[2] + u * (c[4] + u * (c[6] + u * (c[8] + u * c[10]))))
    odd = c[1] + u * (c[3] + u * (c[5] + u * (c[7] + u * c[9])))
    return (even + r * odd) * power_of_two(doublings)


@inlined
def rough_exp_minus(value: np.float32) -> np.float32:
    """`exp_minus` in single precision, good to 2e-7. It bottoms out near 1e-13."""
    x = np.float32(-_LOG2_E) * (value if value < np.float32(30) else np.float32(30))
    doublings = np.rint(x)
    c = _ROUGH_EXP
    r = x - doublings
    series = c[0] + r * (c[1] + r * (c[2] + r * (c[3] + r * (c[4] + r * c[5]))))
    return series * power_of_two(doublings)
