"""Compiled kernel rows: the weighted sums over centres that both methods predict with."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import exp_minus
from crisp_ik.engine.jit import address, clear, compiled, inlined, stack
from crisp_ik.engine.packed import CENTRES, KERNEL_KIND, KERNEL_SCALE, WEIGHTS, section, size

KERNELS = ("gaussian", "laplacian", "linear")
_LAPLACIAN, _LINEAR = KERNELS.index("laplacian"), KERNELS.index("linear")
# crisp's outputs: alpha-weighted sums of one, the URDF's poses, the measured poses, and the joints.
MASS, URDF_POSE, MEASURED_POSE, MEAN_JOINTS = 0, 1, 13, 25
# Centres are taken this many at a time, so that the row stays in the first-level cache.
BLOCK = 512
MAX_ANCHORS = BLOCK


@inlined
def squared_distances(
    features: Array, dimensions: int, centres: Array, stride: int, count: int, row: Array
) -> None:
    """From `features` to `count` centres, stored one dimension after another."""
    clear(row, count)
    for d in range(0, dimensions - 1, 2):
        first, second = address(centres, d * stride), address(centres, (d + 1) * stride)
        a, b = features[d], features[d + 1]
        for i in range(count):
            row[i] += (first[i] - a) * (first[i] - a) + (second[i] - b) * (second[i] - b)
    if dimensions % 2:
        last, a = address(centres, (dimensions - 1) * stride), features[dimensions - 1]
        for i in range(count):
            row[i] += (last[i] - a) * (last[i] - a)


@inlined
def inner(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@compiled
def add_kernel_sum(packed: Array, features: Array, sums: Array) -> None:
    """Add k(features)^T WEIGHTS to `sums`. Overwrites `features`.

    Reading the centres is what takes the time, so those of features scaled by zero are left out.
    """
    dimensions, kind = 0, section(packed, KERNEL_KIND)[0]
    for d in range(size(packed, KERNEL_SCALE)):
        if section(packed, KERNEL_SCALE)[d] != 0.0:
            features[dimensions] = features[d] * section(packed, KERNEL_SCALE)[d]
            dimensions += 1
    total = size(packed, CENTRES) // dimensions
    row = stack(BLOCK)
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
        for output in range(size(packed, WEIGHTS) // total):
            weights = address(section(packed, WEIGHTS), output * total + start)
            sums[output] += inner(weights, row, count)
