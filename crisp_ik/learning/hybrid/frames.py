"""Deciding in which frame, and of which point on the tool, the measurements were taken."""

from dataclasses import dataclass, replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import FrameError, LinkError
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.calibration import Calibration
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import Group
from crisp_ik.measurements.plausibility import require_agreement
from crisp_ik.measurements.registration import is_roughly_aligned, register
from crisp_ik.measurements.rows import Measurements
from crisp_ik.poses import rotation_of, transform_poses

DEFAULT_FRAME, DEFAULT_MARKER = "measurement", "marker"
# No data can tell an instrument beside the base from a misplaced first joint, nor a marker beside
# the tip from a wrong tool. Unless the user says which, an offset this small (m, m, rad), or one
# no larger than the arm's other errors, is taken to be the arm's.
_NEAR_BASE, _NEAR_TIP, _NEAR_TURN = 0.05, 0.01, 0.1


@dataclass(frozen=True, eq=False)
class Setup:
    """The measured frame and point, by name and as 4x4 poses."""

    frame: str
    marker: str
    base_in_frame: Array
    marker_in_tip: Array

    @classmethod
    def plain(cls, robot: Robot) -> "Setup":
        """The tip, measured in the base frame."""
        return cls(robot.base, robot.tip, np.eye(4), np.eye(4))

    def in_base(self, data: Measurements) -> Measurements:
        if data.poses is None:
            return data
        return replace(data, poses=transform_poses(np.linalg.inv(self.base_in_frame), data.poses))


def declared_setup(robot: Robot, frame: str | None, marker: str | None) -> Setup:
    """Where the URDF has the named frame and marker. Others start at the base and the tip."""
    frames, links = robot.tree.fixed_to(robot.base), robot.tree.fixed_to(robot.tip)
    if frame in robot.tree.links and frame not in frames:
        raise FrameError(f"the measurement frame {frame!r} is a link that is not fixed to the base")
    if marker in robot.tree.links and marker not in links:
        raise LinkError(f"the marker {marker!r} is a link that is not fixed to the tip")
    frame, marker = frame or robot.base, marker or robot.tip
    return Setup(
        frame, marker, np.linalg.inv(frames.get(frame, np.eye(4))), links.get(marker, np.eye(4))
    )


def geometry_groups(
    robot: Robot, data: Measurements, end_spread: float, links: bool
) -> list[Group]:
    """Fixed points say nothing of where the base is, so with them it stays put."""
    ends = priors.end_groups(robot.dof, end_spread)[0 if data.points is None else 2 :]
    return ends + (priors.link_groups(robot.dof) if links else [])


def find_setup(robot: Robot, data: Measurements, frame: str | None, marker: str | None) -> Setup:
    """Fit the geometry with both ends free, and see where they went."""
    declared = guess = declared_setup(robot, frame, marker)
    chain = robot.chain.extended(declared.marker_in_tip)
    if data.poses is not None and not is_roughly_aligned(chain, declared.in_base(data)):
        base_in_frame, marker_in_tip = register(robot.chain, data)
        guess = replace(declared, base_in_frame=base_in_frame, marker_in_tip=marker_in_tip)
        chain = robot.chain.extended(marker_in_tip)
        require_agreement(chain, data, base_in_frame @ chain.forward(data.joints))
    in_base = guess.in_base(data)
    fit = Calibration(
        Hybrid.of_chain(robot, chain, 0), in_base, geometry_groups(robot, data, 0.1, True)
    )
    fit.converge(in_base)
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
            "frame a name of its own"
        )
    if frame not in links and (frame or base_excess > 1):
        setup = replace(setup, frame=frame or DEFAULT_FRAME, base_in_frame=base_in_frame)
    if marker not in links and (marker or tip_excess > 1):
        setup = replace(setup, marker=marker or DEFAULT_MARKER, marker_in_tip=marker_in_tip)
    return setup
