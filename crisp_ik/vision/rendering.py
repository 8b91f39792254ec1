"""Pictures of a board as a camera would take them, with distortion, blur and noise."""

from collections.abc import Callable

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.opencv import cv2
from crisp_ik.measurements.perspective import rays_of
from crisp_ik.vision.pattern import Pattern

WEBCAM = Lens(
    np.array([920.0, 918.0, 645.0, 355.0, 0.09, -0.16, 4e-4, -3e-4, 0.04, 0, 0, 0]), 1280, 720
)
_TEXELS_A_METRE = 7000  # The default board's cells are then whole texels.
_PAPER = 0.0125  # m of white beyond the pattern
_SURROUND = 0.025  # m of texture beyond it
_SUPERSAMPLING = 2
_BLACK = 30
_WHITE = 220
_TABLE = 120
_SUBPIXEL_BITS = 8
_SAME_POSE = 1e-6  # m and rad; a few thousandths of a pixel


class Renderer:
    """Renders one sheet through one lens.

    Args:
        board: What is printed.
        lens: The camera's true one.
        scale: The print's true size over the meant one.
        bow: How far its middle is lifted, as a parabola, in metres.
        blur: Of the picture, in pixels.
        noise: Of the picture, in grey levels.
        seed: Of that noise.
        lift: Instead of `bow`: the sheet's z, from x and y that run from -1 to 1 across the board.
    """

    def __init__(
        self,
        board: Pattern,
        lens: Lens = WEBCAM,
        scale: float = 1.0,
        bow: float = 0.0,
        blur: float = 0.8,
        noise: float = 2.5,
        seed: int = 0,
        lift: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        self.board = board
        self.lens = lens
        self._scale = scale
        self._blur = blur
        self._noise = noise
        self._lift = (lambda x, _: bow * (x**2 - 1)) if bow else lift
        self._rng = np.random.default_rng(seed)
        self._texture = _texture_of(board)
        pixels = np.dstack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)))
        self._rays = rays_of(pixels.astype(np.float32), lens).reshape(pixels.shape)
        self._last_pose = np.full((4, 4), np.inf)
        self._last_view: Array = np.empty(0)

    def picture(self, board_in_camera: Array) -> Array:
        """A grey picture of the board at a 4x4 pose."""
        if np.abs(board_in_camera - self._last_pose).max() > _SAME_POSE:
            self._last_view = self._view(board_in_camera)
            self._last_pose = board_in_camera.copy()
        noise = self._noise * self._rng.standard_normal(self._last_view.shape, dtype=np.float32)
        return np.clip(self._last_view + noise + 0.5, 0, 255).astype(np.uint8)

    def _view(self, board_in_camera: Array) -> Array:
        """The picture before its noise. A camera at rest sees the same one again and again."""
        maps = []
        for on_sheet in self._hits(np.linalg.inv(board_in_camera).astype(np.float32)):
            texels = (on_sheet / self._scale + _SURROUND) * _TEXELS_A_METRE - 0.5
            texels = np.clip(texels, -9e3, 2e4).astype(np.float32)
            maps.append(cv2.resize(texels, None, fx=_SUPERSAMPLING, fy=_SUPERSAMPLING))
        fine = cv2.remap(self._texture, *maps, cv2.INTER_LINEAR, borderValue=_TABLE)
        size = (self.lens.width, self.lens.height)
        sharp = cv2.resize(fine, size, interpolation=cv2.INTER_AREA).astype(np.float32)
        return cv2.GaussianBlur(sharp, (0, 0), self._blur)

    def _hits(self, camera: Array) -> tuple[Array, Array]:
        """The x and the y at which each pixel's ray meets the sheet."""
        ray_x, ray_y, ray_z = cv2.split(cv2.transform(self._rays, camera[:3, :3]))
        ray_z = np.maximum(ray_z, 1e-6)
        x, y, z = camera[:3, 3]
        reach = -z / ray_z
        if self._lift is not None:
            half_width, half_height = (self._scale * self.board.size / 2).astype(np.float32)
            for _ in range(2):
                across = np.clip((x + reach * ray_x) / half_width - 1, -1, 1)
                down = np.clip((y + reach * ray_y) / half_height - 1, -1, 1)
                reach = (self._lift(across, down) - z) / ray_z
        reach[reach < 0] = 1e6  # The board's back.
        return x + reach * ray_x, y + reach * ray_y


def _texture_of(board: Pattern) -> Array:
    def texels(metres: Array) -> Array:
        return np.rint(_TEXELS_A_METRE * (metres + _SURROUND) + 1e-6).astype(int)

    texture = np.full(texels(board.size + _SURROUND)[::-1], _TABLE, np.uint8)
    edge = int(texels(np.array(-_PAPER)))
    texture[edge:-edge, edge:-edge] = _WHITE
    for x, y, side in board.black_rectangles():
        left, top, right, bottom = texels(np.array([x, y, x + side, y + side]))
        texture[top:bottom, left:right] = _BLACK
    for x, y, radius in board.black_discs():
        middle = _TEXELS_A_METRE * (np.array([x, y]) + _SURROUND) - 0.5
        fixed_point = np.rint(np.append(middle, _TEXELS_A_METRE * radius) * 2**_SUBPIXEL_BITS)
        column, row, size = fixed_point.astype(int).tolist()
        cv2.circle(texture, (column, row), size, _BLACK, -1, cv2.LINE_AA, _SUBPIXEL_BITS)
    return cv2.GaussianBlur(texture, (0, 0), 1.2)
