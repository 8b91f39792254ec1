"""Compiled forward kinematics of a packed model, corrections included."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.deflection import PLACED_CHAIN, deflection, place
from crisp_ik.engine.jit import IN_1D, IN_2D, OUT_2D, address, entry_point, stack
from crisp_ik.engine.packed import section, size
from crisp_ik.engine.rigid import compose, read_transform, write_transform
from crisp_ik.poses import from_columns, to_columns


def geometry_sections(chain: Chain, base_in_frame: Array, marker_in_link: Array) -> keys.Sections:
    """The sections that place a link, given the chain that ends at the measured point."""
    return {
        keys.FRAMES: to_columns(chain.extended(np.linalg.inv(marker_in_link)).frames),
        keys.PRISMATIC: chain.prismatic,
        keys.COUPLING: chain.coupling,
        keys.PERIODIC: chain.periodic,
        keys.LENGTH: chain.length,
        keys.BASE_IN_FRAME: to_columns(base_in_frame),
        keys.MARKER_IN_LINK: to_columns(marker_in_link),
    }


def predict(model: Packed, joints: Array, approach: Array) -> Array:
    """The link's poses in the target frame, (n, 4, 4)."""
    joints = shaped(joints, (None, model.dof), "joints")
    approach = model.approach(approach, len(joints))
    columns = np.empty((len(joints), 12))
    _predict_rows(model.array, joints, approach, columns)
    return from_columns(columns)


@entry_point(IN_1D, IN_2D, IN_2D, OUT_2D)
def _predict_rows(packed: Array, joints: Array, approaches: Array, out: Array) -> None:
    model, placed = address(packed, 0), stack(PLACED_CHAIN)
    base_in_frame = read_transform(section(model, keys.BASE_IN_FRAME), 0)
    for row in range(len(joints)):
        q = address(joints[row], 0)
        pose = place(model, q, placed)
        if size(model, keys.TERMS):
            pose = compose(
                deflection(model, q, address(approaches[row], 0), placed, pose, True), pose
            )
        write_transform(out[row], 0, compose(base_in_frame, pose))
