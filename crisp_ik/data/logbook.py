"""A measurement table that grows a row at a time, and survives an interrupted run."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.header import PAYLOAD_COLUMNS
from crisp_ik.data.reader import Reader
from crisp_ik.data.states import payload_columns, payloads_in
from crisp_ik.data.table import format_rows, read_joints, source_file, was_recorded
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.payload import Payload
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, WriteError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.measurements.conditions import payload_rows
from crisp_ik.motion.control.joints import JointSet

_SAME_CONFIGURATION = 0.02


def is_finished(path: PathLike, robot: Robot) -> bool:
    """Whether a camera's recording has come back to its first view, which is how it ends."""
    if not was_recorded(path) or not Path(path).is_file():
        return False
    joints = read_joints(path, robot)
    plan_file = Path(path).with_suffix(".plan.csv")
    planned = len(read_joints(plan_file, robot)) if plan_file.is_file() else 2
    last = joints[-1] + JointSet.of(robot).whole_turns(joints[-1], joints[0])
    is_back = np.abs(last - joints[0]).max() < _SAME_CONFIGURATION
    return bool(is_back and len(joints) > 0.9 * planned)


def require_payload(path: PathLike, robot: Robot, payload: Payload | None) -> None:
    """Refuse a table whose rows were taken under another payload."""
    if payload is None or not was_recorded(path) or not Path(path).is_file():
        return
    reader = Reader.of_robot(path, robot, TableFormat())
    reader.read([*reader.joint_quantities, *payload_columns(reader)])
    held = payloads_in(reader)[0]
    wanted = payload_rows(payload, 1)[0]
    if len(held) != len(wanted) or not np.allclose(held, wanted, equal_nan=True):
        raise DataError(
            f"{path} was recorded with another payload; give that one, or choose another output",
            path=path,
        )


class Logbook:
    """An existing table is continued, if it has the same columns and the same `source`.

    That is the topic and frame of its poses. It is kept beside the table, in a .source file.
    With a `payload`, every row says that the tool held it.
    """

    def __init__(
        self,
        path: PathLike,
        robot: Robot,
        columns: Sequence[str],
        topic: str,
        payload: Payload | None = None,
    ) -> None:
        self._path = Path(path)
        self._load = [] if payload is None else [payload.mass, *(payload.centre or ())]
        header = format_rows([[*robot.joint_names, *columns, *PAYLOAD_COLUMNS[: len(self._load)]]])
        content = self._path.read_bytes() if self._path.exists() else b""
        if content and not (content.startswith(header) and content.endswith(b"\n")):
            raise DataError(
                f"{path} exists, but is not a whole recording of this arm and topic; choose "
                "another output",
                path=path,
            )
        require_payload(path, robot, payload)
        self._topic = topic
        self._joint_set = JointSet.of(robot)
        self._source_file = source_file(path)
        has_rows = len(content) > len(header)
        self._source: list[str] = []
        if has_rows and self._source_file.is_file():
            self._source = self._source_file.read_text(errors="replace").split("\n")[:2]
        self._require_source([topic, *self._source[1:]])
        self._earlier = read_joints(path, robot) if has_rows else np.empty((0, robot.dof))
        self._unclaimed = np.ones(len(self._earlier), dtype=bool)
        self._rows = len(self._earlier)
        if not content:
            self._append(header)

    def __len__(self) -> int:
        return self._rows

    def claim(self, joints: Array) -> bool:
        """Whether an earlier run measured here. Each of its rows answers for one visit."""
        earlier = self._earlier + self._joint_set.whole_turns(self._earlier, joints)
        near = np.abs(earlier - joints).max(axis=1) < _SAME_CONFIGURATION
        found = np.flatnonzero(near & self._unclaimed)[:1]
        self._unclaimed[found] = False
        return len(found) > 0

    def add(self, joints: Array, values: Sequence[object], frame: str) -> None:
        self._require_source([self._topic, frame])
        if not self._source:
            self._source = [self._topic, frame]
            with atomic_write(self._source_file) as stream:
                stream.write(f"{self._topic}\n{frame}\n".encode())
        self._append(format_rows([[*joints.tolist(), *values, *self._load]]))
        self._rows += 1

    def _require_source(self, source: list[str]) -> None:
        if self._source and source != self._source:
            was, now = (" in the frame ".join(map(repr, each)) for each in (self._source, source))
            raise DataError(
                f"{self._path} was recorded from {was}, not {now}. Record to another file, and "
                "train on both",
                path=self._path,
            )

    def _append(self, line: bytes) -> None:
        try:
            with open(self._path, "ab", buffering=0) as stream:
                size = stream.tell()
                if stream.write(line) != len(line):
                    stream.truncate(size)
                    raise OSError("the disk is full")
                os.fsync(stream.fileno())
        except OSError as error:
            raise WriteError(
                f"cannot write {self._path}: {error.strerror or error}", path=self._path
            ) from error
