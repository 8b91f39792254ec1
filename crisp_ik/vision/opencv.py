"""Sets of tags, and the parts of OpenCV's ArUco interface that changed in version 4.7."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.measurements.opencv import cv2

_CUSTOM = re.compile(r"CUSTOM_([3-8])X\1_([1-9]\d{0,2})(?:_(\d{1,9}))?")
_LARGEST_TO_ENLARGE = 1000  # pixels a side
# Of two outlines that are closer than this share of their perimeter, old versions keep only the
# outer. At their default of 0.05, the edge of the paper hides a large tag.
_LEAST_OUTLINE_GAP = 0.02


def dictionary_names() -> list[str]:
    return sorted(name for name in dir(cv2.aruco) if name.startswith("DICT_") and name.isupper())


@cache
def dictionary(name: str) -> Any:
    """One of OpenCV's; CUSTOM_5X5_100, with perhaps _SEED after it; or a file that OpenCV wrote."""
    if name.upper() in dictionary_names():
        return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name.upper()))
    custom = _CUSTOM.fullmatch(name.upper())
    if custom:
        bits, count, seed = (int(number or 0) for number in custom.groups())
        generate = getattr(cv2.aruco, "extendDictionary", None) or cv2.aruco.custom_dictionary
        return generate(count, bits, randomSeed=seed)
    if Path(name).is_file():
        return _dictionary_in(name)
    raise InputError(
        f"--dictionary is one of {', '.join(dictionary_names())}; or CUSTOM_5X5_100 and the like; "
        f"or a file; not {name!r}",
        argument="dictionary",
        value=name,
    )


def _dictionary_in(path: str) -> Any:
    try:
        storage = cv2.FileStorage(path, cv2.FILE_STORAGE_READ)
        count, bits = (int(storage.getNode(key).real()) for key in ("nmarkers", "markersize"))
        words = [storage.getNode(f"marker_{number}").string() for number in range(min(count, 9999))]
        cells = np.array([list(map(int, word)) for word in words], np.uint8).reshape(-1, bits, bits)
        pack = getattr(cv2.aruco, "Dictionary_getByteListFromBits", None)
        packed = np.concatenate(
            [(pack or cv2.aruco.Dictionary.getByteListFromBits)(c) for c in cells]
        )
    except (cv2.error, SystemError, ValueError) as error:
        raise InputError(
            f"{path} is not a dictionary as OpenCV writes one, with nmarkers, markersize and "
            "marker_0",
            argument="dictionary",
        ) from error
    if hasattr(cv2.aruco, "ArucoDetector"):
        return cv2.aruco.Dictionary(packed, bits, 1)
    tags = cv2.aruco.custom_dictionary(1, bits)
    tags.bytesList = packed
    return tags


def tag_cells(name: str, number: int, border: int = 1) -> Array:
    """A tag with its black border, which is `border` cells wide: True where it is white."""
    draw: Callable[..., Array] = (
        getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    )
    tags = dictionary(name)
    return draw(tags, number, tags.markerSize + 2 * border, borderBits=border) > 0


def find_tags(picture: Array, name: str, wanted: int = 0, border: int = 1) -> tuple[Array, Array]:
    """Each tag's number, and its corners (n, 4, 2), clockwise from its top left.

    In a small picture the cells are too few pixels wide to read. So if it shows fewer than
    `wanted` tags, it is enlarged and sharpened for a second try.
    """
    numbers, tags = _detect(picture, name, border)
    if len(numbers) >= wanted or max(picture.shape) > _LARGEST_TO_ENLARGE:
        return numbers, tags
    large = cv2.resize(picture, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    sharpened = cv2.addWeighted(large, 2.0, cv2.GaussianBlur(large, (0, 0), 2.0), -1.0, 0)
    more_numbers, more_tags = _detect(sharpened, name, border)
    is_new = ~np.isin(more_numbers, numbers)
    return np.append(numbers, more_numbers[is_new]), np.vstack([tags, more_tags[is_new] / 2 - 0.25])


def likeliest_tags(pictures: Sequence[Array]) -> tuple[str, list[tuple[Array, Array]]]:
    """The dictionary of which the pictures show the most tags, and what `find_tags` finds of it."""
    # Each smaller dictionary is the start of the largest of its family.
    names = [name for name in dictionary_names() if not name.endswith(("_50", "_100", "_250"))]
    names += [f"CUSTOM_{bits}X{bits}_100" for bits in (4, 5, 6)]
    counts = [len(find_tags(pictures[0], name)[0]) for name in names]
    if not any(counts):
        counts = [len(find_tags(pictures[-1], name)[0]) for name in names]
    name = names[int(np.argmax(counts))]
    return name, [find_tags(picture, name) for picture in pictures]


def _detect(picture: Array, name: str, border: int) -> tuple[Array, Array]:
    is_recent = hasattr(cv2.aruco, "ArucoDetector")
    options = cv2.aruco.DetectorParameters() if is_recent else cv2.aruco.DetectorParameters_create()
    options.markerBorderBits = border
    if is_recent:
        detector = cv2.aruco.ArucoDetector(dictionary(name), options)
        corners, numbers, _ = detector.detectMarkers(picture)
    else:
        options.minMarkerDistanceRate = _LEAST_OUTLINE_GAP
        corners, numbers, _ = cv2.aruco.detectMarkers(picture, dictionary(name), parameters=options)
    numbers = np.ravel([] if numbers is None else numbers).astype(int)
    return numbers, np.reshape(corners, (-1, 4, 2))
