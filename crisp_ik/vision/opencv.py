"""The parts of OpenCV's ArUco interface that changed in version 4.7."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import CrispError, InputError


class _Library:
    """OpenCV, imported at its first use, so that the package loads without it."""

    def __getattr__(self, name: str) -> Any:
        try:
            library = import_module("cv2")
            library.aruco  # noqa: B018
        except (ImportError, AttributeError) as error:
            raise CrispError(
                f"boards and pictures need OpenCV with ArUco ({error}); run apt install "
                'python3-opencv, or in the crisp_ik folder pip install ".[vision]"'
            ) from error
        return getattr(library, name)


cv2 = _Library()


def dictionary_names() -> list[str]:
    return sorted(name for name in dir(cv2.aruco) if name.startswith("DICT_") and name.isupper())


@cache
def dictionary(name: str) -> Any:
    if name.upper() not in dictionary_names():
        raise InputError(
            f"--dictionary is one of {', '.join(dictionary_names())}; not {name!r}",
            argument="dictionary",
            value=name,
        )
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name.upper()))


def tag_cells(name: str, number: int) -> Array:
    """A tag with its black border: True where it is white."""
    draw: Callable[..., Array] = (
        getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    )
    return draw(dictionary(name), number, dictionary(name).markerSize + 2) > 0


def find_tags(picture: Array, name: str) -> tuple[Array, Array]:
    """Each tag's number, and its corners (n, 4, 2), clockwise from its top left."""
    if hasattr(cv2.aruco, "ArucoDetector"):
        corners, numbers, _ = cv2.aruco.ArucoDetector(dictionary(name)).detectMarkers(picture)
    else:
        corners, numbers, _ = cv2.aruco.detectMarkers(picture, dictionary(name))
    return np.ravel([] if numbers is None else numbers).astype(int), np.reshape(corners, (-1, 4, 2))
