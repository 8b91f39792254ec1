"""Compiled kernel rows: the weighted sums over centres that both methods predict with."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import exp_minus, rough_exp_minus
from crisp_ik.engine.jit import address, as_singles, compiled, inlined, stack
from crisp_ik.engine.packed import (
    CENTRES,
    KERNEL_KIND,
    KERNEL_SCALE,
    ROUGH_KERNEL,
    WEIGHTS,
    Sections,
    section,
    size,
)
from crisp_ik.limits import MAX_JOINTS

KERNELS = ("gaussian", "laplacian", "linear")
_LAPLACIAN = KERNELS.index("laplacian")
_LINEAR = KERNELS.index("linear")
# crisp's outputs: alpha-weighted sums of one, the URDF's poses, the measured poses, and the joints.
MASS = 0
URDF_POSE = 1
MEASURED_POSE = 13
MEAN_JOINTS = 25
# Centres are taken this many at a time, so that the row stays in the first-level cache.
BLOCK = 512
MAX_ANCHORS = BLOCK
# How a hybrid model's kernel is taken. ROUGH is for a model that has a `ROUGH_KERNEL`.
NO_KERNEL, ROUGH, EXACT = (np.int64(level) for level in range(3))
_VECTOR = 16  # single-precision floats
# With weights that add up to more, single precision could be off by over ROUGH_ERROR.
_MOST_ROUGH_WEIGHT = 10.0
ROUGH_ERROR = 1e-6  # m


def kernel_sections(
    kind: str, scale: Array, centres: Array, weights: Array, rough: bool = False
) -> Sections:
    """For scaled centres (m, features) and weights (m, outputs).

    Features scaled by zero are left out, and centres of no weight fill up the last vector.
    """
    centres, weights = (
        np.pad(each, ((0, -len(each) % _VECTOR), (0, 0))).T
        for each in (centres[:, scale != 0], weights)
    )
    sections: Sections = {
        KERNEL_KIND: KERNELS.index(kind),
        KERNEL_SCALE: scale,
        CENTRES: centres,
        WEIGHTS: weights,
    }
    if rough and np.abs(weights).sum(axis=1).max() < _MOST_ROUGH_WEIGHT:
        sections[ROUGH_KERNEL] = np.append(centres, weights).astype(np.float32).view(np.float64)
    return sections


@inlined
def squared_distances(
    features: Array, dimensions: int, centres: Array, stride: int, count: int, row: Array
) -> None:
    """From `features` to `count` centres, stored one dimension after another."""
    x = centres
    a = features[0]
    for i in range(count):
        row[i] = (x[i] - a) * (x[i] - a)
    # Three dimensions a pass, since reading and writing the row costs as much as the sums.
    for d in range(1, dimensions - 2, 3):
        x, y = address(centres, d * stride), address(centres, (d + 1) * stride)
        z = address(y, stride)
        (a, b, c) = (features[d], features[d + 1], features[d + 2])
        for i in range(count):
            row[i] += (x[i] - a) * (x[i] - a) + (y[i] - b) * (y[i] - b) + (z[i] - c) * (z[i] - c)
    for d in range(dimensions - (dimensions - 1) % 3, dimensions):
        x = address(centres, d * stride)
        a = features[d]
        for i in range(count):
            row[i] += (x[i] - a) * (x[i] - a)


@inlined
def inner(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@inlined
def _scale(packed: Array, features: Array, scaled: Array) -> int:
    """Returns how many features count."""
    dimensions = 0
    scales = section(packed, KERNEL_SCALE)
    for d in range(size(packed, KERNEL_SCALE)):
        scaled[dimensions] = features[d] * scales[d]
        dimensions += scales[d] != 0.0
    return dimensions


@inlined
def _add_three(weights: Array, stride: int, row: Array, count: int, sums: Array) -> None:
    """Three outputs in one pass."""
    second = address(weights, stride)
    third = address(weights, 2 * stride)
    x = y = z = 0.0
    for i in range(count):
        x, y, z = x + weights[i] * row[i], y + second[i] * row[i], z + third[i] * row[i]
    sums[0], sums[1], sums[2] = sums[0] + x, sums[1] + y, sums[2] + z


@compiled
def add_kernel_sum(packed: Array, features: Array, sums: Array) -> None:
    """Add a crisp model's k(features)^T WEIGHTS to `sums`. Overwrites `features`."""
    dimensions = _scale(packed, features, features)
    kind = section(packed, KERNEL_KIND)[0]
    total = size(packed, CENTRES) // dimensions
    row = stack(BLOCK)
    outputs = size(packed, WEIGHTS) // total
    for start in range(0, total, BLOCK):
        count = min(BLOCK, total - start)
        centres = address(section(packed, CENTRES), start)
        if kind == _LINEAR:
            for i in range(count):
                row[i] = 1.0
                for d in range(dimensions):
                    row[i] += features[d] * centres[d * total + i]
        else:
            squared_distances(features, dimensions, centres, total, count, row)
            if kind == _LAPLACIAN:
                for i in range(count):
                    row[i] = math.sqrt(row[i])
            for i in range(count):
                row[i] = exp_minus(row[i])
        weights = address(section(packed, WEIGHTS), start)
        for output in range(0, outputs - 2, 3):
            _add_three(address(weights, output * total), total, row, count, address(sums, output))
        for output in range(outputs - outputs % 3, outputs):
            sums[output] += inner(address(weights, output * total), row, count)


def _twist_adder(exp: Callable[[Any], Any], zero: Any) -> Callable[..., None]:
    """A hybrid model's sum, in the precision of `exp` and `zero`.

    One pass takes the exponentials and all the outputs, so that the weights load while it computes.
    """

    @inlined
    def add(packed: Array, scaled: Array, dimensions: int, kernel: Any, twist: Array) -> None:
        centres, weights, row = kernel
        total = size(packed, CENTRES) // dimensions
        # A model of positions has no weights for the turn. Those of the shift stand in, unused.
        turns = size(packed, WEIGHTS) == 6 * total
        x = y = z = u = v = w = zero
        for start in range(0, total, BLOCK):
            count = min(BLOCK, total - start)
            shift = address(weights, start)
            turn = address(shift, 3 * total * turns)
            squared_distances(scaled, dimensions, address(centres, start), total, count, row)
            for i in range(count):
                k = exp(row[i])
                j = total + i
                h = 2 * total + i
                x, y, z = x + k * shift[i], y + k * shift[j], z + k * shift[h]
                u, v, w = u + k * turn[i], v + k * turn[j], w + k * turn[h]
        twist[0], twist[1], twist[2] = twist[0] + x, twist[1] + y, twist[2] + z
        if turns:
            twist[3], twist[4], twist[5] = twist[3] + u, twist[4] + v, twist[5] + w

    return add


_add_exactly = _twist_adder(exp_minus, 0.0)
_add_roughly = _twist_adder(rough_exp_minus, np.float32(0))


@compiled
def add_kernel_twist(packed: Array, phases: Array, twist: Array) -> None:
    """Add what a hybrid model's kernel says to `twist`. Overwrites `phases`."""
    kernel = section(packed, CENTRES), section(packed, WEIGHTS), stack(BLOCK)
    _add_exactly(packed, phases, _scale(packed, phases, phases), kernel, twist)


@compiled
def add_rough_kernel_twist(packed: Array, phases: Array, twist: Array) -> None:
    """The same in single precision: under half the time, and good enough to aim by."""
    centres = as_singles(section(packed, ROUGH_KERNEL))
    scaled = as_singles(stack(MAX_JOINTS))
    kernel = centres, address(centres, size(packed, CENTRES)), as_singles(stack(BLOCK))
    _add_roughly(packed, scaled, _scale(packed, phases, scaled), kernel, twist)
