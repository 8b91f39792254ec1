"""The directions in which the rows do not place a marker on the tool."""

import numpy as np

from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.poses import adjoint

# A marker that may be further off than this (m) is not placed. A tool's own error is a fifth of it.
_OPEN = 0.01


def open_directions(model: Model, setup: Setup) -> list[tuple[str, float]]:
    """Each as the tip's axis or axes that it lies along, with its standard deviation in metres."""
    arm = model.contents.estimator
    if not isinstance(arm, Hybrid) or setup.marker_errors is None:
        return []
    of_end = arm.plausible_errors[:, 6 * len(arm.frames) - 6 : 6 * len(arm.frames)]
    end_in_marker = np.linalg.inv(setup.marker_in_tip) @ model.contents.end
    in_marker = (of_end + setup.marker_errors) @ adjoint(end_in_marker).T
    shifts = in_marker[:, :3] @ setup.marker_in_tip[:3, :3].T
    variances, directions = np.linalg.eigh(shifts.T @ shifts / len(shifts))
    found = []
    for variance, direction in zip(variances, directions.T, strict=True):
        if variance > _OPEN**2:
            axes = [axis for axis, part in zip("xyz", direction, strict=True) if abs(part) > 0.3]
            found.append((" and ".join(axes), float(np.sqrt(variance))))
    return found
