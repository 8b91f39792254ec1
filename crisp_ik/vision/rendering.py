"""Pictures of a board as a camera would take them, with distortion, blur and noise."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.lens import Lens
from crisp_ik.vision.board import Board
from crisp_ik.vision.opencv import cv2

WEBCAM = Lens(
    np.array([920.0, 918.0, 645.0, 355.0, 0.09, -0.16, 4e-4, -3e-4, 0.04, 0, 0, 0]), 1280, 720
)
_TEXELS_A_SQUARE, _FINER = 175, 2
_BLACK, _WHITE, _TABLE = 30, 220, 120


class Renderer:
    """`scale` is the print's true size over the meant one; `bow` lifts its middle, in metres."""

    def __init__(
        self,
        board: Board,
        lens: Lens = WEBCAM,
        scale: float = 1.0,
        bow: float = 0.0,
        blur: float = 0.8,
        noise: float = 2.5,
        seed: int = 0,
    ) -> None:
        self.board, self.lens, self._scale, self._bow, self._blur = board, lens, scale, bow, blur
        self._noise, self._rng = noise, np.random.default_rng(seed)
        self._texels = _TEXELS_A_SQUARE / board.square
        # Half a square of paper all round.
        texture = np.full(
            _TEXELS_A_SQUARE * np.array([board.rows + 2, board.columns + 2]), _TABLE, np.uint8
        )
        texture[(edge := _TEXELS_A_SQUARE // 2) : -edge, edge:-edge] = _WHITE
        for x, y, side in board.black_rectangles():
            left, top, right, bottom = np.rint(
                self._texels * (np.array([x, y, x + side, y + side]) + board.square) + 1e-6
            ).astype(int)
            texture[top:bottom, left:right] = _BLACK
        self._texture = cv2.GaussianBlur(texture, (0, 0), 1.2)
        pixels = np.dstack(np.meshgrid(np.arange(lens.width), np.arange(lens.height))).astype(
            np.float32
        )
        self._rays = cv2.undistortPoints(
            pixels.reshape(-1, 1, 2), lens.matrix, lens.distortion
        ).reshape(pixels.shape)

    def picture(self, board_in_camera: Array) -> Array:
        """A grey picture of the board at a 4x4 pose."""
        camera = np.linalg.inv(board_in_camera).astype(np.float32)
        size = (self.lens.width, self.lens.height)
        x, y, z = cv2.split(cv2.transform(self._rays, camera[:3, :3]))
        reach = -camera[2, 3] / np.maximum(z, 1e-6)
        for _ in range(2 * bool(self._bow)):
            across = np.clip(
                (camera[0, 3] + reach * x) * np.float32(2 / self.board.size[0]) - 1, -1, 1
            )
            reach = (self._bow * (across**2 - 1) - camera[2, 3]) / np.maximum(z, 1e-6)
        reach[reach < 0] = 1e6  # The board's back.
        factor, offset = self._texels / self._scale, _TEXELS_A_SQUARE - 0.5
        maps = [
            cv2.resize(
                np.clip((camera[axis, 3] + reach * ray) * factor + offset, -9e3, 2e4).astype(
                    np.float32
                ),
                None,
                fx=_FINER,
                fy=_FINER,
            )
            for axis, ray in enumerate((x, y))
        ]
        fine = cv2.remap(self._texture, *maps, cv2.INTER_LINEAR, borderValue=_TABLE)
        sharp = cv2.resize(fine, size, interpolation=cv2.INTER_AREA).astype(np.float32)
        noise = self._noise * self._rng.standard_normal(sharp.shape, dtype=np.float32)
        return np.clip(cv2.GaussianBlur(sharp, (0, 0), self._blur) + noise + 0.5, 0, 255).astype(
            np.uint8
        )
