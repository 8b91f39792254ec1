"""Deciding in which frame, and of which point on the tool, each set-up's rows were taken."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import FrameError, LinkError
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import frames_fit, searched, with_geometry
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.registration import frame_given_marker, marker_given_frame
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import rotation_of

DEFAULT_FRAME = "measurement"
DEFAULT_MARKER = "marker"
# No data can tell an instrument beside the base from a misplaced first joint, nor a marker beside
# the tip from a wrong tool. Unless the user says which, an offset this small (m), or one no larger
# than the arm's other errors, is taken to be the arm's.
_NEAR_BASE = 0.05
_NEAR_TIP = 0.01  # m
_NEAR_TURN = 0.1  # rad
_PLAINLY_NOT = 5.0  # times those
_SURVEY_ROWS = 600
_ROWS_TO_FIND_BOTH = 8  # With fewer, a marker that is a link is trusted, to find the frame.


class Survey:
    """A fit of the geometry alone, which settles the names and gives a start for the full one.

    Attributes:
        fit: On some of the rows.
        setups: Named, and roughly placed.

    Raises:
        FrameError: If rows are said to be in a link's frame, and plainly are not.
        LinkError: Likewise, for their marker.
    """

    def __init__(self, robot: Robot, data: Sequence[Measurements]) -> None:
        self._robot = robot
        frames = _names(robot, data, "frame", DEFAULT_FRAME)
        markers = _names(robot, data, "marker", DEFAULT_MARKER)
        some = searched(data, _SURVEY_ROWS)
        self.fit = with_geometry(frames_fit(robot, some, _guesses(robot, some, frames, markers)))
        self.setups = [self._settled(index, rows) for index, rows in enumerate(data)]

    def _settled(self, index: int, rows: Measurements) -> Setup:
        robot = self._robot
        estimate = self.fit.estimate
        found = estimate.setup(index)
        links = robot.tree.links
        # Where they would be, if the URDF's base and last joint were exact.
        frames = estimate.model.frames
        base_in_frame = found.base_in_frame @ frames[0] @ np.linalg.inv(robot.chain.frames[0])
        marker_in_tip = (
            np.linalg.inv(robot.chain.frames[-1]) @ frames[-1] @ estimate.marker_in_end(index)
        )
        declared = Setup.declared(robot, found.frame, found.marker)
        base_excess = self._excess(declared.base_in_frame, base_in_frame, _NEAR_BASE)
        # An offset of the last joint swings a tip that is off its axis.
        off_axis = np.hypot(*(robot.chain.frames[-1] @ declared.marker_in_tip)[:2, 3])
        near_tip = _NEAR_TIP + 4 * _spread(self.fit, "joint offsets") * off_axis
        tip_excess = self._excess(declared.marker_in_tip, marker_in_tip, near_tip)

        if rows.frame in links and base_excess > _PLAINLY_NOT:
            raise _not_in_frame(found.frame)
        if rows.marker in links and tip_excess > _PLAINLY_NOT:
            apart = np.linalg.norm((marker_in_tip - declared.marker_in_tip)[:3, 3])
            raise LinkError(
                f"the measured point is plainly not {found.marker!r}, but {1e3 * apart:.0f} mm "
                "from it; give --marker the right link, or a name of its own",
                link=found.marker,
            )
        setup = replace(found, unknowns=np.empty(0))
        if self._may_be_a_link(rows.frame, found.frame, DEFAULT_FRAME) and base_excess <= 1:
            setup = replace(setup, frame=robot.base, base_in_frame=np.eye(4))
        if self._may_be_a_link(rows.marker, found.marker, DEFAULT_MARKER) and tip_excess <= 1:
            setup = replace(setup, marker=robot.tip, marker_in_tip=np.eye(4))
        elif found.marker not in links:
            setup = replace(setup, marker_in_tip=marker_in_tip)
        return setup

    def _may_be_a_link(self, given: str | None, name: str, default: str) -> bool:
        """Not if other rows are known to be of the link: these may be a little beside it."""
        unknowns = self.fit.unknowns
        is_measured = (
            unknowns.is_base_measured if default == DEFAULT_FRAME else unknowns.is_tool_measured
        )
        return given is None and name == default and not is_measured

    def _excess(self, expected: Array, found: Array, near: float) -> float:
        """How far apart two 4x4 poses are, where 1 is as far as the arm's own error may explain."""
        offset = np.linalg.inv(expected) @ found
        fit = self.fit
        usual_shift = max(near, 4 * _spread(fit, "link shifts"))
        usual_turn = max(
            _NEAR_TURN, 4 * _spread(fit, "joint offsets"), 4 * _spread(fit, "axis tilts")
        )
        shift, turn = np.linalg.norm(offset[:3, 3]), rotation_of(offset).magnitude()
        return float(max(shift / usual_shift, turn / usual_turn))


def _spread(fit: Fit, name: str) -> float:
    return next((group.spread for group in fit.groups if group.name == name), 0.0)


def _not_in_frame(frame: str) -> FrameError:
    return FrameError(
        f"the measurements are plainly not in the frame {frame!r}; give the instrument's frame a "
        "name of its own",
        frame=frame,
    )


def _names(robot: Robot, data: Sequence[Measurements], end: str, default: str) -> list[str]:
    """Of each set-up's "frame" or "marker". Rows that give none get one that no others have."""
    names = []
    defaults_used = set()
    given = {getattr(rows, end) for rows in data}
    for number, rows in enumerate(data, 1):
        name = getattr(rows, end)
        if end == "frame" and not rows.has_frame:
            name = robot.base
        elif name is None:
            # A camera's mount is never taken for an error of the tool, so it is never a link.
            name = default if rows.names is None else rows.names[end == "marker"]
            if name in robot.tree.links:
                name += "_calibrated"
            if name in defaults_used or (name == default and name in given):
                name = f"{default}_{number}"
            defaults_used.add(name)
        names.append(name)
    return names


def _guesses(
    robot: Robot, data: Sequence[Measurements], frames: list[str], markers: list[str]
) -> list[Setup]:
    """The largest set-ups are placed first, and the smaller ones build on what they found."""
    links = robot.tree.links
    guesses = {}
    placed_frames: dict[str, Array] = {}
    placed_markers: dict[str, Array] = {}
    for index in sorted(range(len(data)), key=lambda index: -len(data[index])):
        rows = data[index]
        declared = Setup.declared(robot, frames[index], markers[index])
        frame = declared.frame
        marker = declared.marker
        guess = replace(
            declared,
            base_in_frame=placed_frames.get(frame, declared.base_in_frame),
            marker_in_tip=placed_markers.get(marker, declared.marker_in_tip),
        )
        has_frame = frame in links or frame in placed_frames
        has_marker = marker in links or marker in placed_markers
        guess = _located(robot, rows, guess, has_frame, has_marker)
        placed_frames[frame] = guess.base_in_frame
        placed_markers[marker] = guess.marker_in_tip
        guesses[index] = guess
    return [guesses[index] for index in range(len(data))]


def _located(
    robot: Robot, rows: Measurements, guess: Setup, has_frame: bool, has_marker: bool
) -> Setup:
    """With whichever of its two ends is not known yet."""
    points = rows.as_points()
    if points is None:
        return guess
    tips = robot.chain.forward(points.joints)
    is_few = len(points) < _ROWS_TO_FIND_BOTH
    if has_frame and not has_marker:
        return replace(
            guess, marker_in_tip=marker_given_frame(guess.base_in_frame @ tips, points.poses)
        )
    if has_marker and not has_frame and is_few:
        return replace(
            guess, base_in_frame=frame_given_marker(tips @ guess.marker_in_tip, points.poses)
        )
    if has_frame and is_few:
        return guess
    found = points.located(robot, guess)
    if has_frame:
        offset = np.linalg.inv(guess.base_in_frame) @ found.base_in_frame
        is_far = np.linalg.norm(offset[:3, 3]) > _PLAINLY_NOT * _NEAR_BASE
        if is_far or rotation_of(offset).magnitude() > _PLAINLY_NOT * _NEAR_TURN:
            raise _not_in_frame(guess.frame)
        return guess
    return replace(found, marker_in_tip=guess.marker_in_tip) if has_marker else found
