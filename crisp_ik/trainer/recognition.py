"""Telling from the rows what took them, and on which links its frame and its marker ride."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import SINGLE_AXIS
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.naming import declared_setups, label_of
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.kinds import KINDS
from crisp_ik.measurements.registration import is_a_rough_match
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.trainer.mistakes import urdf_misses

_FEWEST_ROWS = 4
_FEWEST_TO_SEARCH = 10  # rows; fewer might fit other links by chance
_CLEARLY_BETTER = 0.6  # of the miss, for another reading of the rows
_AS_GOOD = 1.05
_PLAINLY_BETTER = 0.3  # and for other links, of which there are many to try
_USUAL_MISS = 0.005  # of the arm's length; under it, no other links are tried
_MENDED = 0.03  # likewise; other links must leave less
# Other links must explain this share of the rows. Of two clusters, wrong ones can explain either.
_SHARE_TO_EXPLAIN = 0.75


def recognised(robot: Robot, rows: Measurements) -> Measurements:
    """The rows as a camera's, if they are one's, and on the links whose motion they follow."""
    rows = _best_of_all(robot, rows.for_robot(robot))
    stands_still = label_of(robot, rows, FRAME).link in ("", *robot.tree.fixed_to(robot.base))
    return rows if stands_still else rows.as_carried()


def _best_of_all(robot: Robot, rows: Measurements) -> Measurements:
    points = rows.as_points()
    if points is None or len(points) < _FEWEST_ROWS or _are_in_the_base(robot, rows):
        return rows
    readings = readings_of(rows)
    best, miss = _best_reading(robot, readings)
    if miss < _USUAL_MISS * robot.chain.length or len(points) < _FEWEST_TO_SEARCH:
        return best
    as_measured = [each for each in readings if each.camera_role != MARKER][-1]
    # A short chain moves little, so it would fit anything that is scaled down to it.
    others = [
        (miss_of(robot, each, any_scale=False, quantile=_SHARE_TO_EXPLAIN), each)
        for each in _carried(robot, as_measured)
    ]
    other_miss, other = min(others, key=lambda pair: pair[0], default=(np.inf, best))
    return other if other_miss < min(_PLAINLY_BETTER * miss, _MENDED * robot.chain.length) else best


def readings_of(rows: Measurements) -> list[Measurements]:
    """The rows themselves, and then as each kind that they could be of."""
    return [rows, *(reading for kind in KINDS for reading in kind.readings_from(rows))]


def with_each_other(data: list[Measurements]) -> list[Measurements]:
    """Each set-up, with whatever the others tell of it."""
    for index in range(len(data)):
        data = data[index].among(data)
    return data


def along_its_path(robot: Robot, setup: Setup, rows: Measurements) -> tuple[Robot, Measurements]:
    """The chain from a set-up's frame to its marker, and the rows with that chain's joints.

    Raises:
        DataError: If one of those joints was not logged.
    """
    path = setup.between(robot)
    own = rows.for_robot(robot).for_robot(path)
    if own.conditions.unlogged:
        joint = own.conditions.unlogged[0]
        raise DataError(
            f"there is no column {joint!r}, and that joint moves {setup.marker} against "
            f"{setup.frame}. Name it with --columns {joint}=NAME; or, if it stood still, give its "
            f"position, as in --columns {joint}=0",
            joint=joint,
            column=joint,
        )
    return path, own


def miss_of(
    robot: Robot, rows: Measurements, any_scale: bool = True, quantile: float = 0.5
) -> float:
    """The URDF's, in metres. Infinite if the rows cannot be on the links that they name."""
    try:
        path, own = along_its_path(robot, declared_setups(robot, [rows])[0], rows)
        points = own.as_points()
        if points is None:
            return np.inf
        return float(np.quantile(urdf_misses(path, points, any_scale), quantile))
    except InputError:
        return np.inf


def _are_in_the_base(robot: Robot, rows: Measurements) -> bool:
    if rows.camera_role or rows.conditions.unlogged:
        return False
    distance, angle = rows.direct_miss(robot.chain.forward(rows.joints))
    if not is_a_rough_match(robot.chain, distance, angle):
        return False
    least = _MENDED * robot.chain.length
    return distance < least or len(rows) < _FEWEST_TO_SEARCH or miss_of(robot, rows) < least


def _best_reading(robot: Robot, readings: list[Measurements]) -> tuple[Measurements, float]:
    """A kind that explains the rows no worse than a plainer one does tells more of their noise."""
    best = readings[0]
    least = miss_of(robot, best)
    for reading in readings[1:]:
        miss = miss_of(robot, reading)
        is_plainer = best.camera_role is None and reading.camera_role == FRAME
        if miss < _CLEARLY_BETTER * least or (is_plainer and miss <= _AS_GOOD * least):
            best = reading
            least = miss
    return best, least


def _carried(robot: Robot, rows: Measurements) -> Iterator[Measurements]:
    """On each other pair of links that the rows' names leave open."""
    frame, marker = (label_of(robot, rows, role) for role in (FRAME, MARKER))
    links = [robot.base, robot.tip, *_moved_links(robot, rows)]
    for of_frame in [frame.link] if frame.link else links:
        # If the frame is on an unusual link, the marker is taken to be on the base or the tool.
        is_usual = frame.link or of_frame == robot.base
        likely = links if is_usual else links[:2]
        for of_marker in [marker.link] if marker.link else likely:
            yield replace(
                rows, frame=f"{frame.name}@{of_frame}", marker=f"{marker.name}@{of_marker}"
            )


def _moved_links(robot: Robot, rows: Measurements) -> list[str]:
    """The children of the logged joints that moved, unless they are fixed to the tip."""
    log = rows.conditions.whole_log(robot, rows.joints, rows.approach)
    travels = dict(zip(log.names, np.ptp(log.positions, axis=0), strict=True))
    joints = [joint for joint in robot.tree.joints.values() if joint.kind in SINGLE_AXIS]
    of_the_tool = robot.tree.fixed_to(robot.tip)
    return [j.child for j in joints if travels.get(j.name, 0) > 0 and j.child not in of_the_tool]
