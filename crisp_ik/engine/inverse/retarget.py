"""The crisp estimator at query time: one kernel row turns a real target into the URDF's."""

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.forward.kernel_sum import (
    MASS,
    MEAN_JOINTS,
    MEASURED_POSE,
    URDF_POSE,
    add_kernel_sum,
)
from crisp_ik.engine.jit import clear, compiled, inlined, stack
from crisp_ik.engine.packed import joint_count, section, size
from crisp_ik.engine.rigid import (
    IDENTITY,
    Transform,
    add_scaled,
    compose,
    cross,
    dot,
    norm,
    read_transform,
    read_vector,
    relative,
    scale,
    subtract,
    turn_between,
    write_transform,
    write_vector,
)
from crisp_ik.limits import MAX_JOINTS

_MOST_OUTPUTS = MEAN_JOINTS + MAX_JOINTS
_LEAST_MASS = 1e-3


@inlined
def _determinant(t: Transform) -> float:
    return dot(t[0], cross(t[1], t[2]))


@inlined
def _nearest_rigid(mean: Transform) -> Transform:
    """Newton's iteration for the polar decomposition: the chordal mean of the rotations."""
    x, y, z, origin = mean
    for _ in range(12):
        half_inverse = 0.5 / _determinant((x, y, z, origin))
        x, y, z = (
            add_scaled(scale(x, 0.5), cross(y, z), half_inverse),
            add_scaled(scale(y, 0.5), cross(z, x), half_inverse),
            add_scaled(scale(z, 0.5), cross(x, y), half_inverse),
        )
        if abs(dot(x, x) + dot(y, y) + dot(z, z) - 3.0) < 1e-14:
            break
    return x, y, z, origin


@compiled
def retarget(packed: Array, target: Transform, typical_joints: Array) -> tuple[Transform, bool]:
    """The pose that the URDF must reach, and whether the samples support that answer.

    Also fills in the alpha-weighted mean of the samples' joints.
    """
    dof = joint_count(packed)
    trust = section(packed, keys.TRUST)
    marker_in_link = read_transform(section(packed, keys.MARKER_IN_LINK), 0)
    asked = compose(target, marker_in_link)
    features = stack(12)
    sums = stack(_MOST_OUTPUTS)
    oriented = size(packed, keys.KERNEL_SCALE) == 12
    if oriented:
        write_transform(features, 0, asked)
    else:
        write_vector(features, 0, asked[3])
    clear(sums, MEAN_JOINTS + dof)
    add_kernel_sum(packed, features, sums)
    for output in range(URDF_POSE, MEAN_JOINTS + dof):
        sums[output] /= sums[MASS]
    for joint in range(dof):
        typical_joints[joint] = sums[MEAN_JOINTS + joint]

    # Far from the samples the mean is still some pose, so the weights must give back the query.
    echo = read_transform(sums, MEASURED_POSE)
    answer = read_transform(sums, URDF_POSE)
    trusted = sums[MASS] > _LEAST_MASS and norm(subtract(echo[3], asked[3])) <= trust[0]
    above = subtract(asked[3], read_vector(trust, 2))
    below = subtract(read_vector(trust, 5), asked[3])
    trusted &= min(above) >= 0.0 and min(below) >= 0.0
    if oriented:
        trusted &= min(_determinant(echo), _determinant(answer)) > 0.01
        trusted &= norm(turn_between(_nearest_rigid(echo), asked)) <= trust[1]
        answer = _nearest_rigid(answer)
    else:
        answer = asked[0], asked[1], asked[2], answer[3]
    if not trusted:
        return target, False
    return compose(answer, relative(marker_in_link, IDENTITY)), True
