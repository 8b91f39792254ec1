"""Pictures with the joints at which each was taken, from a table or a bag."""

import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from PIL import Image

from crisp_ik.arrays import Array
from crisp_ik.data.bag import POSE_TYPES, is_bag, joint_stream, reading_bag
from crisp_ik.data.lens_file import read_lens
from crisp_ik.data.reader import IMAGE, Reader
from crisp_ik.data.stillness import still_spans
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_PICTURE_PIXELS, MAX_PICTURES, require_at_most
from crisp_ik.measurements.lens import Lens

IMAGE_TYPES = ("Image", "CompressedImage")
_CHANNELS = {
    "mono": 1,
    "8uc1": 1,
    "16uc1": 1,
    "bayer": 1,
    "rgba": 4,
    "bgra": 4,
    "8uc4": 4,
    "rgb": 3,
    "bgr": 3,
    "8uc3": 3,
    "yuv422": 2,
    "yuyv": 2,
    "uyvy": 2,
}


class Picture(NamedTuple):
    name: str
    joints: Array
    load: Callable[[], Array]  # grey, 8 bits. Raises DataError with a few words on why not.
    line: int = 0


@dataclass
class Album:
    """The pictures come one at a time, so that only one is in memory."""

    pictures: Iterator[Picture]
    lens: Lens | None = None
    camera_frame: str | None = None


def has_pictures(path: PathLike, robot: Robot, table_format: TableFormat, asked: bool) -> bool:
    """Whether a table or a bag has pictures. Unless they were `asked` for, poses come first."""
    if is_bag(path):
        with reading_bag(path) as bag:
            return bool(bag.topics(IMAGE_TYPES)) and (asked or not bag.topics(POSE_TYPES))
    header = Reader(path, robot.joint_names, table_format).header
    return header.has(IMAGE) and (asked or not header.has("x"))


def lens_beside(table: PathLike) -> Path:
    """Where `record` keeps the CameraInfo of a table's pictures."""
    return Path(table).with_suffix(".camera.yaml")


def album_of_table(path: PathLike, robot: Robot, table_format: TableFormat) -> Album:
    reader = Reader(path, robot.joint_names, table_format)
    reader.read(reader.joint_quantities)
    require_at_most(len(reader.lines), MAX_PICTURES, f"pictures in {path}")

    def load(name: str) -> Array:
        file = Path(path).parent / name
        file = file if file.exists() else Path(path).parent / name.replace("\\", "/")
        if not file.is_file():
            raise DataError("there is no such file")
        return decoded(file)

    rows = zip(reader.texts(IMAGE), reader.joints(robot), reader.lines.tolist(), strict=True)
    pictures = (
        Picture(name or f"line {line}", joints, partial(load, name), line)
        for name, joints, line in rows
    )
    return Album(pictures, read_lens(lens_beside(path)) if lens_beside(path).is_file() else None)


def album_of_bag(
    path: PathLike, robot: Robot, joint_topic: str | None, image_topic: str | None
) -> Album:
    """One picture for each stop of the arm."""
    with reading_bag(path) as bag:
        stream = joint_stream(bag, robot, joint_topic)
        topic = bag.choose_topic(image_topic, IMAGE_TYPES, "--image-topic")
        frame = next(bag.messages(topic))[2].header.frame_id
        infos = [
            name
            for name in bag.topics(("CameraInfo",))
            if name.lstrip("/") == info_topic(topic).lstrip("/")
        ]
        info = next(bag.messages(*infos), None)
        # The lens of the raw pictures is not that of rectified ones.
        lens = None if info is None or "rect" in topic else lens_of(info[2])
    spans = np.reshape(still_spans(stream[:, 0], stream[:, 1:]), (-1, 2))
    require_at_most(len(spans), MAX_PICTURES, f"stops in {path}")

    def pictures() -> Iterator[Picture]:
        taken = np.zeros(len(spans), dtype=bool)
        with reading_bag(path) as bag:
            for _, time, message in bag.messages(topic):
                for stop in np.flatnonzero(~taken & (spans[:, 0] <= time) & (time <= spans[:, 1])):
                    taken[stop] = True
                    joints = stream[np.searchsorted(stream[:, 0], time), 1:]
                    yield Picture(f"the picture at {time:.2f} s", joints, partial(grey_of, message))
        if not taken.any():
            raise DataError(
                f"{path}: no picture on {topic} was taken while the arm stood still", path=path
            )

    return Album(pictures(), lens, frame or None)


def info_topic(image_topic: str) -> str:
    """By ROS's custom, the CameraInfo that goes with a topic of pictures."""
    return image_topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"


def lens_of(info: Any) -> Lens | None:
    """Of a CameraInfo message, from ROS 1 or ROS 2."""
    matrix, distortion = (info.k, info.d) if hasattr(info, "k") else (info.K, info.D)
    return Lens.from_ros(info.width, info.height, matrix, info.distortion_model, distortion)


def grey_of(message: Any) -> Array:
    """Of an Image or CompressedImage message."""
    if hasattr(message, "format"):
        return decoded(io.BytesIO(bytes(message.data)))
    encoding, width, height = message.encoding.lower(), message.width, message.height
    _require_size(width, height)
    channels = next((count for name, count in _CHANNELS.items() if encoding.startswith(name)), 0)
    kind = np.dtype((">u2" if message.is_bigendian else "<u2") if "16" in encoding else "u1")
    if not channels:
        raise DataError(f"its encoding, {message.encoding!r}, is not supported")
    if (
        not 0 < width * channels * kind.itemsize <= message.step
        or len(message.data) < max(height, 1) * message.step
    ):
        raise DataError("it is unreadable")
    rows = np.frombuffer(message.data, np.uint8, height * message.step).reshape(height, -1)
    values = (
        rows[:, : width * channels * kind.itemsize].copy().view(kind).reshape(height, width, -1)
    )
    if channels == 2:
        return values[..., int(encoding in ("yuv422", "uyvy"))].copy()
    grey = values[..., :3].mean(axis=2, dtype=np.float32)
    if encoding.startswith("bayer"):  # This average holds each colour alike at every pixel.
        for axis in (0, 1):
            grey = (np.roll(grey, 1, axis) + 2 * grey + np.roll(grey, -1, axis)) / 4
    return _eight_bits(grey, kind.itemsize > 1)


def decoded(file: Path | BinaryIO) -> Array:
    """As the sensor saw it: a rotation in the file's EXIF data is not applied."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(file, formats=("PNG", "JPEG", "BMP", "TIFF", "PPM")) as image:
                _require_size(*image.size)
                deep = image.mode.startswith(("I", "F"))
                return _eight_bits(np.asarray(image if deep else image.convert("L")), deep)
    except Image.DecompressionBombError as error:
        raise DataError(f"it is oversized, with over {MAX_PICTURE_PIXELS:,} pixels") from error
    except DataError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        raise DataError("it is unreadable") from error


def png_of(grey: Array) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(grey).save(stream, "PNG", compress_level=1)
    return stream.getvalue()


def _require_size(width: int, height: int) -> None:
    if width * height > MAX_PICTURE_PIXELS:
        raise DataError(f"it is oversized, with over {MAX_PICTURE_PIXELS:,} pixels")


def _eight_bits(values: Array, stretch: bool) -> Array:
    return np.rint(values * (255 / max(values.max(), 1) if stretch else 1)).astype(np.uint8)
