"""Members that an earlier release's reference showed. Nothing in this package calls them."""

import itertools
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.measurements.setup import Setup

_FEWEST_TO_HOLD_OUT = 10
_MOST_HELD_OUT = 1000


def _deprecated(method: Callable[..., Any]) -> Any:
    @wraps(method)
    def warning(*arguments: Any, **keywords: Any) -> Any:
        words = f"Measurements.{method.__name__} is deprecated: training does not use it"
        warnings.warn(words, DeprecationWarning, stacklevel=2)
        return method(*arguments, **keywords)

    return warning


class _IsTwist:
    """It was a class attribute, so it answers for a class too."""

    def __get__(self, _rows: object, kind: Any) -> bool:
        return getattr(kind, "name", "") in ("point", "pose", "fixed point")


class DeprecatedMembers:
    """A base of `Measurements`. The kinds are told apart by their names in the model file."""

    is_twist = _IsTwist()

    @property
    @_deprecated
    def size_slack(self: Any) -> float:
        return self.arm_size_spread

    @_deprecated
    def alternative(self: Any) -> Any:
        return self.as_points() if self.name == "camera pose" else self

    @_deprecated
    def hidden(self: Any, shifts: Array) -> Array:
        if self.name == "fixed point":
            return np.broadcast_to(shifts.mean(axis=0), shifts.shape)
        return np.zeros_like(shifts)

    @_deprecated
    def held_out(self: Any) -> Array:
        groups = self.points if self.name == "fixed point" else self.configurations
        distinct = np.unique(groups)
        count = min(len(distinct) // 6, _MOST_HELD_OUT)
        if self.name == "fixed point":
            count = max(count, 1) if len(distinct) > 2 else 0
        elif len(distinct) < _FEWEST_TO_HOLD_OUT:
            count = 0
        return np.flatnonzero(np.isin(groups, distinct[some_rows(len(distinct), count, seed=2)]))

    @_deprecated
    def in_base(self: Any, setup: Setup) -> Any:
        frame = setup.base_in_frame
        if self.name == "corners":
            return replace(self, anchor=np.linalg.inv(frame) @ self.anchor)
        if self.name == "markers":
            return replace(self, positions=(self.positions - frame[:3, 3]) @ frame[:3, :3])
        return self

    @_deprecated
    def located(self: Any, robot: Robot, declared: Setup) -> Setup:
        points = self.as_points()
        return declared if points is None else points.located(robot, declared)

    @_deprecated
    def notes(self: Any, unknowns: Array) -> list[str]:
        notes = []
        if not self.oriented and self.name not in ("point", "fixed point"):
            notes.append("these rows do not show how the tool is turned, so that stays the URDF's")
        if self.arm_size_spread < 1e-4:
            notes.append("no distance shows the arm's overall size, so that stays the URDF's")
        return notes

    @classmethod
    @_deprecated
    def table_columns(cls: Any, has: Callable[[str], bool]) -> dict[str, str | None]:
        if cls.name == "markers":
            numbers = list(itertools.takewhile(lambda number: has(f"x{number}"), range(1, 100)))
            numbers = numbers if len(numbers) > 1 else []
            return {f"{axis}{number}": "length" for number in numbers for axis in "xyz"}
        units = {"distance": "length", "plane": None}
        return {cls.name: units[cls.name]} if cls.name in units and has(cls.name) else {}

    @classmethod
    @_deprecated
    def from_table(cls: Any, joints: Array, approach: Array, values: Array) -> Any:
        if cls.name == "distance":
            return cls(joints, approach, values[:, 0])
        if cls.name == "plane":
            return cls(joints, approach, np.unique(values.ravel(), return_inverse=True)[1])
        if cls.name != "markers":
            raise NotImplementedError
        positions = values.reshape(len(values), -1, 3)
        seen: Any = np.isfinite(positions).all(axis=2)
        if not (seen.size and seen.any(axis=0).all() and seen.any(axis=1).all()):
            raise DataError("every marker must be seen in some row, and some marker in every row")
        return cls(joints, approach, np.where(seen[..., None], positions, 0.0), seen)
