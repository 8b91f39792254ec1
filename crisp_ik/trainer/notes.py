"""Sentences on what a model's rows leave open, and on outliers that have something in common."""

from collections.abc import Iterator, Sequence

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import MARKER, Setup
from crisp_ik.model import Model
from crisp_ik.model.cameras import camera_indices, open_directions
from crisp_ik.model.contents import Contents
from crisp_ik.trainer.stiffness import Stiffness

# A real joint's error is rough over its angle, so it is not known across a wider gap than this.
_WIDEST_GAP = np.radians(30)
_WIDEST_SLIDE_GAP = 0.15  # of its travel
_MANY_OUTLIERS = 4
_UNEXPLAINED = 0.03  # of the arm's length; no error of an arm itself leaves so much
_SOMETHING_ELSE_MOVES = (
    "do not use this model: it misses its own rows by far more than any arm errs. Does a joint "
    "outside the chain, such as a head's, move the instrument or the marker? Then give its column"
)
_BLIND = 4.0  # A model that errs this many times more in space than on its rows has seen little.
_LEAST_NOTABLE = 0.2  # mm
_POSTURES = 200
_OPEN_MOUNT = (
    "a camera shows where its marker goes, but not where the tool sits beside it: the last joint's "
    "offset and the tool's own error are part of the mount"
)
_OPEN_SIZE = (
    "no distance was given or measured that shows the arm's overall size, so that stays the URDF's"
)


def warnings_on(contents: Contents, held_out: dict[str, float]) -> list[str]:
    """Of a hybrid model with those figures."""
    return [*_on_the_payload(contents), *_on_the_miss(contents, held_out)]


def _on_the_payload(contents: Contents) -> list[str]:
    payloads = [rows.conditions.payloads for rows in contents.rows]
    if all(each is None or not each[:, 0].any() for each in payloads):
        return []
    stiffness = Stiffness.of(Model(contents))
    if stiffness is None:
        return ["all the rows hold one payload, and it takes two loads to learn how the arm bends"]
    if not stiffness.is_shown:
        return ["the payload did not bend the arm at all. Was the weight on the tool?"]
    return []


def _on_the_miss(contents: Contents, held_out: dict[str, float]) -> list[str]:
    if not held_out:
        return []
    on_the_rows = held_out["model_rms_mm"]
    if held_out["model_mean_mm"] > _UNEXPLAINED * 1e3 * contents.robot.chain.length:
        return [_SOMETHING_ELSE_MOVES]
    if any(rows.has_frame for rows in contents.rows):
        return []
    in_space = 1e3 * error_in_space(Model(contents))
    if in_space < max(_BLIND * on_the_rows, _LEAST_NOTABLE):
        return []
    return [
        f"the rows are missed by {on_the_rows:.2g} mm, but {contents.rows[0].noun} show only a "
        f"part of the arm's error. In space, expect about {in_space:.2g} mm"
    ]


def error_in_space(model: Model) -> float:
    """The RMS expected error in metres of a model's own link and frame, over all postures."""
    return rms(model.expected_error(model.robot.random_joints(_POSTURES)))


def notes_on(contents: Contents, outliers: Sequence[Array]) -> list[str]:
    """`outliers` says, for each row of each set-up, whether it is one."""
    robot = contents.robot
    data = contents.rows
    notes = [
        note
        for rows, mask in zip(data, outliers, strict=True)
        for note in _in_common(robot, rows, mask)
    ]
    for tip, limb in contents.limbs.items():
        on_it = contents.rows_on(tip)
        joints = np.concatenate([rows.for_robot(limb.robot).joints for rows in on_it])
        notes += undetermined(limb.robot, joints, any(rows.oriented for rows in on_it))
    has_several_cameras = len(camera_indices(contents)) > 1
    for setup, rows in zip(contents.setups, data, strict=True):
        notes += _open_in(contents, setup)
        notes += _on_the_camera(robot, setup, rows)
        remarks = rows.remarks(contents.predicted(setup, rows), setup.unknowns)
        whose = f"{setup.camera}: " if setup.camera and has_several_cameras else ""
        notes += [whose + remark for remark in remarks]
    # What one kind cannot determine, another may.
    if len({rows.name for rows in data}) == 1 and data[0].blind_spot:
        notes.append(data[0].blind_spot)
    if max(rows.arm_size_spread for rows in data) < 1e-4:
        notes.append(_OPEN_SIZE)
    return list(dict.fromkeys(notes))


def details_of(contents: Contents) -> list[str]:
    """The notes that need no action."""
    robot = contents.robot
    details = []
    for tip, limb in contents.limbs.items():
        joints = [rows.for_robot(limb.robot).joints for rows in contents.rows_on(tip)]
        details += _never_measured(limb.robot, np.concatenate(joints))
    for setup, rows in zip(contents.setups, contents.rows, strict=True):
        details += rows.details(contents.predicted(setup, rows), setup.unknowns)
    has_a_camera = any(setup.camera for setup in contents.setups)
    if has_a_camera and not any(setup.end(robot, MARKER).is_link for setup in contents.setups):
        details.append(_OPEN_MOUNT)
    return list(dict.fromkeys(details))


def _on_the_camera(robot: Robot, setup: Setup, rows: Measurements) -> list[str]:
    if not setup.camera:
        return []
    camera, target = sorted(setup.ends(robot), key=lambda end: end.name != setup.camera)
    cameras = {robot.base: "a fixed camera", robot.tip: "a camera on the wrist"}
    thing = "board" if rows.oriented else "target"
    targets = {robot.base: f"a fixed {thing}", robot.tip: f"a {thing} on the tool"}
    seer = cameras.get(camera.carrier, f"a camera on {camera.carrier}")
    seen = targets.get(target.carrier, f"a {thing} on {target.carrier}")
    return [f"found {seer}, looking at {seen}"]


def unmeasured_ranges(robot: Robot, joints: Array) -> dict[str, list[tuple[float, float]]]:
    """For each joint that has any, the wide gaps that the rows leave in its range."""
    ranges = {}
    for joint, (lower, upper) in enumerate(zip(*robot.span, strict=True)):
        angles = joints[:, joint]
        widest = _WIDEST_SLIDE_GAP * (upper - lower)
        if not robot.prismatic[joint]:
            # A joint errs alike on every turn.
            lower = max(lower, min(-np.pi, upper - 2 * np.pi))
            widest = _WIDEST_GAP
            upper = min(upper, lower + 2 * np.pi)
            wrapped = (angles - lower) % (2 * np.pi) + lower
            angles = np.concatenate([wrapped - 2 * np.pi, wrapped])
        marks = np.sort(np.clip([lower, *angles, upper], lower, upper))
        gaps = np.flatnonzero(np.diff(marks) > widest)
        if len(gaps):
            ranges[robot.joint_names[joint]] = [(marks[i], marks[i + 1]) for i in gaps]
    return ranges


def _never_measured(robot: Robot, joints: Array) -> list[str]:
    words = []
    for name, gaps in unmeasured_ranges(robot, joints).items():
        is_slide = robot.prismatic[robot.joint_names.index(name)]
        factor, unit = (1e3, "mm") if is_slide else (180 / np.pi, "degrees")
        spans = " and ".join(f"{factor * low:.0f} to {factor * high:.0f}" for low, high in gaps)
        words.append(f"{name} at {spans} {unit}")
    return [f"never measured, and so less exact: {'; '.join(words)}"] if words else []


def _open_in(contents: Contents, setup: Setup) -> Iterator[str]:
    for end in setup.ends(contents.robot):
        directions = open_directions(contents, end)
        if directions:
            axes = [axis for axis in "xyz" if any(axis in along for along, _ in directions)]
            size = max(size for _, size in directions)
            yield (
                f"the {' and '.join(axes)} of {end.name} in {end.carrier} is not determined: the "
                f"rows leave it open by {1e3 * size:.0f} mm, since the tool hardly turns across it"
            )


def _in_common(robot: Robot, rows: Measurements, is_outlier: Array) -> Iterator[str]:
    """Outliers by chance are neither all in one stretch, nor all at one end of a joint's range."""
    count = int(is_outlier.sum())
    if count < _MANY_OUTLIERS or count == len(rows):
        return
    numbers = np.flatnonzero(is_outlier)
    if np.ptp(numbers) < 1.3 * count:
        yield (
            f"the {count} outliers are all in data rows {numbers[0] + 1} to {numbers[-1] + 1}; "
            "something was different while those were measured"
        )
    for name, values in zip(robot.joint_names, rows.joints.T, strict=True):
        own = values[is_outlier]
        others = values[~is_outlier]
        among_the_others = (own > others.min() - 1e-3) & (own < others.max() + 1e-3)
        # The odds that the outliers between the two outermost would all fall there by chance.
        share_between = np.mean((others >= own.min()) & (others <= own.max()))
        could_be_chance = share_between ** (count - 2) > 1e-4
        if not among_the_others.any() or not could_be_chance:
            yield (
                f"the {count} outliers all have {name} from {own.min():.3g} to {own.max():.3g}, "
                "where few other rows have it; check that joint's column, and the marker's view"
            )


def undetermined(robot: Robot, measured: Array, oriented: bool) -> list[str]:
    """What these rows leave open of the geometry, next to rows from all over the workspace."""
    notes = [
        f"{name} never moved, so its own errors are not determined and stay near the URDF"
        for name, travel in zip(robot.joint_names, np.ptp(measured, axis=0), strict=True)
        if travel < 0.01
    ]
    model = Hybrid.of_chain(robot, robot.chain, 0)
    axes = 6 if oriented else 3

    def determined(joints: Array) -> Array:
        """For each frame of the chain, how many of its parameters the rows determine."""
        sensitivity = model.sensitivity(joints, unknown_approach(joints))
        columns = sensitivity[:, :axes, : 6 * len(model.frames)]
        _, singular_values, directions = np.linalg.svd(np.concatenate(columns), full_matrices=False)
        seen = directions[singular_values > 2e-4 * singular_values[0]]
        return np.sum(seen**2, axis=0).reshape(-1, 6).sum(axis=1)

    known = determined(measured[some_rows(len(measured), 1000)])
    knowable = determined(robot.random_joints(200))
    if known.sum() < knowable.sum() - 0.5:
        gaps = knowable - known
        names = np.array([*robot.axis_names, "the tool"])[gaps > min(0.3, 0.9 * gaps.max())]
        notes.append(
            f"the {len(measured)} rows determine {known.sum():.0f} of {knowable.sum():.0f} "
            f"geometry parameters; the rest, at {', '.join(names)}, are not determined and stay "
            "near the URDF"
        )
    return notes
