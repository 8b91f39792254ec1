"""Pictures with the joints at which each was taken, from a table, a folder or a bag."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.bag import POSE_TYPES, is_bag, joint_stream, reading_bag
from crisp_ik.data.flange import has_only_flange_poses, notes_on_flange, read_states
from crisp_ik.data.frames_file import frames_beside, transforms_in
from crisp_ik.data.images import SUFFIXES, decoded, grey_of
from crisp_ik.data.lens_file import read_lens
from crisp_ik.data.name_columns import Names, names_of_pictures
from crisp_ik.data.reader import IMAGE, Reader
from crisp_ik.data.states import StateColumns
from crisp_ik.data.stillness import still_spans
from crisp_ik.data.table import was_recorded
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_PICTURES, require_at_most
from crisp_ik.measurements.conditions import Conditions
from crisp_ik.measurements.lens import Lens

IMAGE_TYPES = ("Image", "CompressedImage")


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
    time_ordered: bool = False
    notes: list[str] = field(default_factory=list)
    camera_frames: CameraFrames | None = None
    conditions: Conditions | None = None  # of all the pictures
    setup_names: Names = field(default_factory=Names)


def bag_has_pictures(path: PathLike, asked: bool) -> bool:
    """Unless they were `asked` for, poses come first."""
    with reading_bag(path) as bag:
        return bool(bag.topics(IMAGE_TYPES)) and (asked or not bag.topics(POSE_TYPES))


def table_has_pictures(reader: Reader, asked: bool) -> bool:
    """Unless they were `asked` for, measured poses come first."""
    has_measured_poses = reader.header.has("x") and not has_only_flange_poses(reader)
    return reader.header.has(IMAGE) and (asked or not has_measured_poses)


def pictures_in(folder: PathLike) -> list[Path]:
    """In the order of their names, with 2 before 10. Empty unless it is a folder of pictures."""

    def natural_order(file: Path) -> list[Any]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name)]

    files = Path(folder).iterdir() if Path(folder).is_dir() else ()
    visible = (file for file in files if not file.name.startswith("."))
    return sorted((file for file in visible if file.suffix.lower() in SUFFIXES), key=natural_order)


def album_of(
    path: PathLike,
    robot: Robot,
    table_format: TableFormat,
    joints_path: PathLike | None = None,
    joint_topic: str | None = None,
    image_topic: str | None = None,
) -> Album:
    if pictures_in(path) and joints_path is not None:
        return _album_of_folder(path, joints_path, robot, table_format)
    if pictures_in(path):
        raise DataError(f"{path} is a folder of pictures; give their joints with --joints FILE")
    if is_bag(path):
        return album_of_bag(path, robot, joint_topic, image_topic)
    return album_of_table(path, robot, table_format)


def lens_beside(table: PathLike) -> Path:
    """Where `record` keeps the CameraInfo of a table's pictures."""
    return Path(table).with_suffix(".camera.yaml")


def album_of_table(path: PathLike, robot: Robot, table_format: TableFormat) -> Album:
    reader = Reader.of_robot(path, robot, table_format)
    states = read_states(reader, StateColumns(reader, robot), robot)
    album = _album(reader, robot, states, Path(path).parent, reader.texts(IMAGE))
    album.lens = read_lens(lens_beside(path)) if lens_beside(path).is_file() else None
    album.camera_frames = frames_beside(path)
    album.time_ordered = was_recorded(path)
    return album


def _album_of_folder(
    folder: PathLike, joints_path: PathLike, robot: Robot, table_format: TableFormat
) -> Album:
    reader = Reader.of_robot(joints_path, robot, table_format, header_optional=True)
    states = read_states(reader, StateColumns(reader, robot), robot)
    names = [file.name for file in pictures_in(folder)]
    if reader.header.has(IMAGE):
        names = [re.split(r"[\\/]", name)[-1] for name in reader.texts(IMAGE)]
    if len(names) != len(states):
        raise DataError(
            f"{folder} has {len(names)} pictures, but {joints_path} has {len(states)} rows. Give "
            "the table a column `image` with each picture's name",
            path=joints_path,
        )
    return _album(reader, robot, states, Path(folder), names)


def _album(reader: Reader, robot: Robot, states: Array, folder: Path, names: list[str]) -> Album:
    require_at_most(len(names), MAX_PICTURES, f"pictures in {reader.path}")

    def load(name: str) -> Array:
        file = folder / name
        if not file.exists():
            file = folder / name.replace("\\", "/")
        if not file.is_file():
            raise DataError("there is no such file")
        return decoded(file)

    rows = zip(names, states[:, : robot.dof], reader.lines.tolist(), strict=True)
    pictures = (
        Picture(name or f"line {line}", own_joints, partial(load, name), line)
        for name, own_joints, line in rows
    )
    conditions = StateColumns(reader, robot).conditions(states)
    notes = notes_on_flange(reader, robot)
    setup_names = names_of_pictures(reader, len(names))
    return Album(pictures, notes=notes, conditions=conditions, setup_names=setup_names)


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
        static = transforms_in(
            bag.all_of(*(t for t in bag.topics(("TFMessage",)) if "static" in t))
        )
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

    frames = CameraFrames.among(frame.lstrip("/"), static, robot.tree) if frame else None
    return Album(pictures(), lens, frame or None, camera_frames=frames)


def info_topic(image_topic: str) -> str:
    """By ROS's custom, the CameraInfo that goes with a topic of pictures."""
    return image_topic.removesuffix("/compressed").rpartition("/")[0] + "/camera_info"


def lens_of(info: Any) -> Lens | None:
    """Of a CameraInfo message, from ROS 1 or ROS 2."""
    matrix, distortion = (info.k, info.d) if hasattr(info, "k") else (info.K, info.D)
    lens = Lens.from_ros(info.width, info.height, matrix, info.distortion_model, distortion)
    if lens is None:
        return None
    # A CameraInfo describes the whole sensor, whatever part of it the pictures show.
    region = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
    return lens.cropped_and_binned(region, (info.binning_x, info.binning_y))
