"""Taking the turn of a chain's last joint out of a target."""

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import sincos
from crisp_ik.engine.inverse.goal import checked_pose
from crisp_ik.engine.jit import BOOL, FLOAT, IN_1D, OUT_1D, address, entry_point
from crisp_ik.engine.rigid import (
    IDENTITY,
    add_scaled,
    compose,
    read_transform,
    relative,
    scale,
    to_quaternion,
    write_vector,
)


@entry_point(OUT_1D, IN_1D, BOOL, FLOAT, OUT_1D, brief=True)
def turn_back(link_in_joint: Array, pose: Array, is_matrix: bool, angle: float, out: Array) -> bool:
    """Fill `out` with the pose that the link would have with the joint at zero, not at `angle`.

    `link_in_joint` is twelve numbers, as `to_columns` gives them. False leaves the arguments to
    Python to explain.
    """
    target, valid = checked_pose(pose, is_matrix)
    if not valid or len(link_in_joint) != 12 or len(out) != 7:
        return False
    link = read_transform(address(link_in_joint, 0), 0)
    x, y, z, origin = compose(target, relative(link, IDENTITY))
    sine, cosine = sincos(-angle)
    turned_x = add_scaled(scale(x, cosine), y, sine)
    turned_y = add_scaled(scale(y, cosine), x, -sine)
    at_zero = compose((turned_x, turned_y, z, origin), link)
    write_vector(out, 0, at_zero[3])
    out[3], out[4], out[5], out[6] = to_quaternion(at_zero)
    return True
