"""Asking a caller's `is_clear` about configurations and moves."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from crisp_ik.arrays import Array

IsClear = Callable[[Array], bool]
# A plain function can only be asked about configurations, so a move is sampled this finely.
SAMPLE_STEP = 0.02


@runtime_checkable
class _Checker(Protocol):
    """What the owner of an `is_clear` method may offer too, as `CollisionChecker` does."""

    def collision(self, joints: Array) -> tuple[str, str] | None: ...

    def collision_between(self, start: Array, end: Array) -> tuple[str, str] | None: ...


class Clearance:
    """Its methods return None if all is clear, and otherwise words to follow "in collision"."""

    def __init__(self, is_clear: IsClear) -> None:
        owner = getattr(is_clear, "__self__", None)
        named = getattr(is_clear, "__name__", "") == "is_clear" and isinstance(owner, _Checker)
        self._is_clear = is_clear
        self._checker = owner if named else None

    def at(self, joints: Array) -> str | None:
        if self._checker is not None:
            return _words(self._checker.collision(joints))
        return None if self._is_clear(joints) else ""

    def along(self, start: Array, end: Array) -> str | None:
        """On the straight line in joint space."""
        if self._checker is not None:
            return _words(self._checker.collision_between(start, end))
        steps = int(np.abs(end - start).max() / SAMPLE_STEP) + 2
        return None if all(map(self._is_clear, np.linspace(start, end, steps))) else ""


def _words(pair: tuple[str, str] | None) -> str | None:
    return None if pair is None else f" ({pair[0]} touches {pair[1]})"
