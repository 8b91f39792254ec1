"""Vectors and rigid transforms as tuples, which compiled code keeps in registers.

A transform is its three axes and its origin. In an array it is those twelve numbers in order.
"""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import inlined

Vector = tuple[float, float, float]
Transform = tuple[Vector, Vector, Vector, Vector]

ZERO = (0.0, 0.0, 0.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), ZERO)


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    x = a[1] * b[2] - a[2] * b[1]
    y = a[2] * b[0] - a[0] * b[2]
    z = a[0] * b[1] - a[1] * b[0]
    return x, y, z


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def read_vector(values: Array, at: int) -> Vector:
    return values[at], values[at + 1], values[at + 2]


@inlined
def write_vector(values: Array, at: int, a: Vector) -> None:
    values[at], values[at + 1], values[at + 2] = a


@inlined
def read_transform(values: Array, at: int) -> Transform:
    x, y = read_vector(values, at), read_vector(values, at + 3)
    return x, y, read_vector(values, at + 6), read_vector(values, at + 9)


@inlined
def write_transform(values: Array, at: int, t: Transform) -> None:
    write_vector(values, at, t[0])
    write_vector(values, at + 3, t[1])
    write_vector(values, at + 6, t[2])
    write_vector(values, at + 9, t[3])


@inlined
def rotate(t: Transform, a: Vector) -> Vector:
    return add_scaled(add_scaled(scale(t[0], a[0]), t[1], a[1]), t[2], a[2])


@inlined
def unrotate(t: Transform, a: Vector) -> Vector:
    return dot(t[0], a), dot(t[1], a), dot(t[2], a)


@inlined
def compose(a: Transform, b: Transform) -> Transform:
    return rotate(a, b[0]), rotate(a, b[1]), rotate(a, b[2]), add(a[3], rotate(a, b[3]))


@inlined
def relative(a: Transform, b: Transform) -> Transform:
    """The inverse of `a`, composed with `b`."""
    offset = unrotate(a, subtract(b[3], a[3]))
    return unrotate(a, b[0]), unrotate(a, b[1]), unrotate(a, b[2]), offset


@inlined
def from_quaternion(origin: Vector, v: Vector, w: float) -> Transform:
    """The transform of a position and a quaternion (v, w) of any non-zero length."""
    x, y, z = v
    s = 2.0 / (dot(v, v) + w * w)
    xx, yy, zz = x * x, y * y, z * z
    xy, xz, yz = x * y, x * z, y * z
    xw, yw, zw = x * w, y * w, z * w
    x_axis = 1.0 - s * (yy + zz), s * (xy + zw), s * (xz - yw)
    y_axis = s * (xy - zw), 1.0 - s * (xx + zz), s * (yz + xw)
    z_axis = s * (xz + yw), s * (yz - xw), 1.0 - s * (xx + yy)
    return x_axis, y_axis, z_axis, origin


@inlined
def to_quaternion(t: Transform) -> tuple[float, float, float, float]:
    """As (x, y, z, w), with w >= 0. Shepperd's method builds it from its largest part."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz), _ = t
    trace = xx + yy + zz
    if trace >= max(xx, yy, zz):
        x, y, z, w = yz - zy, zx - xz, xy - yx, 1.0 + trace
    elif xx >= max(yy, zz):
        x, y, z, w = 1.0 - trace + 2.0 * xx, xy + yx, xz + zx, yz - zy
    elif yy >= zz:
        x, y, z, w = xy + yx, 1.0 - trace + 2.0 * yy, yz + zy, zx - xz
    else:
        x, y, z, w = xz + zx, yz + zy, 1.0 - trace + 2.0 * zz, xy - yx
    factor = (-1.0 if w < 0 else 1.0) / math.sqrt(x * x + y * y + z * z + w * w)
    return x * factor, y * factor, z * factor, w * factor


@inlined
def turn_between(start: Transform, end: Transform) -> Vector:
    """Axis times 2 sin(angle / 2) of the rotation from `start` to `end`.

    That is the rotation vector for small angles, and needs no arc tangent for large ones.
    """
    twice_sine = add(add(cross(start[0], end[0]), cross(start[1], end[1])), cross(start[2], end[2]))
    trace = dot(start[0], end[0]) + dot(start[1], end[1]) + dot(start[2], end[2])
    if trace > -0.999999:
        return scale(twice_sine, 1.0 / math.sqrt(1.0 + trace))
    # At half a turn the sine vanishes, but each axis plus its image lies along the rotation axis.
    first, second = add(start[0], end[0]), add(start[1], end[1])
    third = add(start[2], end[2])
    axis = third
    if dot(first, first) > 1.0:
        axis = first
    elif dot(second, second) > 1.0:
        axis = second
    return scale(axis, 2.0 / norm(axis))


@inlined
def angle_of_chord(chord: float) -> float:
    """The angle whose 2 sin(angle / 2) is `chord`."""
    return chord if chord < 1e-4 else 2.0 * math.asin(min(1.0, 0.5 * chord))
