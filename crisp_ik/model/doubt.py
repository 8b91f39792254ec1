"""How far a model expects to miss, for one link in one frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.predict import geometry_sections
from crisp_ik.engine.forward.uncertainty import single_uncertainty, uncertainty
from crisp_ik.engine.inverse.goal import FIRST_JOINT, LOOSENESS
from crisp_ik.learning.crisp.postures import Postures
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.file import Contents


@dataclass(frozen=True, eq=False)
class Doubt:
    """The `Uncertainty` of a model's answers. It does no work before it is first asked.

    Attributes:
        of_frame: The set-up that places the frame. None stands for the base.
        of_link: The set-up that places the link. None stands for the tool.
        end_in_link: The 4x4 pose in the link at which the estimator's chain ends.
        backlash_share: 1 if backlash whose side is unknown counts as error, or else 0.
    """

    contents: Contents
    of_frame: Setup | None
    of_link: Setup | None
    end_in_link: Array
    backlash_share: float

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code stays behind when an answer is sent to another process."""
        return Doubt, tuple(getattr(self, item.name) for item in fields(self))

    def of_rows(self, joints: Array, looseness: Array) -> Array:
        if self.contents.method == "hybrid":
            return uncertainty(self._packed, joints, self.backlash_share * looseness)
        if self.contents.method == "crisp":
            return self._postures.uncertainty(joints)
        return np.tile([math.nan, 0.0], (len(joints), 1))

    def of_answer(self, row: Array) -> tuple[float, float]:
        if self._of_one is not None:
            return self._of_one(row, self.backlash_share)
        expected, remoteness = self.of_rows(row[None, FIRST_JOINT:], row[None, LOOSENESS])[0]
        return float(expected), float(remoteness)

    @cached_property
    def _of_one(self) -> Callable[[Array, float], tuple[float, float]] | None:
        return single_uncertainty(self._packed) if self.contents.method == "hybrid" else None

    @cached_property
    def _packed(self) -> Packed:
        arm = self.contents.estimator
        assert isinstance(arm, Hybrid)
        marker_errors = None if self.of_link is None else self.of_link.marker_errors
        if marker_errors is None and len(arm.tool_errors):
            marker_errors = arm.tool_errors
        if marker_errors is None:  # An older model knows the error of its first marker alone.
            return arm.packed
        frame_errors = None if self.of_frame is None else self.of_frame.frame_errors
        arm = arm.as_seen_with(frame_errors, marker_errors)
        floor = (self.of_link or self.contents.default).error_floor or arm.error_floor
        sections = geometry_sections(arm.chain, np.eye(4), self.end_in_link)
        return Packed(sections | replace(arm, error_floor=floor).sections())

    @cached_property
    def _postures(self) -> Postures:
        contents = self.contents
        assert isinstance(contents.data, Points)
        held_out = contents.summary.held_out.get("model_rms_mm", math.nan) / 1e3
        return Postures(contents.robot.chain, contents.data, held_out)
