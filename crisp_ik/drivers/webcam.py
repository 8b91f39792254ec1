"""Any camera that OpenCV opens."""

import time

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError

# A driver keeps some old frames, and gives those at once. A fresh one has to be waited for.
_WAITED = 0.004  # s
_FEWEST_DROPPED = 5
_MOST_DROPPED = 40


class Webcam:
    """A `CameraDriver`. It turns autofocus off, where the camera allows that.

    Args:
        source: The camera's number, or a device, file or address that `cv2.VideoCapture` takes.
        size: The width and height to ask for, in pixels. By default the camera's own.

    Raises:
        InputError: If it cannot be opened.
    """

    def __init__(self, source: int | str = 0, size: tuple[int, int] | None = None) -> None:
        from crisp_ik.measurements.opencv import cv2  # It says what to install, if that is missing.

        self._source = source
        self._capture = cv2.VideoCapture(source)
        if not self._capture.isOpened():
            raise InputError(
                f"OpenCV cannot open the camera {source!r}; is it plugged in, and not in use?"
            )
        self._capture.set(cv2.CAP_PROP_AUTOFOCUS, 0)
        if size is not None:
            self._capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
            self._capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])

    def take_picture(self) -> Array:
        """Return a fresh picture, after dropping those that the driver had kept."""
        for dropped in range(1, _MOST_DROPPED + 1):
            began = time.monotonic()
            self._capture.grab()
            if dropped >= _FEWEST_DROPPED and time.monotonic() - began > _WAITED:
                break
        has_one, picture = self._capture.read()
        if not has_one:
            raise InputError(f"the camera {self._source!r} gives no picture")
        return picture

    def close(self) -> None:
        """Let other programs have the camera."""
        self._capture.release()
