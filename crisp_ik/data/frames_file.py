"""A camera's frames, as a bag has them and as `record` keeps them beside a table."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from crisp_ik.description.camera_frames import CameraFrames, Transforms
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.poses import to_matrices


def transforms_in(messages: Iterable[Any]) -> Transforms:
    """Of TFMessages, from ROS or from a bag."""
    transforms = {}
    for each in (each for message in messages for each in message.transforms):
        shift = each.transform.translation
        turn = each.transform.rotation
        pose = to_matrices(np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w]))
        transforms[each.child_frame_id.lstrip("/")] = each.header.frame_id.lstrip("/"), pose
    return transforms


def write_frames_beside(table: PathLike, frames: CameraFrames) -> None:
    with atomic_write(_beside(table)) as stream:
        stream.write(json.dumps(frames.facts(), indent=2).encode())


def frames_beside(table: PathLike) -> CameraFrames | None:
    path = _beside(table)
    if not path.is_file():
        return None
    try:
        return CameraFrames.from_facts(json.loads(path.read_bytes()))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{path} does not hold a camera's frames: {error}", path=path) from error


def _beside(table: PathLike) -> Path:
    return Path(table).with_suffix(".frames.json")
