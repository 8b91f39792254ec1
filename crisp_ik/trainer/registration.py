"""Placing a trained model in another set-up: a moved instrument, or a new tool."""

from dataclasses import replace

from numpy.typing import ArrayLike

from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.placing import place
from crisp_ik.limits import MAX_SETUPS, require_at_most
from crisp_ik.measurements.camera_pose import WRIST_CAMERA
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.trainer.cameras import recognised


def register(
    model: Model,
    joints: ArrayLike | Measurements,
    poses: ArrayLike | None = None,
    *,
    frame: str | None = None,
    marker: str | None = None,
    time_ordered: bool = False,
) -> Model:
    """Find a moved instrument, or a marker on a new tool, from a few rows. The arm is not refitted.

    Args:
        model: A `hybrid` model.
        joints: Joint positions, (n, dof); or `Measurements` of any kind, with no `poses`.
        poses: What was measured there: poses (n, 7), or positions (n, 3). Ten rows are plenty.
        frame: A name for the instrument's new frame. By default, the model's present one.
        marker: A name for the measured point. By default, the model's present one.
        time_ordered: The rows are in the order measured.

    Returns:
        A model whose `frame` and `link` are the new ones. Those of other names are still there.

    Raises:
        InputError: If the model is not `hybrid`, a name is a link's, or the rows are too few or
            not of this arm.
    """
    contents, robot, fitted = model.contents, model.robot, model.contents.estimator
    if not isinstance(fitted, Hybrid):
        raise InputError(f"only a hybrid model can be registered; this one is {model.method}")
    rows = rows_of(model, joints, poses, time_ordered)
    require_at_most(len(contents.setups) + 1, MAX_SETUPS, "set-ups in a model")
    for name in {frame, marker} & robot.tree.links.keys():
        raise InputError(f"{name!r} is a link of the URDF, which cannot move; choose another name")
    setup = place(robot, fitted, contents.setup.marker_in_tip, rows)
    unknowns = 6 * rows.has_frame + 3 + 3 * rows.oriented + len(setup.unknowns)
    if len(rows) * sum(noise.width for noise in rows.noise) < unknowns + 3:
        raise DataError(f"{len(rows)} rows are too few to find {unknowns} unknowns of the set-up")
    links = robot.tree.links
    frame = frame or ("measurement" if model.frame in links else model.frame)
    marker = marker or ("marker" if model.link in links else model.link)
    setup = replace(setup, frame=frame if rows.has_frame else robot.base, marker=marker)
    others = (*contents.others, (setup, rows))
    return Model(replace(contents, others=others, default_index=len(others)))


def rows_of(
    model: Model,
    joints: ArrayLike | Measurements,
    poses: ArrayLike | None = None,
    time_ordered: bool = False,
) -> Measurements:
    """Checked measurements, from either way of giving them."""
    if isinstance(joints, Measurements):
        rows = joints
    elif poses is None:
        raise InputError("give the poses that were measured at these joints", argument="poses")
    else:
        rows = poses_or_points(model.robot, joints, poses, time_ordered)
    rows.require_plausible(model.robot)
    by_camera = WRIST_CAMERA in model.summary.notes
    known = not by_camera and any(_agrees(model, rows, each) for each in model.contents.setups)
    return rows if known or model.method != "hybrid" else recognised(model.robot, rows)


def _agrees(model: Model, rows: Measurements, setup: Setup) -> bool:
    chain = model.robot.chain.extended(setup.marker_in_tip)
    return isinstance(rows, Points) and is_roughly_aligned(
        chain, rows.joints, rows.in_base(setup).poses
    )
