"""Compiled forward kinematics of a packed model, corrections included."""

from collections.abc import Callable

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import PER_DRIVE, PLACED_CHAIN, deflection, place
from crisp_ik.engine.forward.kernel_sum import EXACT
from crisp_ik.engine.jit import (
    IN_1D,
    IN_2D,
    OUT_1D,
    OUT_2D,
    address,
    clear,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.engine.packed import section, size
from crisp_ik.engine.rigid import (
    Transform,
    compose,
    read_transform,
    to_quaternion,
    write_transform,
    write_vector,
)
from crisp_ik.poses import LARGEST_VALUE, from_columns, to_columns

Predictor = Callable[[Array, Array], bool]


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


def predict(model: Packed, joints: Array, approach: Array, loads: Array | None = None) -> Array:
    """The link's poses in the target frame, (n, 4, 4). Each row may have `loads` of its own."""
    joints = shaped(joints, (None, model.dof), "joints")
    approach = model.approach(approach, len(joints))
    columns = np.empty((len(joints), 12))
    _predict_rows(*model.under(loads, len(joints)), joints, approach, columns)
    return from_columns(columns)


def single_predictor(model: Packed) -> Predictor:
    """The quickest way to one pose: it takes the joints and seven floats to fill.

    False, or a TypeError, leaves the joints to Python to convert or explain.
    """
    return model.bound(_predict_one.compiled)


@inlined
def real_pose(model: Array, q: Array, approach: Array) -> Transform:
    """The link in the base frame, corrections included."""
    placed = stack(PLACED_CHAIN)
    pose = place(model, q, placed)
    if size(model, keys.TERMS):
        return compose(deflection(model, q, approach, placed, pose, EXACT), pose)
    return pose


@entry_point(IN_1D, IN_2D, IN_2D, IN_2D, OUT_2D)
def _predict_rows(
    packed: Array, loads: Array, joints: Array, approaches: Array, out: Array
) -> None:
    model = address(packed, 0)
    base_in_frame = read_transform(section(model, keys.BASE_IN_FRAME), 0)
    for row in range(len(joints)):
        keys.take_loads(model, loads, row)
        pose = real_pose(model, address(joints[row], 0), address(approaches[row], 0))
        write_transform(out[row], 0, compose(base_in_frame, pose))


@entry_point(OUT_1D, OUT_1D, OUT_1D, brief=True)
def _predict_one(packed: Array, joints: Array, out: Array) -> bool:
    model = address(packed, 0)
    approach = stack(PER_DRIVE)
    valid = len(out) == 7
    for value in joints:
        valid &= abs(value) < LARGEST_VALUE
    if not valid or len(joints) != keys.joint_count(model):
        return False
    clear(approach, DRIVES * size(model, keys.PRISMATIC) * (size(model, keys.TERMS) > 0))
    base_in_frame = read_transform(section(model, keys.BASE_IN_FRAME), 0)
    pose = compose(base_in_frame, real_pose(model, address(joints, 0), approach))
    write_vector(out, 0, pose[3])
    out[3], out[4], out[5], out[6] = to_quaternion(pose)
    return True
