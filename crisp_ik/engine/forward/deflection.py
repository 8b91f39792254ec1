"""The hybrid model's forward kinematics: how far the arm is from its fitted geometry.

Each joint has a row of `TERMS`: sag about its axis and bending across it, each under the arm's
weight and under a load at the tool; the backlash of its three drives; three for each link, for the
sag from that link's centre of mass being off its rod; then the sine and cosine of each harmonic.
"""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import sincos
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.kernel_sum import (
    EXACT,
    ROUGH,
    add_kernel_twist,
    add_rough_kernel_twist,
)
from crisp_ik.engine.forward.loads import add_load_twist, downward
from crisp_ik.engine.forward.placing import (
    AXIS,
    COSINE,
    ORIGIN,
    PLACED,
    SINE,
    joint_twist,
    place_chain,
)
from crisp_ik.engine.jit import address, compiled, inlined, keep_scalar, stack
from crisp_ik.engine.packed import (
    CENTRES,
    COMPLIANCES,
    COUPLING,
    FRAMES,
    MARKER_IN_LINK,
    MASS_SHARE,
    PHASE_RATE,
    PRISMATIC,
    TERMS,
    section,
    size,
)
from crisp_ik.engine.rigid import (
    ZERO,
    Transform,
    Vector,
    add,
    add_scaled,
    compose,
    cross,
    dot,
    from_quaternion,
    read_transform,
    read_vector,
    rotate,
    scale,
    subtract,
    unrotate,
    write_transform,
    write_vector,
)
from crisp_ik.limits import MAX_JOINTS

ARM_SAG, TOOL_SAG, ARM_BENDING, TOOL_BENDING, BACKLASH = range(5)
FIRST_OFFSET = BACKLASH + DRIVES
MAX_HARMONICS = 64
# Stack sizes
PER_JOINT_PAIRS = 2 * MAX_JOINTS
PER_DRIVE = DRIVES * MAX_JOINTS
PER_JOINT_TWISTS = 6 * MAX_JOINTS
PLACED_CHAIN = PLACED * (MAX_JOINTS + 1)


def first_harmonic(dof: int) -> int:
    """The column of `TERMS` at which the harmonics start."""
    return FIRST_OFFSET + 3 * dof


@inlined
def axis_position(packed: Array, q: Array, axis: int) -> float:
    if not size(packed, COUPLING):
        return q[axis]
    joint, multiplier, offset = read_vector(section(packed, COUPLING), 3 * axis)
    return q[int(joint)] * multiplier + offset


@inlined
def place(packed: Array, q: Array, placed: Array) -> Transform:
    """`place_chain` for a packed model."""
    frames = section(packed, FRAMES)
    prismatic = section(packed, PRISMATIC)
    if size(packed, COUPLING):
        positions = stack(MAX_JOINTS)
        for axis in range(size(packed, PRISMATIC)):
            positions[axis] = axis_position(packed, q, axis)
        q = positions
    return place_chain(size(packed, PRISMATIC), frames, prismatic, q, placed)


@inlined
def place_marker(packed: Array, link: Transform, placed: Array) -> Vector:
    """Add the marker's frame after the joints' frames, and return its origin."""
    marker = compose(link, read_transform(section(packed, MARKER_IN_LINK), 0))
    write_transform(placed, PLACED * size(packed, PRISMATIC), marker)
    return marker[3]


@inlined
def offset_torques(placed: Array, joint: int, link: int, down: Vector) -> Vector:
    """Gravity's torque about a joint for a unit of mass times offset along each axis of a link."""
    per_offset = cross(down, read_vector(placed, PLACED * joint + AXIS))
    return unrotate(read_transform(placed, PLACED * (link + 1)), per_offset)


@inlined
def fill_phases(packed: Array, q: Array, placed: Array, phases: Array) -> None:
    """Sine and cosine of each joint. A prismatic joint's travel counts as half a turn."""
    for joint in range(size(packed, PRISMATIC)):
        sine, cosine = placed[PLACED * joint + SINE], placed[PLACED * joint + COSINE]
        if section(packed, PRISMATIC)[joint]:
            sine, cosine = sincos(
                axis_position(packed, q, joint) * section(packed, PHASE_RATE)[joint]
            )
        phases[2 * joint], phases[2 * joint + 1] = sine, cosine


@inlined
def fill_moments(
    packed: Array, placed: Array, marker: Vector, down: Vector, moments: Array
) -> None:
    """Gravity's moment at each joint: of the links beyond it, then of a unit load at the marker.

    Few URDFs have true masses, so each link is a rod whose mass goes with its length.
    """
    mass = 0.0
    mass_times_centre = ZERO
    far_end = marker
    for joint in range(size(packed, PRISMATIC) - 1, -1, -1):
        origin = read_vector(placed, PLACED * joint + ORIGIN)
        share = section(packed, MASS_SHARE)[joint]
        mass += share
        mass_times_centre = add_scaled(mass_times_centre, add(origin, far_end), 0.5 * share)
        write_vector(moments, 6 * joint, cross(add_scaled(mass_times_centre, origin, -mass), down))
        write_vector(moments, 6 * joint + 3, cross(subtract(marker, origin), down))
        far_end = origin


@inlined
def split_moment(placed: Array, joint: int, moment: Vector) -> tuple[float, Vector]:
    """The part of a moment about the joint's axis, and the part across it."""
    axis = read_vector(placed, PLACED * joint + AXIS)
    torque = dot(moment, axis)
    return torque, add_scaled(moment, axis, -torque)


@inlined
def _harmonic_sum(terms: Array, count: int, sine: float, cosine: float) -> float:
    """The sum over k of a_k sin(kq) + b_k cos(kq), by Clenshaw's recurrence.

    That needs no sine or cosine beyond the first. `terms` holds a_1, b_1, a_2 and so on.
    """
    of_sines = of_sines_before = of_cosines = of_cosines_before = 0.0
    for harmonic in range(count - 1, -1, -1):
        next_of_sines = (terms[2 * harmonic] - of_sines_before) + 2.0 * cosine * of_sines
        of_sines_before = of_sines
        of_sines = next_of_sines
        next_of_cosines = (terms[2 * harmonic + 1] - of_cosines_before) + 2.0 * cosine * of_cosines
        of_cosines_before = of_cosines
        of_cosines = next_of_cosines
    return of_sines * sine + of_cosines * cosine - of_cosines_before


@compiled
def deflection(
    packed: Array, q: Array, approach: Array, placed: Array, link: Transform, detail: np.int64
) -> Transform:
    """The rigid motion, in the base frame, from the geometry's pose to the real one.

    To first order, it is the sum over the joints of each one's error times its twist, plus each
    link's bending, plus the loads' and the kernel's twists. `detail` is one of the levels in
    `kernel_sum`.
    """
    keep_scalar()
    dof = size(packed, PRISMATIC)
    width = size(packed, TERMS) // dof
    harmonics = FIRST_OFFSET + 3 * dof
    marker = place_marker(packed, link, placed)
    phases = stack(PER_JOINT_PAIRS)
    moments = stack(PER_JOINT_TWISTS)
    twist = stack(6)
    fill_phases(packed, q, placed, phases)
    down = downward(packed, placed)
    fill_moments(packed, placed, marker, down, moments)
    shift = ZERO
    turn = ZERO
    handed_on = 0.0
    for joint in range(dof):
        terms = address(section(packed, TERMS), joint * width)
        arm_torque, arm_moment = split_moment(placed, joint, read_vector(moments, 6 * joint))
        tool_torque, tool_moment = split_moment(placed, joint, read_vector(moments, 6 * joint + 3))
        error = terms[ARM_SAG] * arm_torque + terms[TOOL_SAG] * tool_torque
        play = read_vector(terms, BACKLASH)
        direction = read_vector(approach, DRIVES * joint)
        error += dot(play, direction) + handed_on
        handed_on = play[1] * direction[1] - play[2] * direction[2]
        for beyond in range(joint, dof):
            offsets = read_vector(terms, FIRST_OFFSET + 3 * beyond)
            error += dot(offsets, offset_torques(placed, joint, beyond, down))
        error += _harmonic_sum(
            address(terms, harmonics),
            (width - harmonics) // 2,
            phases[2 * joint],
            phases[2 * joint + 1],
        )
        linear, angular = joint_twist(placed, joint, section(packed, PRISMATIC)[joint], marker)
        bend = add_scaled(scale(arm_moment, terms[ARM_BENDING]), tool_moment, terms[TOOL_BENDING])
        lever = subtract(marker, read_vector(placed, PLACED * joint + ORIGIN))
        shift = add(add_scaled(shift, linear, error), cross(bend, lever))
        turn = add(add_scaled(turn, angular, error), bend)
    write_vector(twist, 0, shift)
    write_vector(twist, 3, turn)
    if size(packed, COMPLIANCES):
        add_load_twist(packed, placed, marker, twist)
    if detail == ROUGH:
        add_rough_kernel_twist(packed, phases, twist)
    elif detail == EXACT and size(packed, CENTRES):
        add_kernel_twist(packed, phases, twist)
    motion = from_quaternion(ZERO, read_vector(twist, 3), 2.0)
    origin = subtract(add(marker, read_vector(twist, 0)), rotate(motion, marker))
    return motion[0], motion[1], motion[2], origin
