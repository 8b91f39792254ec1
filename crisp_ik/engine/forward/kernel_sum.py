"""Compiled kernel rows: the weighted sums over centres that both methods predict with."""

import math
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
_LAPLACIAN, _LINEAR = KERNELS.index("laplacian"), KERNELS.index("linear")
# crisp's outputs: alpha-weighted sums of one, the URDF's poses, the measured poses, and the joints.
MASS, URDF_POSE, MEASURED_POSE, MEAN_JOINTS = 0, 1, 13, 25
# Centres are taken this many at a time, so that the row stays in the first-level cache.
BLOCK = 512
MAX_ANCHORS = BLOCK
# How a hybrid model's kernel is taken. ROUGH is for a model that has a `ROUGH_KERNEL`.
NO_KERNEL, ROUGH, EXACT = (np.int64(level) for level in range(3))
_VECTOR = 16  # single-precision floats
# With weights that add up to more than this, single precision could be off by over ROUGH_ERROR.
_MOST_ROUGH_WEIGHT, ROUGH_ERROR = 10.0, 1e-6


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
    x, a = centres, features[0]
    for i in range(count):
        row[i] = (x[i] - a) * (x[i] - a)
    # Three dimensions a pass, since reading and writing the row costs as much as the sums.
    for d in range(1, dimensions - 2, 3):
        x, y = address(centres, d * stride), address(centres, (d + 1) * stride)
        z, (a, b, c) = address(y, stride), (features[d], features[d + 1], features[d + 2])
        for i in range(count):
            row[i] += (x[i] - a) * (x[i] - a) + (y[i] - b) * (y[i] - b) + (z[i] - c) * (z[i] - c)
    for d in range(dimensions - (dimensions - 1) % 3, dimensions):
        x, a = address(centres, d * stride), features[d]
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
    dimensions, scales = 0, section(packed, KERNEL_SCALE)
    for d in range(size(packed, KERNEL_SCALE)):
        scaled[dimensions] = features[d] * scales[d]
        dimensions += scales[d] != 0.0
    return dimensions


@inlined
def _add_three(weights: Array, stride: int, row: Array, count: int, zero: Any, sums: Array) -> None:
    """Three outputs in one pass. `zero` has the row's precision."""
    second = address(weights, stride)
    third = address(weights, 2 * stride)
    x = zero
    y = zero
    z = zero
    for i in range(count):
        x, y, z = x + weights[i] * row[i], y + second[i] * row[i], z + third[i] * row[i]
    sums[0], sums[1], sums[2] = sums[0] + x, sums[1] + y, sums[2] + z


@compiled
def add_kernel_sum(packed: Array, features: Array, sums: Array) -> None:
    """Add k(features)^T WEIGHTS to `sums`. Overwrites `features`."""
    dimensions, kind = _scale(packed, features, features), section(packed, KERNEL_KIND)[0]
    total, row = size(packed, CENTRES) // dimensions, stack(BLOCK)
    outputs = size(packed, WEIGHTS) // total
    for start in range(0, total, BLOCK):
        count, centres = min(BLOCK, total - start), address(section(packed, CENTRES), start)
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
            _add_three(
                address(weights, output * total), total, row, count, 0.0, address(sums, output)
            )
        for output in range(outputs - outputs % 3, outputs):
            sums[output] += inner(address(weights, output * total), row, count)


@compiled
def add_rough_kernel_sum(packed: Array, features: Array, sums: Array) -> None:
    """A hybrid model's sum in single precision: a third of the time, and good enough to aim by."""
    scaled, row = as_singles(stack(MAX_JOINTS)), as_singles(stack(BLOCK))
    dimensions = _scale(packed, features, scaled)
    total = size(packed, CENTRES) // dimensions
    for start in range(0, total, BLOCK):
        count = min(BLOCK, total - start)
        centres = address(as_singles(section(packed, ROUGH_KERNEL)), start)
        squared_distances(scaled, dimensions, centres, total, count, row)
        for i in range(count):
            row[i] = rough_exp_minus(row[i])
        for output in range(0, size(packed, WEIGHTS) // total, 3):
            weights = address(centres, (dimensions + output) * total)
            _add_three(weights, total, row, count, np.float32(0), address(sums, output))
