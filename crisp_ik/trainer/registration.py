"""Placing a trained model in another set-up: a moved instrument, or a new tool."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.naming import DEFAULT_NAMES, declared_setups, label_of, under_names
from crisp_ik.learning.hybrid.placing import Placer
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.limits import MAX_SETUPS, require_at_most
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, End, Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents
from crisp_ik.trainer.checking import require_true_size
from crisp_ik.trainer.matching import readings_by_setup, rows_of, with_the_lens_of
from crisp_ik.trainer.predecessor import predecessor_of
from crisp_ik.trainer.procedure import HybridSettings, train_checked
from crisp_ik.trainer.recognition import along_its_path, recognised

_UNMOVED = 0.02  # of the arm's length; rows that a set-up predicts so well are of it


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
            not of this arm. Also if they name no camera, and several could have taken them.
    """
    contents = model.contents
    robot = model.robot
    links = robot.tree.links
    if model.method != "hybrid":
        raise InputError(f"only a hybrid model can be registered; this one is {model.method}")
    rows = rows_of(model, joints, poses, time_ordered)
    require_at_most(len(contents.setups) + 1, MAX_SETUPS, "set-ups in a model")
    cameras = {setup.camera for setup in contents.setups}
    taken = [name for name in (frame, marker) if name in links and name not in cameras]
    if taken:
        raise InputError(
            f"{taken[0]!r} is a link of the URDF, which cannot move; choose another name"
        )
    if places_a_link(model, rows):
        return refitted(model, [under_names(rows, frame, marker)], keep_marker)

    rows = _in_the_models_terms(contents, under_names(rows, frame, marker))
    (declared,) = declared_setups(robot, [rows], list(contents.limbs))
    path, own = along_its_path(robot, declared, rows)
    own.require_plausible(path)
    if not set(declared.carriers(robot)) <= {robot.base, *contents.limbs}:
        return refitted(model, [rows], keep_marker=True)  # The model does not know that limb yet.

    _require_enough(rows, path.chain.forward(own.joints), keep_marker)
    require_true_size(path, own)
    before = predecessor_of(contents, declared, rows)
    rows = rows if before is None else with_the_lens_of(contents, before, rows)
    start = declared if before is None else contents.setups[before]
    setup = Placer(robot, contents.limbs, rows, start).place(keep_marker)
    rows.require_true_scale(rows.scale_excess(setup.unknowns))
    others = (*contents.others, (_named(contents, setup, declared, rows, before), rows))
    moved = Model(replace(contents, others=others, default_index=len(others), link=""))
    return refitted(moved, []) if refit else moved


def places_a_link(model: Model, rows: Measurements) -> bool:
    """Whether rows name a link of the URDF that is not a camera's, as touches do."""
    names = {label_of(model.robot, rows, role).name for role in (FRAME, MARKER)}
    cameras = {setup.camera for setup in model.contents.setups}
    return any(name in model.robot.tree.links for name in names - cameras)


def refitted(model: Model, added: list[Measurements], keep_marker: bool = False) -> Model:
    """A model trained anew on all its set-ups, and on `added`, whose names are the model's.

    Unless `keep_marker`, a tool that those rows touch with is taken to be a new one.
    """
    contents = model.contents
    robot = model.robot
    frames, markers = zip(*(setup.ends(robot) for setup in contents.setups), strict=True)
    frame_names = _distinct(frames)
    marker_names = _distinct(markers, share=True)
    touching = [label_of(robot, rows, MARKER).name for rows in added]
    new_tools = {
        end.name
        for end in markers
        if end.is_link and not keep_marker and robot.tree.fixed_to(end.name).keys() & touching
    }
    marker_names = [f"old_{name}" if name in new_tools else name for name in marker_names]
    data = [
        replace(
            rows,
            frame=f"{frame_names[index]}@{frames[index].carrier}",
            marker=f"{marker_names[index]}@{markers[index].carrier}",
        )
        for index, rows in enumerate(contents.rows)
    ]
    settings = HybridSettings(terms=contents.stage)
    trained = train_checked(robot, [*data, *added], settings, False, False, len(data))
    default_index = contents.default_index
    return Model(replace(trained.contents, default_index=default_index, link=contents.link))


def _in_the_models_terms(contents: Contents, rows: Measurements) -> Measurements:
    """Rows that a set-up predicts are of its kind, and on its links. Others are recognised anew."""
    robot = contents.robot
    newest_first = reversed(range(len(contents.setups)))
    readings, _ = readings_by_setup(contents, newest_first, rows)
    for index, reading in readings:
        setup = contents.setups[index]
        miss, _ = reading.direct_miss(contents.predicted(setup, reading))
        if miss < _UNMOVED * robot.chain.length:
            return _on_links(contents, reading, setup.carriers(robot))
    return recognised(robot, rows)


def _on_links(contents: Contents, rows: Measurements, links: tuple[str, str]) -> Measurements:
    labels = [label_of(contents.robot, rows, role) for role in (FRAME, MARKER)]
    frame, marker = (f"{n}@{given or link}" for (n, given), link in zip(labels, links, strict=True))
    return replace(rows, frame=frame, marker=marker)


def _named(
    contents: Contents, placed: Setup, declared: Setup, rows: Measurements, before: int | None
) -> Setup:
    """Each end has the name that was given, or else that of what it replaces."""
    robot = contents.robot
    # A camera's place is only ever moved by that camera's rows.
    is_another_thing = before is None or contents.rows[before].camera_role != rows.camera_role
    taken = {end.name for setup in contents.setups for end in setup.ends(robot)}
    for role in (FRAME, MARKER):
        end = placed.end(robot, role)
        name = label_of(robot, rows, role).name
        stays = end.carrier == robot.base and before is not None and not rows.camera_role
        if not rows.has_frame and role == FRAME:
            name = end.carrier
        elif not name and end.is_link and not rows.camera_role:
            name = DEFAULT_NAMES[role]
        elif not name and is_another_thing and not (stays and end.name != placed.camera):
            name = getattr(declared, role)
            name = f"{name}_{len(contents.setups) + 1}" if name in taken else name
        placed = placed.renamed(role, name or end.name)
    return replace(placed, camera=getattr(placed, rows.camera_role) if rows.camera_role else "")


def _require_enough(rows: Measurements, tips: Array, keep_marker: bool) -> None:
    unknowns = 6 * rows.has_frame + (0 if keep_marker else 3 + 3 * rows.oriented)
    unknowns += len(rows.first_guess(tips)[0])
    if len(rows) * sum(noise.width for noise in rows.noise) < unknowns + 3:
        raise DataError(f"{len(rows)} rows are too few to find {unknowns} unknowns of the set-up")


def _distinct(ends: Sequence[End], share: bool = False) -> list[str]:
    """Names that are the same only for the same place. The last of each name keeps it.

    With `share`, a place that stands under two names gets the first of them.
    """
    last_of_each_name = {end.name: end for end in ends}
    names: list[str] = []
    for index, end in enumerate(ends):
        twins = [n for n in range(index) if _are_one_place(ends[n], end)]
        twins = [n for n in twins if share or ends[n].name == end.name]
        if twins:
            names.append(names[twins[0]])
        elif _are_one_place(last_of_each_name[end.name], end):
            names.append(end.name)
        else:
            names.append(f"{end.name}{EARLIER}{index + 2}")
    return names


def _are_one_place(first: End, second: End) -> bool:
    has_its_pose = np.allclose(first.pose, second.pose, rtol=0, atol=1e-9)
    return has_its_pose and first.carrier == second.carrier
