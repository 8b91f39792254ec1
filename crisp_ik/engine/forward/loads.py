"""How known loads bend an arm. Each joint gives way about its own axis, and across it.

`LOADS` starts with the direction of gravity. Then each kind of load has four numbers for each
axis: the mass that its link carries, and that mass times its centre, in the frame that follows the
link. `COMPLIANCES` has three numbers for each kind and axis, in rad/Nm about the axis's x, y and z.
A sliding joint's last one is in m/N along it.
"""

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.forward.placing import PLACED
from crisp_ik.engine.jit import address, clear, compiled, inlined, keep_scalar, stack
from crisp_ik.engine.packed import section, size
from crisp_ik.engine.rigid import (
    ZERO,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    read_transform,
    read_vector,
    rotate,
    scale,
    subtract,
    unrotate,
    write_vector,
)
from crisp_ik.limits import MAX_JOINTS

KINDS_OF_LOAD = 3
PAYLOAD, LINK_WEIGHTS, END_WEIGHTS = range(KINDS_OF_LOAD)
FIRST_MASS = 3  # its place in `LOADS`
GRAVITY = 9.81  # m/s²
_PER_JOINT_VECTORS = 3 * MAX_JOINTS


def load_count(kinds: int, axes: int) -> int:
    """How many numbers `LOADS` has."""
    return FIRST_MASS + 4 * kinds * axes


@inlined
def first_loaded(packed: Array) -> int:
    """Axes before this one lead up the robot's tree, so the rest of the chain is not on them."""
    return int(section(packed, keys.FIRST_LOADED)[0])


@inlined
def downward(packed: Array, placed: Array) -> Vector:
    """The direction of gravity in the base frame. A base that moves has it in the topmost link."""
    given = read_vector(section(packed, keys.LOADS), 0)
    if not first_loaded(packed):
        return given
    return rotate(read_transform(placed, PLACED * first_loaded(packed)), given)


@inlined
def _fill_torques(packed: Array, placed: Array, kind: int, torques: Array) -> None:
    """Of one kind of load, about each joint's own axes. Along a slide it is a force."""
    axes = size(packed, keys.PRISMATIC)
    loads = address(section(packed, keys.LOADS), FIRST_MASS + 4 * kind * axes)
    gravity = scale(downward(packed, placed), GRAVITY)
    mass = 0.0
    mass_times_centre = ZERO
    for joint in range(axes - 1, -1, -1):
        own_mass = loads[4 * joint]
        offset = read_vector(loads, 4 * joint + 1)
        if own_mass or dot(offset, offset):  # A payload is on the last link alone.
            carrier = read_transform(placed, PLACED * (joint + 1))
            mass += own_mass
            own = add_scaled(rotate(carrier, offset), carrier[3], own_mass)
            mass_times_centre = add(mass_times_centre, own)
        frame = read_transform(placed, PLACED * joint)
        x, y, z = unrotate(frame, cross(add_scaled(mass_times_centre, frame[3], -mass), gravity))
        if section(packed, keys.PRISMATIC)[joint]:
            z = mass * dot(gravity, frame[2])
        write_vector(torques, 3 * joint, (x, y, z))


@compiled
def add_load_twist(packed: Array, placed: Array, marker: Vector, twist: Array) -> None:
    """Add the marker's shift and turn under all loads."""
    keep_scalar()
    axes = size(packed, keys.PRISMATIC)
    torques = stack(_PER_JOINT_VECTORS)
    bends = stack(_PER_JOINT_VECTORS)
    clear(bends, 3 * axes)
    for kind in range(int(section(packed, keys.KINDS_IN_USE)[0])):
        _fill_torques(packed, placed, kind, torques)
        compliances = address(section(packed, keys.COMPLIANCES), 3 * kind * axes)
        for at in range(3 * axes):
            bends[at] += compliances[at] * torques[at]
    shift = read_vector(twist, 0)
    turn = read_vector(twist, 3)
    for joint in range(first_loaded(packed), axes):
        frame = read_transform(placed, PLACED * joint)
        x, y, z = read_vector(bends, 3 * joint)
        if section(packed, keys.PRISMATIC)[joint]:
            shift = add_scaled(shift, frame[2], z)
            z = 0.0
        bend = rotate(frame, (x, y, z))
        shift = add(shift, cross(bend, subtract(marker, frame[3])))
        turn = add(turn, bend)
    write_vector(twist, 0, shift)
    write_vector(twist, 3, turn)


@compiled
def fill_compliance_columns(packed: Array, placed: Array, columns: Array, count: int) -> None:
    """The last of `columns`, (6, count), from those of the chain's frames at its start.

    A compliance turns a joint's frame by the torque on it.
    """
    axes = size(packed, keys.PRISMATIC)
    first = count - size(packed, keys.COMPLIANCES)
    torques = stack(_PER_JOINT_VECTORS)
    for kind in range(size(packed, keys.COMPLIANCES) // (3 * axes)):
        _fill_torques(packed, placed, kind, torques)
        for joint in range(axes):
            for axis in range(3):
                slides = axis == 2 and section(packed, keys.PRISMATIC)[joint]
                of_the_frame = 6 * joint + (2 if slides else 3 + axis)
                torque = torques[3 * joint + axis] * (joint >= first_loaded(packed))
                column = first + 3 * (kind * axes + joint) + axis
                for row in range(6):
                    columns[row * count + column] = torque * columns[row * count + of_the_frame]
