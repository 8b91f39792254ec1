"""Grey pictures of eight bits, from files and from ROS's messages."""

import io
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError
from crisp_ik.limits import MAX_PICTURE_PIXELS

SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm")
# By how an encoding's name starts. NV12 and its kin begin with a whole plane of brightness.
_ENCODINGS_BY_CHANNELS = {
    1: ("mono", "8uc1", "16uc1", "bayer", "nv12", "nv21", "nv24"),
    4: ("rgba", "bgra", "8uc4"),
    3: ("rgb", "bgr", "8uc3"),
    2: ("yuv422", "yuyv", "uyvy"),
}
_OVERSIZED = f"it is oversized, with over {MAX_PICTURE_PIXELS:,} pixels"


def grey_of(message: Any) -> Array:
    """Of an Image or CompressedImage message."""
    if hasattr(message, "format"):
        grey = decoded(io.BytesIO(bytes(message.data)))
        return _eight_bits(_without_mosaic(grey), False) if "bayer" in message.format else grey
    encoding = message.encoding.lower()
    values = _channels_of(message, encoding)
    if values.shape[2] == 2:
        return values[..., 1 if encoding in ("yuv422", "uyvy") else 0].copy()
    grey = values[..., :3].mean(axis=2, dtype=np.float32)
    if encoding.startswith("bayer"):
        grey = _without_mosaic(grey)
    return _eight_bits(grey, values.itemsize > 1)


def decoded(file: Path | BinaryIO) -> Array:
    """As the sensor saw it: a rotation in the file's EXIF data is not applied."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(file, formats=("PNG", "JPEG", "BMP", "TIFF", "PPM")) as image:
                _require_size(*image.size)
                is_deep = image.mode.startswith(("I", "F"))
                return _eight_bits(np.asarray(image if is_deep else image.convert("L")), is_deep)
    except Image.DecompressionBombError as error:
        raise DataError(_OVERSIZED) from error
    except DataError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        raise DataError("it is unreadable") from error


def png_of(grey: Array) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(grey).save(stream, "PNG", compress_level=1)
    return stream.getvalue()


def _channels_of(message: Any, encoding: str) -> Array:
    """(height, width, channels)."""
    width, height = message.width, message.height
    _require_size(width, height)
    counts = [n for n, names in _ENCODINGS_BY_CHANNELS.items() if encoding.startswith(names)]
    if not counts:
        raise DataError(f"its encoding, {message.encoding!r}, is not supported")
    sixteen_bits = ">u2" if message.is_bigendian else "<u2"
    kind = np.dtype(sixteen_bits if "16" in encoding else "u1")
    row_bytes = width * counts[0] * kind.itemsize
    step = message.step
    if encoding.startswith("nv") and len(message.data) <= height * step:
        step = width  # Some drivers count the colour planes into the step.
    if not 0 < row_bytes <= step or len(message.data) < max(height, 1) * step:
        raise DataError("it is unreadable")
    rows = np.frombuffer(message.data, np.uint8, height * step).reshape(height, -1)
    return rows[:, :row_bytes].copy().view(kind).reshape(height, width, -1)


def _without_mosaic(bayer: Array) -> Array:
    """This average holds each colour alike at every pixel."""
    grey: Array = bayer.astype(np.float32)
    for axis in (0, 1):
        grey = (np.roll(grey, 1, axis) + 2 * grey + np.roll(grey, -1, axis)) / 4
    return grey


def _require_size(width: int, height: int) -> None:
    if width * height > MAX_PICTURE_PIXELS:
        raise DataError(_OVERSIZED)


def _eight_bits(values: Array, stretch: bool) -> Array:
    factor = 255 / max(values.max(), 1) if stretch else 1
    return np.rint(values * factor).astype(np.uint8)
