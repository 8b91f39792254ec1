"""Sentences on what a model's rows leave open, and on outliers that have something in common."""

from collections.abc import Iterator, Sequence

import numpy as np

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.trainer import cameras
from crisp_ik.trainer.openness import open_directions

# A real joint's error is rough over its angle, so it is not known across a wider gap than this.
_WIDEST_GAP = np.radians(30)
_WIDEST_SLIDE_GAP = 0.15  # of its travel
_MANY_OUTLIERS = 4
# What one kind cannot determine, another may. So these are said only if all rows are of the kind.
_OF_KIND = {
    "markers": "markers do not show how the tool's own axes lie, so those stay the URDF's",
    "distance": (
        "distances do not show where the base stands or how the tool is turned, so those stay the "
        "URDF's; the errors are along the gauge only"
    ),
    "plane": (
        "planes do not show where the base stands or how the tool is turned, so those stay the "
        "URDF's; the errors are across the planes only"
    ),
}
_OPEN_SIZE = (
    "no distance was given or measured that shows the arm's overall size, so that stays the URDF's"
)


def notes_on(model: Model, outliers: Sequence[Array]) -> list[str]:
    """`outliers` says, for each row of each set-up, whether it is one."""
    robot = model.robot
    data = model.contents.rows
    joints = np.concatenate([rows.joints for rows in data])
    notes = [
        note
        for rows, mask in zip(data, outliers, strict=True)
        for note in _in_common(robot, rows, mask)
    ]
    notes += undetermined(robot, joints, any(rows.oriented for rows in data))
    for setup in model.contents.setups:
        notes += _open_in(model, setup)
    notes += _never_measured(robot, joints)
    notes += cameras.notes_on(model)
    if len({rows.name for rows in data}) == 1 and data[0].name in _OF_KIND:
        notes.append(_OF_KIND[data[0].name])
    if max(rows.arm_size_spread for rows in data) < 1e-4:
        notes.append(_OPEN_SIZE)
    return list(dict.fromkeys(notes))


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


def _open_in(model: Model, setup: Setup) -> Iterator[str]:
    if setup.marker in model.robot.tree.links:
        return
    for direction, size in open_directions(model, setup):
        yield (
            f"the {direction} of {setup.marker} in {model.robot.tip} is not determined: the rows "
            f"leave it open by {1e3 * size:.0f} mm, since the tool hardly turns across it"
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
