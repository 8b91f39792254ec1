"""A fit of the geometry alone, which settles the names and gives a start for the full one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import FrameError, InputError, LinkError
from crisp_ik.learning.hybrid.learning import frames_fit, searched, with_geometry
from crisp_ik.learning.hybrid.naming import DEFAULT_NAMES
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.registration import (
    frame_given_marker,
    marker_given_frame,
    shown_directions,
)
from crisp_ik.measurements.setup import FRAME, MARKER, End, Setup
from crisp_ik.poses import inverted, rotation_of

# No data can tell an instrument beside the base from a misplaced first joint, nor a marker beside
# the tip from a wrong tool. Unless the user says which, an offset this small (m), or one no larger
# than the arm's other errors, is taken to be the arm's.
_NEAR_BASE = 0.05
_NEAR_TIP = 0.01  # m
_NEAR_TURN = 0.1  # rad
_PLAINLY_NOT = 5.0  # times those
_MOST_ROWS = 600
_ROWS_TO_FIND_BOTH = 8  # With fewer, a marker that is a link is trusted, to find the frame.


class FirstFit:
    """Of the set-ups that `declared_setups` gives.

    Attributes:
        fit: On some of the rows.
        setups: Roughly placed. A frame or marker that was given no name may have become a link.

    Raises:
        FrameError: If rows are said to be in a link's frame, and plainly are not.
        LinkError: Likewise, for their marker.
    """

    def __init__(
        self, robot: Robot, data: Sequence[Measurements], declared: Sequence[Setup]
    ) -> None:
        self._robot = robot
        some = searched(data, _MOST_ROWS)
        self.fit = with_geometry(frames_fit(robot, some, _guesses(robot, some, declared)))
        self.setups = [self._settled(index, rows) for index, rows in enumerate(some)]

    def deviation_of(self, name: str) -> float:
        """As learned for one of the main limb's groups of errors."""
        return next((group.deviation for group in self.fit.groups if group.name == name), 0.0)

    def _settled(self, index: int, rows: Measurements) -> Setup:
        robot = self._robot
        setup = self.fit.estimate.setup(index).as_a_guess()
        for role, end in zip((FRAME, MARKER), setup.ends(robot), strict=True):
            found = self._if_the_ends_were_exact(index, role)
            drawn = end.pose if end.is_link else np.eye(4)
            excess = self._excess(end.carrier, drawn, found)
            if end.is_link and excess > _PLAINLY_NOT and getattr(rows, role):
                raise _plainly_not(role, end, found)
            if excess <= 1 and self._may_be_its_carrier(rows, setup, role, end):
                setup = setup.renamed(role, end.carrier).placed(role, np.eye(4))
            elif not end.is_link and end.carrier != robot.base:
                setup = setup.placed(role, found)
        return setup

    def _if_the_ends_were_exact(self, index: int, role: str) -> Array:
        """An end's pose in its carrier, if the URDF's first and last joints are where it says."""
        problem = self.fit.problem
        estimate = self.fit.estimate
        factor = problem.factors[index]
        own, other = factor[:2] if role == FRAME else factor[1::-1]
        stands_still = own.body.carrier == self._robot.base
        tip = (other if stands_still else own).body.carrier
        drawn = problem.limbs[tip].robot.chain.frames
        fitted = estimate.estimator(tip).frames
        if stands_still:
            return drawn[0] @ inverted(fitted[0]) @ estimate.in_carrier(own)
        return inverted(drawn[-1]) @ fitted[-1] @ estimate.in_carrier(own)

    def _may_be_its_carrier(self, rows: Measurements, setup: Setup, role: str, end: End) -> bool:
        """Not if other rows are known to be of that link: these may be a little beside it."""
        robot = self._robot
        is_first_of_its_limb = end.carrier != robot.tip and end.name.startswith("marker_")
        has_no_name = end.name == DEFAULT_NAMES[role] or is_first_of_its_limb
        if getattr(rows, role) or not has_no_name or self.fit.problem.is_measured(end.carrier):
            return False
        if role == FRAME or setup.frame in robot.tree.links:
            return True
        # A tool that hardly turns leaves its marker anywhere, and the fit then puts it at the tip.
        path = setup.between(robot)
        tips = path.chain.forward(rows.for_robot(path).joints)
        return not rows.has_frame or shown_directions(tips).shape[1] == 3

    def _excess(self, carrier: str, drawn: Array, found: Array) -> float:
        """How far apart two 4x4 poses are, where 1 is as far as the arm's own error may explain."""
        near = _NEAR_BASE
        if carrier != self._robot.base:
            # An offset of the last joint swings a tip that is off its axis.
            last_frame = self.fit.problem.limbs[carrier].robot.chain.frames[-1]
            off_axis = np.hypot(*(last_frame @ drawn)[:2, 3])
            near = _NEAR_TIP + 4 * self.deviation_of("joint offsets") * off_axis
        usual_shift = max(near, 4 * self.deviation_of("link shifts"))
        turns = [4 * self.deviation_of(name) for name in ("joint offsets", "axis tilts")]
        offset = inverted(drawn) @ found
        shift = np.linalg.norm(offset[:3, 3])
        turn = rotation_of(offset).magnitude()
        return float(max(shift / usual_shift, turn / max(_NEAR_TURN, *turns)))


def _plainly_not(role: str, end: End, found: Array) -> InputError:
    if role == FRAME:
        return FrameError(
            f"the measurements are plainly not in the frame {end.name!r}; give the instrument's "
            "frame a name of its own",
            frame=end.name,
        )
    apart = np.linalg.norm((found - end.pose)[:3, 3])
    return LinkError(
        f"the measured point is plainly not {end.name!r}, but {1e3 * apart:.0f} mm from it; give "
        "--marker the right link, or a name of its own",
        link=end.name,
    )


def _guesses(robot: Robot, data: Sequence[Measurements], declared: Sequence[Setup]) -> list[Setup]:
    """The largest set-ups are placed first, and the smaller ones build on what they found."""
    guesses = {}
    placed: dict[str, Array] = {}
    for index in sorted(range(len(data)), key=lambda index: -len(data[index])):
        guess = declared[index]
        are_known = []
        for role, end in zip((FRAME, MARKER), guess.ends(robot), strict=True):
            guess = guess.placed(role, placed.get(end.name, end.pose))
            are_known.append(end.is_link or end.name in placed)
        guesses[index] = _located(robot, data[index], guess, *are_known)
        placed |= {end.name: end.pose for end in guesses[index].ends(robot)}
    return [guesses[index] for index in range(len(data))]


def _located(
    robot: Robot, rows: Measurements, guess: Setup, has_frame: bool, has_marker: bool
) -> Setup:
    """With whichever of its two ends is not known yet."""
    points = rows.as_points()
    if points is None:
        return guess
    path = guess.between(robot)
    points = points.for_robot(path)
    tips = path.chain.forward(points.joints)
    is_few = len(points) < _ROWS_TO_FIND_BOTH
    is_drawn = guess.frame in robot.tree.links
    if (has_frame or is_drawn) and not has_marker:
        guess = guess.placed(MARKER, marker_given_frame(guess.base_in_frame @ tips, points.poses))
        if has_frame:
            return guess
    if has_marker and not has_frame and is_few:
        markers = tips @ guess.marker_in_tip
        return replace(guess, base_in_frame=frame_given_marker(markers, points.poses))
    if has_frame and is_few:
        return guess
    found = points.located(path, guess)
    if has_frame:
        offset = inverted(guess.base_in_frame) @ found.base_in_frame
        is_far = np.linalg.norm(offset[:3, 3]) > _PLAINLY_NOT * _NEAR_BASE
        if is_far or rotation_of(offset).magnitude() > _PLAINLY_NOT * _NEAR_TURN:
            raise _plainly_not(FRAME, guess.ends(robot)[0], offset)
        return guess
    return replace(found, marker_in_tip=guess.marker_in_tip) if has_marker else found
