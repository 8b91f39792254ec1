"""A camera's lens, as ROS and OpenCV describe one: a pinhole with distortion, or a fisheye."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError

# fx, fy, cx, cy; then k1, k2, p1, p2, k3, k4, k5, k6
LENS_VALUES = 12
_FISHEYE_MODELS = ("equidistant", "fisheye")
# How far off a factory's calibration is. For its matrix, that is a share of the focal length.
_MATRIX_SPREAD = 0.01
_RADIAL_SPREAD = 0.06
_TANGENTIAL_SPREAD = 0.002
_LOOSER = 5.0  # A lens that the pictures alone gave is held this many times more loosely.


@dataclass(frozen=True, eq=False)
class Lens:
    """A lens for pictures of one size.

    Attributes:
        values: fx, fy, cx and cy in pixels, then the distortion k1, k2, p1, p2, k3, k4, k5, k6.
            A fisheye has its four coefficients there, and then zeros.
        width: Of the pictures, in pixels.
        height: Likewise.
        is_fisheye: It follows the equidistant model.
    """

    values: Array
    width: int
    height: int
    is_fisheye: bool = False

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
            model: `plumb_bob`, `rational_polynomial` or `equidistant`.
            distortion: The coefficients `d`, up to eight.

        Returns:
            The lens, or None if the camera was never calibrated.

        Raises:
            DataError: If the model is another, or a value is impossible.
        """
        k = np.array(matrix, dtype=float).ravel()
        d = np.array(distortion, dtype=float).ravel()
        if k.size == 9 and not k.any():
            return None
        is_fisheye = model in _FISHEYE_MODELS
        is_known = is_fisheye or model in ("plumb_bob", "rational_polynomial", "")
        if not is_known or d[4 if is_fisheye else 8 :].any():
            raise DataError(
                f"the distortion model is {model!r} with {len(d)} coefficients; only plumb_bob "
                "and rational_polynomial, of up to 8, and equidistant, of 4, are supported"
            )
        if k.size != 9 or not np.isfinite([*k, *d]).all() or min(k[0], k[4], width, height) <= 0:
            raise DataError(
                "a lens needs a picture size, and a finite 3x3 camera matrix with positive focal "
                "lengths"
            )
        coefficients = np.pad(d[:8], (0, 8 - len(d[:8])))
        return cls(np.concatenate([k[[0, 4, 2, 5]], coefficients]), width, height, is_fisheye)

    @property
    def matrix(self) -> Array:
        fx, fy, cx, cy = self.values[:4]
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    @property
    def distortion(self) -> Array:
        """Five coefficients; eight if the last three are used; or a fisheye's four."""
        if self.is_fisheye:
            return self.values[4:8]
        return self.values[4:] if self.values[9:].any() else self.values[4:9]

    @property
    def model(self) -> str:
        """ROS's name for it."""
        return {4: "equidistant", 5: "plumb_bob", 8: "rational_polynomial"}[len(self.distortion)]

    def spreads(self, was_given: bool) -> Array:
        """Return how far off each of `values` may be. Those that its model lacks stay zero.

        Args:
            was_given: It is a calibration, and no first guess.
        """
        spreads = np.zeros(LENS_VALUES)
        spreads[:4] = _MATRIX_SPREAD * self.values[0]
        spreads[4 : 4 + len(self.distortion)] = _RADIAL_SPREAD
        if not self.is_fisheye:
            spreads[6:8] = _TANGENTIAL_SPREAD
        return spreads if was_given else _LOOSER * spreads

    def cropped_and_binned(self, region: Sequence[int], binning: Sequence[int]) -> "Lens":
        """Return the lens of a part of the sensor, whose pixels are merged.

        Args:
            region: Its x, y, width and height in the sensor's pixels; or zeros for all of it.
            binning: How many pixels are merged across and down. Zero counts as one.
        """
        left, top, width, height = region
        factors = np.maximum(binning, 1)
        values = self.values.copy()
        values[:2] /= factors
        # Pixel 0 has its middle at 0, and its edge at -0.5.
        values[2:4] = (values[2:4] - (left, top) + 0.5) / factors - 0.5
        size = np.array([width or self.width, height or self.height]) // factors
        return Lens(values, int(size[0]), int(size[1]), self.is_fisheye)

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
        plain = project(points, np.append(self.values[:4], np.zeros(8)), self.is_fisheye)
        near = np.abs(plain - self.values[2:4]) < 0.7 * np.array([self.width, self.height])
        pixels = project(points, self.values, self.is_fisheye)
        return (points[..., 2] > 0) & (near & (pixels > margin) & (pixels < far)).all(axis=-1)


def project(points: Array, values: Array, is_fisheye: bool = False) -> Array:
    """Pixels of points (..., 3) in the camera's optical frame: z ahead, x right, y down.

    The distortion is Brown and Conrady's, as OpenCV has it; or for a fisheye, Kannala and Brandt's.
    """
    fx, fy, cx, cy, k1, k2, p1, p2, k3, k4, k5, k6 = values
    x, y = points[..., 0] / points[..., 2], points[..., 1] / points[..., 2]
    r2 = x * x + y * y
    if is_fisheye:
        radius = np.sqrt(r2 + 1e-30)
        angle = np.arctan(radius)
        bent = angle * np.polyval([*values[7:3:-1], 1.0], angle**2)
        return np.stack([fx * x * bent / radius + cx, fy * y * bent / radius + cy], axis=-1)
    numerator = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    denominator = 1 + r2 * (k4 + r2 * (k5 + r2 * k6))
    radial = numerator / denominator
    u = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    v = y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
    return np.stack([fx * u + cx, fy * v + cy], axis=-1)
