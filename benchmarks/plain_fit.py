"""The usual calibration, to compare with: least squares on every joint's origin, and no priors."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from crisp_ik import Measurements, Model
from crisp_ik.arrays import Array
from crisp_ik.engine.chain import Chain
from crisp_ik.measurements.kind import ORIENTATION
from crisp_ik.poses import motions

_LEVER = 0.1  # m; a radian counts as this much
_KNOWN = 1e-4  # m; the weight of what is known beside the rows, such as a distance
_MOST_STEPS = 40


class PlainFit:
    """Of one of a model's set-ups. It starts from the URDF, and from the model's frame and marker.

    So it is spared finding those, and what kind of instrument it was.
    """

    def __init__(self, model: Model, rows: Measurements, index: int = 0) -> None:
        self._setup = setup = model.contents.setups[index]
        self._robot = model.robot
        self._path = setup.between(model.robot)
        self._frames = self._path.chain.frames.copy()
        self._frames[0] = setup.base_in_frame @ self._frames[0]
        self._frames[-1] = self._frames[-1] @ setup.marker_in_tip
        rows = self._along_the_path(rows)
        # A lens, a depth scale and a detector's bias are no part of the usual calibration.
        self._fits_unknowns = not rows.has_frame
        start = np.zeros(6 * len(self._frames) + len(setup.unknowns) * self._fits_unknowns)
        channels = np.repeat([n.channel for n in rows.noise], [n.width for n in rows.noise])
        weights = np.where(channels == ORIENTATION, _LEVER, 1.0)

        def residuals(values: Array) -> Array:
            poses, unknowns = self._predicted(values, rows)
            weighed = np.nan_to_num(rows.residuals(poses, unknowns)) * weights
            return np.append(weighed, _KNOWN * rows.constraints(unknowns)[0])

        self._values = least_squares(residuals, start, x_scale=1e-3, max_nfev=_MOST_STEPS).x

    def misses(self, rows: Measurements) -> Array:
        """In metres."""
        rows = self._along_the_path(rows)
        return rows.errors(*self._predicted(self._values, rows))[0]

    def positions(self, joints: Array) -> Array:
        return self._chain(self._values).forward(joints)[:, :3, 3]

    def _along_the_path(self, rows: Measurements) -> Measurements:
        return rows.for_robot(self._robot).for_robot(self._path)

    def _chain(self, values: Array) -> Chain:
        changes = motions(values[: 6 * len(self._frames)].reshape(-1, 6))
        return replace(self._path.chain, frames=self._frames @ changes)

    def _predicted(self, values: Array, rows: Measurements) -> tuple[Array, Array]:
        start = self._setup.unknowns
        unknowns = start + values[6 * len(self._frames) :] if self._fits_unknowns else 0 * start
        return self._chain(values).forward(rows.joints), unknowns
