"""What a camera's model gives its user, at the tool."""

from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.setup import FRAME, MARKER
from crisp_ik.model import Model
from crisp_ik.trainer.scoring import expected_errors

# What a dozen touches by eye leave of the tool's place (m), as measured on the worn cell.
_AFTER_TOUCHES = 2e-4


class Outlook(NamedTuple):
    """The expected RMS miss of the tip in metres, at postures like those that were measured."""

    of_seen_target: float
    of_base_target: float
    of_camera: float  # of its place relative to the board
    has_tool: bool  # Some rows were of the tool itself.
    has_base: bool  # Some were in the base frame.
    angle: float  # in radians, of the tip in the base frame; NaN for a model of an early release

    @classmethod
    def of(cls, model: Model) -> "Outlook | None":
        """None unless the model was learned with a camera."""
        if not model.cameras:
            return None
        contents = model.contents
        robot = model.robot
        index = contents.camera_index
        seen = contents.rows[index]
        of_camera = rms(expected_errors(contents, seen.take(some_rows(len(seen), 200)), index))
        joints = contents.measured_joints
        joints = joints[some_rows(len(joints), 200)]
        ends = contents.setups[index].ends(robot)
        # A target that is only a point has no axes to give the tool's place along.
        boards = [end.name for end in ends if end.carrier == robot.base and seen.oriented]
        standing = next(iter(boards), robot.base)
        of_tip = rms(model.expected_error(joints, standing, robot.tip))
        pairs = zip(contents.setups, contents.rows, strict=True)
        of_frames = [setup.end(robot, FRAME).is_link for setup, rows in pairs if rows.has_frame]
        of_markers = [setup.end(robot, MARKER).is_link for setup in contents.setups]
        return cls(
            float(np.hypot(of_camera, of_tip)),
            rms(model.expected_error(joints, robot.base, robot.tip)),
            of_camera,
            any(of_markers),
            any(of_frames),
            _expected_angle(model, joints),
        )

    def sentences(self) -> list[str]:
        with_touches = _in_mm(np.hypot(np.sqrt(2) * self.of_camera, _AFTER_TOUCHES))
        seen = "A target that the camera sees: the tool misses by about "
        seen += f"{_in_mm(self.of_seen_target)}."
        if not self.has_tool:
            seen += (
                " Pictures cannot show where the tool is. Touching the sheet's marks (`crisp-ik "
                f"touch`) should bring that to about {with_touches}."
            )
        base = f"A target in the base frame: by about {_in_mm(self.of_base_target)}."
        if not self.has_base:
            base += (
                " Pictures cannot show where the base is. Touching known points of the cell "
                f"(`crisp-ik touch --points`) should bring that to about {with_touches}."
            )
        if np.isnan(self.angle):
            return [seen, base]
        return [seen, base, f"The tool's angle: off by about {np.degrees(self.angle):.2g} degrees."]


def _expected_angle(model: Model, joints: Array) -> float:
    arm = model.contents.estimator
    if not isinstance(arm, Hybrid) or not len(arm.tool_errors):
        return np.nan
    twists = arm.as_seen_with(None, arm.tool_errors).plausible_twists(
        joints, unknown_approach(joints)
    )
    return rms(np.linalg.norm(twists[:, 3:], axis=1))


def _in_mm(metres: float) -> str:
    """To two digits, and with no exponent."""
    rounded = float(f"{1e3 * metres:.2g}")
    return f"{rounded:g} mm"
