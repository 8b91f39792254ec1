"""The text columns `frame` and `marker`, which say what a table's rows are of."""

import unicodedata
from typing import NamedTuple

from crisp_ik.arrays import Array
from crisp_ik.data.reader import Reader
from crisp_ik.errors import DataError


class Names(NamedTuple):
    """Of the frame and the marker, where a table gives them."""

    frame: str | None = None
    marker: str | None = None


def names_in(reader: Reader, column: str) -> list[str | None] | None:
    """The name in each row that was read. None if the table has no such column of names.

    A column of numbers is none: motion capture counts its frames.
    """
    if not reader.header.has(column):
        return None
    # macOS stores an accent as a character of its own, which would make one name two.
    texts = [unicodedata.normalize("NFC", text) for text in reader.texts(column)]
    if all(text.replace(".", "").isdigit() for text in texts if text):
        return None
    return [text.lstrip("/") or None for text in texts]


def names_of_pictures(reader: Reader, pictures: int, corners: Array | None = None) -> Names:
    """Of a table with that many pictures. If each row is a corner, `corners` has its number.

    Raises:
        DataError: If the table is of several cameras or boards.
    """
    return Names(*(_one_name(reader, column, pictures, corners) for column in Names._fields))


def _one_name(reader: Reader, column: str, pictures: int, corners: Array | None) -> str | None:
    names = names_in(reader, column) or [None]
    distinct = list(dict.fromkeys(names))
    if len(distinct) == 1:
        return distinct[0]
    # A detector's "frame" may be a picture of a film, and its "marker" one of the board's tags.
    labels_pictures = len(distinct) >= pictures
    if labels_pictures or (corners is not None and _labels_corners(names, corners)):
        return None
    raise DataError(
        f"{reader.path} has several names in its column {column}, such as {distinct[0]!r} and "
        f"{distinct[1]!r}. Give each camera's pictures of each board a table of their own",
        path=reader.path,
        column=column,
    )


def _labels_corners(names: list[str | None], corners: Array) -> bool:
    """Whether each corner has the same name in every picture."""
    numbers = corners.ravel().tolist()
    return len(set(zip(numbers, names, strict=True))) == len(set(numbers))
