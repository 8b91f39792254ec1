"""A camera's lens, as ROS and OpenCV describe one: a pinhole with rational distortion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError

# fx, fy, cx, cy; then k1, k2, p1, p2, k3, k4, k5, k6
LENS_VALUES = 12


@dataclass(frozen=True, eq=False)
class Lens:
    """A lens for pictures of one size.

    Attributes:
        values: fx, fy, cx and cy in pixels, then the distortion k1, k2, p1, p2, k3, k4, k5, k6.
        width: Of the pictures, in pixels.
        height: Likewise.
    """

    values: Array
    width: int
    height: int

    @classmethod
    def from_ros(
        cls,
        width: int,
        height: int,
        matrix: Sequence[float],
        model: str,
        distortion: Sequence[float],
    ) -> "Lens | None":
        """Make a lens from the fields of a CameraInfo.

        Args:
            width: Of the pictures, in pixels.
            height: Likewise.
            matrix: The camera matrix `k`, nine values by rows.
            model: `plumb_bob` or `rational_polynomial`.
            distortion: The coefficients `d`, up to eight.

        Returns:
            The lens, or None if the camera was never calibrated.

        Raises:
            DataError: If the model is another, or a value is impossible.
        """
        k, d = np.array(matrix, dtype=float).ravel(), np.array(distortion, dtype=float).ravel()
        if k.size == 9 and not k.any():
            return None
        if model not in ("plumb_bob", "rational_polynomial", "") or d[8:].any():
            raise DataError(
                f"the distortion model is {model!r} with {len(d)} coefficients; only plumb_bob "
                "and rational_polynomial, of up to 8, are supported"
            )
        if k.size != 9 or not np.isfinite([*k, *d]).all() or min(k[0], k[4], width, height) <= 0:
            raise DataError(
                "a lens needs a picture size, and a finite 3x3 camera matrix with positive focal "
                "lengths"
            )
        return cls(
            np.concatenate([k[[0, 4, 2, 5]], d[:8], np.zeros(8 - len(d[:8]))]), width, height
        )

    @property
    def matrix(self) -> Array:
        fx, fy, cx, cy = self.values[:4]
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    @property
    def distortion(self) -> Array:
        """Five coefficients, or eight if the last three are used."""
        return self.values[4 : 12 if self.values[9:].any() else 9]

    @property
    def model(self) -> str:
        return "plumb_bob" if len(self.distortion) == 5 else "rational_polynomial"

    def require_size(self, width: int, height: int) -> None:
        """Refuse pictures of another size.

        Args:
            width: Of the pictures, in pixels.
            height: Likewise.

        Raises:
            DataError: If the lens was not calibrated at that size.
        """
        if (width, height) != (self.width, self.height):
            raise DataError(
                f"the lens is for pictures of {self.width}x{self.height}, but these are "
                f"{width}x{height}"
            )

    def sees(self, points: Array, margin: float = 0.0) -> Array:
        """Return, for each point, whether it is in the picture.

        Args:
            points: In the camera's optical frame, in metres, (..., 3).
            margin: How many pixels inside the edge it must be.
        """
        far = np.array([self.width, self.height]) - 1 - margin
        # Far outside the picture, distortion can fold a point back into it.
        plain = project(points, np.append(self.values[:4], np.zeros(8)))
        near = np.abs(plain - self.values[2:4]) < 0.7 * np.array([self.width, self.height])
        pixels = project(points, self.values)
        return (points[..., 2] > 0) & (near & (pixels > margin) & (pixels < far)).all(axis=-1)


def project(points: Array, values: Array) -> Array:
    """Pixels of points (..., 3) in the camera's optical frame: z ahead, x right, y down."""
    fx, fy, cx, cy, k1, k2, p1, p2, k3, k4, k5, k6 = values
    x, y = points[..., 0] / points[..., 2], points[..., 1] / points[..., 2]
    r2 = x * x + y * y
    radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    u = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    v = y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
    return np.stack([fx * u + cx, fy * v + cy], axis=-1)
