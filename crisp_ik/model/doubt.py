"""A hybrid model's plausible errors, as they are for one link in one frame."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.predict import geometry_sections
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.file import Contents


def packed_doubt(
    contents: Contents, of_frame: Setup | None, of_link: Setup | None, end_in_link: Array
) -> Packed:
    """The two set-ups place the frame and the link. None stands for the base, and for the tool."""
    arm = contents.estimator
    assert isinstance(arm, Hybrid)
    marker_errors = None if of_link is None else of_link.marker_errors
    if marker_errors is None and len(arm.tool_errors):
        marker_errors = arm.tool_errors
    if marker_errors is None:  # An older model knows the error of its first marker alone.
        return arm.packed
    arm = arm.as_seen_with(None if of_frame is None else of_frame.frame_errors, marker_errors)
    floor = (of_link or contents.default).error_floor or arm.error_floor
    sections = geometry_sections(arm.chain, np.eye(4), end_in_link)
    return Packed(sections | replace(arm, error_floor=floor).sections())
