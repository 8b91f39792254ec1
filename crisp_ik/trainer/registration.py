"""Placing a trained model in another set-up: a moved instrument, or a new tool."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.placing import Placer
from crisp_ik.limits import MAX_SETUPS, require_at_most
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.trainer.cameras import WRIST_CAMERA, is_a_cameras, recognised, with_known_lens


def register(
    model: Model,
    joints: ArrayLike | Measurements,
    poses: ArrayLike | None = None,
    *,
    frame: str | None = None,
    marker: str | None = None,
    time_ordered: bool = False,
    refit: bool = False,
    keep_marker: bool = False,
) -> Model:
    """Find a moved instrument, or a marker on a new tool, from a few rows.

    The marker stays where it was, unless the rows clearly show it elsewhere. Rows that name a link
    of the URDF, as touches do, place that link, and so always refit the arm.

    Args:
        model: A `hybrid` model.
        joints: Joint positions, (n, dof); or `Measurements` of any kind, with no `poses`.
        poses: What was measured there: poses (n, 7), or positions (n, 3). Ten rows are plenty.
        frame: A name for the instrument's new frame. By default, the model's present one.
        marker: A name for the measured point. By default, the model's present one.
        time_ordered: The rows are in the order measured.
        refit: Add the rows as a set-up, and fit the whole arm again on all its set-ups. That also
            teaches it postures that it had not seen.
        keep_marker: The marker has not moved, whatever the rows seem to say.

    Returns:
        A model whose `frame` and `link` are the new ones. Those of other names are still there.

    Raises:
        InputError: If the model is not `hybrid`, a name is a link's, or the rows are too few or
            not of this arm.
    """
    contents = model.contents
    links = model.robot.tree.links
    if model.method != "hybrid":
        raise InputError(f"only a hybrid model can be registered; this one is {model.method}")
    rows = rows_of(model, joints, poses, time_ordered)
    require_at_most(len(contents.setups) + 1, MAX_SETUPS, "set-ups in a model")
    taken = [name for name in (frame, marker) if name in links]
    if taken:
        raise InputError(
            f"{taken[0]!r} is a link of the URDF, which cannot move; choose another name"
        )
    if rows.frame in links or rows.marker in links:
        return refitted(model, [rows], keep_marker)

    rows = with_known_lens(model, rows)
    setup = placed(model, rows, keep_marker)
    frame = frame or rows.frame or ("measurement" if model.frame in links else model.frame)
    # A camera's place is only ever moved by that camera's rows.
    is_another_thing = is_a_cameras(contents.rows[contents.default_index]) and not is_a_cameras(
        rows
    )
    needs_a_name = model.link in links or is_another_thing
    marker = marker or rows.marker or ("marker" if needs_a_name else model.link)
    setup = replace(setup, frame=frame if rows.has_frame else model.robot.base, marker=marker)
    others = (*contents.others, (setup, rows))
    moved = Model(replace(contents, others=others, default_index=len(others)))
    return refitted(moved, []) if refit else moved


def placed(model: Model, rows: Measurements, keep_marker: bool) -> Setup:
    """The set-up of some rows, with the arm as the model has it."""
    contents = model.contents
    arm = model.contents.estimator
    assert isinstance(arm, Hybrid)
    unknowns = 6 * rows.has_frame + (0 if keep_marker else 3 + 3 * rows.oriented)
    unknowns += len(rows.first_guess(model.robot.chain.forward(rows.joints))[0])
    if len(rows) * sum(noise.width for noise in rows.noise) < unknowns + 3:
        raise DataError(f"{len(rows)} rows are too few to find {unknowns} unknowns of the set-up")
    before = {setup.marker: setup for setup in contents.setups}.get(
        rows.marker or "", contents.default
    )
    return Placer(model.robot, arm, contents.end, rows).place(before, keep_marker)


def refitted(model: Model, added: list[Measurements], keep_marker: bool = False) -> Model:
    """A model trained anew on all its set-ups, and on `added`, whose names are the model's.

    Unless `keep_marker`, a tool that those rows touch with is taken to be a new one.
    """
    from crisp_ik.trainer.procedure import HybridSettings, train_checked  # It imports this module.

    contents = model.contents
    robot = model.robot
    frames = _distinct([(s.frame, s.base_in_frame) for s in contents.setups])
    markers = _distinct([(s.marker, s.marker_in_tip) for s in contents.setups], share=True)
    is_new_tool = not keep_marker and any(rows.marker in robot.tree.links for rows in added)
    if is_new_tool:
        markers = [f"old_{name}" if name in robot.tree.links else name for name in markers]
    data = [
        replace(rows, frame=frame if rows.has_frame else None, marker=marker)
        for rows, frame, marker in zip(contents.rows, frames, markers, strict=True)
    ]
    trained = train_checked(
        robot, [*data, *added], HybridSettings(), False, True, contents.camera_frames
    )
    return Model(replace(trained.contents, default_index=contents.default_index))


def _distinct(placings: list[tuple[str, Array]], share: bool = False) -> list[str]:
    """Names that are the same only for the same pose. The last of each name keeps it.

    With `share`, a pose that stands under two names gets the first of them.
    """
    names: list[str] = []
    for index, (name, pose) in enumerate(placings):
        twins = [n for n in range(index) if np.allclose(placings[n][1], pose, rtol=0, atol=1e-9)]
        twins = [n for n in twins if share or placings[n][0] == name]
        last_pose = dict(placings)[name]
        if twins:
            names.append(names[twins[0]])
        elif np.allclose(last_pose, pose, rtol=0, atol=1e-9):
            names.append(name)
        else:
            names.append(f"{name}_before_{index + 2}")
    return names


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
