"""Whether the pieces of one body lie in a box round another."""

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import IN_1D, IN_2D, IN_3D, address, entry_point
from crisp_ik.engine.rigid import add, read_transform, read_vector, relative, rotate


@entry_point(IN_3D, IN_2D, IN_1D, IN_2D, brief=True)
def has_piece_in_box(pieces: Array, their_pose: Array, box: Array, its_pose: Array) -> bool:
    """Whether every point of some piece is in the box. If in doubt, True.

    `pieces` is (pieces, points, 3). `box` is its middle and its half size. Each pose is four rows:
    three axes and an origin.
    """
    if pieces.shape[2] != 3 or their_pose.size != 12 or its_pose.size != 12 or len(box) != 6:
        return True
    outer = read_transform(address(its_pose, 0), 0)
    inner = relative(outer, read_transform(address(their_pose, 0), 0))
    for piece in range(pieces.shape[0]):
        is_inside = True
        for index in range(pieces.shape[1]):
            own = read_vector(address(pieces, 0), 3 * (piece * pieces.shape[1] + index))
            point = add(rotate(inner, own), inner[3])
            for axis in range(3):
                is_inside &= abs(point[axis] - box[axis]) <= box[3 + axis]
        if is_inside:
            return True
    return False
