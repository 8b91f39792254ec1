"""Deciding in which frame, and of which point on the tool, the measurements were taken."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import FrameError, LinkError
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.calibration import Calibration
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import Group
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import rotation_of

DEFAULT_FRAME, DEFAULT_MARKER = "measurement", "marker"
# No data can tell an instrument beside the base from a misplaced first joint, nor a marker beside
# the tip from a wrong tool. Unless the user says which, an offset this small (m, m, rad), or one
# no larger than the arm's other errors, is taken to be the arm's.
_NEAR_BASE, _NEAR_TIP, _NEAR_TURN = 0.05, 0.01, 0.1


def geometry_groups(
    robot: Robot, data: Measurements, end_spread: float, links: bool
) -> list[Group]:
    """Rows without a frame say nothing of where the base is, so with them it stays put."""
    ends = priors.end_groups(robot.chain.axes, end_spread)[0 if data.has_frame else 2 :]
    return ends + (priors.link_groups(robot.chain.axes) if links else [])


def fit_geometry(robot: Robot, data: Measurements, guess: Setup) -> Calibration:
    """The geometry alone, with both ends free."""
    chain, in_base = robot.chain.extended(guess.marker_in_tip), [data.in_base(guess)]
    fit = Calibration(
        Hybrid.of_chain(robot, chain, 0), in_base, geometry_groups(robot, data, 0.1, True)
    )
    fit.converge(in_base)
    return fit


def find_setup(robot: Robot, data: Measurements, frame: str | None, marker: str | None) -> Setup:
    """Fit the geometry with both ends free, and see where they went."""
    declared = Setup.declared(robot, frame, marker)
    guess = data.located(robot, declared)
    fit = fit_geometry(robot, data, guess)
    chain = fit.start.chain
    base_in_frame = guess.base_in_frame @ fit.model.frames[0] @ np.linalg.inv(chain.frames[0])
    marker_in_tip = np.linalg.inv(robot.chain.frames[-1]) @ fit.model.frames[-1]

    spreads = {group.name: group.spread for group in fit.groups}
    usual_shift = 4 * spreads.get("link shifts", 0.0)
    usual_turn = max(
        _NEAR_TURN, 4 * spreads.get("joint offsets", 0.0), 4 * spreads.get("axis tilts", 0.0)
    )

    def excess(expected: Array, found: Array, near: float) -> float:
        offset = np.linalg.inv(expected) @ found
        shift, turn = np.linalg.norm(offset[:3, 3]), rotation_of(offset).magnitude()
        return float(max(shift / max(near, usual_shift), turn / usual_turn))

    setup, links = declared, robot.tree.links
    base_excess = excess(declared.base_in_frame, base_in_frame, _NEAR_BASE)
    # An offset of the last joint swings a tip that is off its axis.
    swing = 4 * spreads.get("joint offsets", 0.0) * float(np.hypot(*chain.frames[-1, :2, 3]))
    tip_excess = excess(declared.marker_in_tip, marker_in_tip, _NEAR_TIP + swing)
    if frame in links and base_excess > 5:
        raise FrameError(
            f"the measurements are plainly not in the frame {frame!r}; give the instrument's "
            "frame a name of its own",
            frame=frame,
        )
    if marker in links and tip_excess > 5:
        apart = np.linalg.norm((np.linalg.inv(declared.marker_in_tip) @ marker_in_tip)[:3, 3])
        raise LinkError(
            f"the measured point is plainly not {marker!r}, but {1e3 * apart:.0f} mm from it; give "
            "--marker the right link, or a name of its own",
            link=marker,
        )
    if frame not in links and (frame or base_excess > 1):
        setup = replace(setup, frame=frame or DEFAULT_FRAME, base_in_frame=base_in_frame)
    if marker not in links and (marker or tip_excess > 1):
        setup = replace(setup, marker=marker or DEFAULT_MARKER, marker_in_tip=marker_in_tip)
    return setup


def further_setup(robot: Robot, data: Measurements, number: int) -> Setup:
    """A first guess for a set-up after the first. Both of its ends are its own."""
    guess = data.located(robot, Setup.plain(robot))
    name = f"{DEFAULT_FRAME}_{number}" if data.has_frame else robot.base
    return replace(guess, frame=name, marker=f"{DEFAULT_MARKER}_{number}")
