"""OpenCV, imported at its first use, so that the package loads without it."""

from importlib import import_module
from typing import Any

from crisp_ik.errors import CrispError


class _Library:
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
