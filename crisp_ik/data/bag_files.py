"""The messages in a ROS 1 or ROS 2 bag.

Only standard types are ever wanted, so the bag's own definitions are not parsed: one of a service
event would stop the reading.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from crisp_ik.description.tree import listed
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_TABLE_ROWS, require_at_most


class Bag:
    def __init__(self, readers: list[Any], is_ros_1: bool) -> None:
        store = get_typestore(Stores.ROS1_NOETIC if is_ros_1 else Stores.LATEST)
        self._readers = readers
        self._decode = store.deserialize_ros1 if is_ros_1 else store.deserialize_cdr
        self._types: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        for connection in (each for reader in readers for each in reader.connections):
            self._types[connection.topic] = connection.msgtype.rpartition("/")[2]
            self._counts[connection.topic] += connection.msgcount

    def topics(self, types: tuple[str, ...]) -> list[str]:
        return sorted(topic for topic, kind in self._types.items() if kind in types)

    def choose_topic(self, wanted: str | None, types: tuple[str, ...], option: str) -> str:
        """The topic that was asked for, or the only one of these types that has messages."""
        fitting = self.topics(types)
        chosen = fitting
        if wanted is not None:
            chosen = [topic for topic in fitting if topic.lstrip("/") == wanted.lstrip("/")]
        filled = [topic for topic in chosen if self._counts[topic]]
        if chosen and not filled:
            raise DataError(
                f"the bag has no messages on {listed(chosen)}; was its QoS too strict for the "
                "publisher?"
            )
        if len(filled) != 1:
            raise DataError(
                f"{option} must name a topic of type {' or '.join(types)}; the bag has "
                f"{listed(fitting) or 'none'}"
            )
        return filled[0]

    def all_of(self, *topics: str) -> Iterator[Any]:
        """The messages of topics that need no time."""
        for reader in self._readers:
            wanted = [each for each in reader.connections if each.topic in topics]
            for connection, _, raw in reader.messages(wanted) if wanted else ():
                yield self._decode(raw, connection.msgtype)

    def messages(self, *topics: str) -> Iterator[tuple[str, float, Any]]:
        """Topic, time and message. The time is the header's stamp, or else when it was recorded."""
        require_at_most(
            sum(self._counts[topic] for topic in topics), 5 * MAX_TABLE_ROWS, "messages in the bag"
        )
        for reader in self._readers:
            wanted = [each for each in reader.connections if each.topic in topics]
            for connection, received, raw in reader.messages(wanted) if wanted else ():
                message: Any = self._decode(raw, connection.msgtype)
                stamp = message.header.stamp
                stamped = stamp.sec + 1e-9 * stamp.nanosec
                yield connection.topic, stamped or 1e-9 * received, message


@contextmanager
def opened(path: PathLike) -> Iterator[Bag]:
    is_ros_1 = Path(path).suffix == ".bag"
    with ExitStack() as stack:
        readers = (
            [rosbag1.Reader(Path(path))] if is_ros_1 else map(rosbag2.Reader, _storages(Path(path)))
        )
        yield Bag([stack.enter_context(reader) for reader in readers], is_ros_1)


def _storages(path: Path) -> list[Path]:
    """A folder's files one by one, since its metadata.yaml can be missing or differ in its QoS."""
    files = sorted(file for file in path.glob("*") if file.suffix in (".mcap", ".db3"))
    metadata = path / "metadata.yaml"
    if files and metadata.is_file():
        facts = yaml.safe_load(metadata.read_text())["rosbag2_bagfile_information"]
        if facts.get("compression_mode", "").lower() not in ("", "none"):
            return [path]
    return files or [path]
