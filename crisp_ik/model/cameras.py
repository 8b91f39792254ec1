"""The cameras that a model has calibrated."""

from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.setup import End
from crisp_ik.model.contents import Contents
from crisp_ik.poses import adjoint, twist_at

# A marker that may be further off than this (m) is not placed. A tool's own error is a fifth of it.
_OPEN = 0.01


@dataclass(frozen=True, eq=False)
class Camera:
    """A camera, as it was fitted.

    Attributes:
        name: Of its optical frame in the model.
        parent: The link that it is mounted on: the base, or the tip of a chain.
        pose: Of its optical frame in that link, 4x4.
        lens: None unless it was fitted to corners in pictures.
        depth_scale: For a depth camera, how many times too long it reads. Otherwise None.
        open_axes: The axes of `parent` along which the rows did not place it.
    """

    name: str
    parent: str
    pose: Array
    lens: Lens | None = None
    depth_scale: float | None = None
    open_axes: tuple[str, ...] = ()


def camera_indices(contents: Contents) -> dict[str, int]:
    """By each camera's name, the last set-up that placed it. The default camera comes first."""
    indices = {}
    for index in (contents.camera_index, *range(len(contents.setups))):
        name = contents.setups[index].camera
        if name and (EARLIER not in name or index == contents.camera_index):
            indices[name] = index
    return indices


def camera_of(contents: Contents, index: int) -> Camera:
    """Of the set-up with that index."""
    robot = contents.robot
    setup = contents.setups[index]
    rows = contents.rows[index]
    camera, target = sorted(setup.ends(robot), key=lambda end: end.name != setup.camera)
    open_axes = tuple(axes for axes, _ in open_directions(contents, camera))
    if camera.carrier == robot.base and open_directions(contents, target):
        open_axes = ("height",)
    lens = rows.lens_of(setup.unknowns)
    scale = rows.depth_scale(setup.unknowns)
    return Camera(camera.name, camera.carrier, camera.pose, lens, scale, open_axes)


def open_directions(contents: Contents, end: End) -> list[tuple[str, float]]:
    """Along which the rows do not place something that a limb carries.

    Each is the tip's axis or axes that it lies along, with its standard deviation in metres.
    """
    if end.carrier not in contents.limbs or end.errors is None or end.is_link:
        return []
    limb = contents.limbs[end.carrier]
    arm = limb.estimator
    of_the_end = arm.plausible_errors[:, 6 * len(arm.frames) - 6 : 6 * len(arm.frames)]
    in_the_tip = (of_the_end + end.errors) @ adjoint(limb.end).T
    shifts = in_the_tip @ twist_at(end.pose[None, :3, 3])[0, :3].T
    variances, directions = np.linalg.eigh(shifts.T @ shifts / len(shifts))
    found = []
    for variance, direction in zip(variances, directions.T, strict=True):
        if variance > _OPEN**2:
            axes = [axis for axis, part in zip("xyz", direction, strict=True) if abs(part) > 0.3]
            found.append((" and ".join(axes), float(np.sqrt(variance))))
    return found
