"""Answers. Fields are read from the solver's result rows on demand, which keeps a call cheap."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol, overload

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    LOOSENESS,
    ORIENTATION_ERROR,
    POSITION_ERROR,
    STATUS,
)
from crisp_ik.engine.inverse.status import Status
from crisp_ik.errors import InputError
from crisp_ik.solving.clearance import Clearance, IsClear

_STATUSES = np.array(list(Status), dtype=object)


class Uncertainty(Protocol):
    """Gives the expected error in metres, and the remoteness: over 1 is far from the samples."""

    def of_rows(self, joints: Array, looseness: Array) -> Array:
        """(n, 2), for configurations (n, dof) and their looseness."""

    def of_answer(self, row: Array) -> tuple[float, float]:
        """For one result row."""


class Solution:
    """One answer. If it is not `ok`, `joints` is the closest miss: do not move an arm there."""

    __slots__ = ("_is_clear", "_row", "_uncertainty")

    def __init__(
        self, row: Array, uncertainty: Uncertainty, is_clear: IsClear | None = None
    ) -> None:
        self._row = row
        self._uncertainty = uncertainty
        self._is_clear = is_clear

    @property
    def ok(self) -> bool:
        """Whether the target is solved. The answer itself is true or false likewise."""
        return not self._row.item(STATUS)

    @property
    def status(self) -> Status:
        """How the query ended."""
        return _STATUSES[int(self._row.item(STATUS))]

    @property
    def joints(self) -> Array:
        """Joint positions in radians or metres, (dof,). Always inside the limits."""
        return self._row[FIRST_JOINT:]

    @property
    def position_error(self) -> float:
        """Metres left between the model's pose and the target."""
        return self._row.item(POSITION_ERROR)

    @property
    def orientation_error(self) -> float:
        """Radians left, over the rotations that the goal did not leave free."""
        return self._row.item(ORIENTATION_ERROR)

    @property
    def expected_error(self) -> float:
        """RMS distance in metres by which the real arm should miss. NaN for the URDF alone."""
        return self._uncertainty.of_answer(self._row)[0]

    @property
    def extrapolated(self) -> bool:
        """Whether the joints are far from those of the samples that the model learned from."""
        return self.uncertainty()[1]

    def uncertainty(self) -> tuple[float, bool]:
        """`expected_error` and `extrapolated`, for the price of one."""
        expected, remoteness = self._uncertainty.of_answer(self._row)
        return expected, remoteness > 1

    def describe(self) -> str:
        """The status and the residual, in words that can follow "the pose"."""
        words = self.status.reason_for(self.position_error, self.orientation_error)
        if self.status == Status.IN_COLLISION and self._is_clear is not None:
            words += Clearance(self._is_clear).at(self.joints) or ""
        return words

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"<Solution {self.status}: {np.array2string(self.joints, precision=4)}>"


class Solutions:
    """Many answers: the fields of `Solution`, as arrays.

    An integer index gives one `Solution`. A slice, a mask or a list of indices gives `Solutions`.

    Attributes:
        complete (bool): From `solve_all`: these are all the branches that there are. False where
            that is not certain, and for any other query.
    """

    def __init__(
        self,
        rows: Array,
        uncertainty: Uncertainty,
        is_clear: IsClear | None = None,
        complete: bool = False,
    ) -> None:
        self._rows = rows
        self._uncertainty = uncertainty
        self._is_clear = is_clear
        self.complete = complete

    @cached_property
    def ok(self) -> Array:
        """Whether each target is solved, (n,)."""
        return self._rows[:, STATUS] == Status.SOLVED.value

    @property
    def joints(self) -> Array:
        """Joint positions, (n, dof). A row that is not ok is only the closest miss."""
        return self._rows[:, FIRST_JOINT:]

    @property
    def position_error(self) -> Array:
        """Metres left between the model's pose and each target, (n,)."""
        return self._rows[:, POSITION_ERROR]

    @property
    def orientation_error(self) -> Array:
        """Radians left, (n,)."""
        return self._rows[:, ORIENTATION_ERROR]

    @property
    def status(self) -> Array:
        """The `Status` of each query, (n,)."""
        return _STATUSES[self._rows[:, STATUS].astype(int)]

    @property
    def expected_error(self) -> Array:
        """RMS distance in metres by which the real arm should miss each target, (n,)."""
        return self.uncertainty()[0]

    @property
    def extrapolated(self) -> Array:
        """Whether each answer is far from the model's samples, (n,)."""
        return self.uncertainty()[1]

    def uncertainty(self) -> tuple[Array, Array]:
        """`expected_error` and `extrapolated`, for the price of one."""
        expected, remoteness = self._uncertainty.of_rows(self.joints, self._rows[:, LOOSENESS]).T
        return expected, remoteness > 1

    @property
    def first_failure(self) -> int | None:
        """The index of the first answer that is not ok, or None."""
        return None if self.ok.all() else int(self.ok.argmin())

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int | np.integer) -> Solution: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> "Solutions": ...
    def __getitem__(self, index: Any) -> "Solution | Solutions":
        if isinstance(index, tuple) or np.ndim(index) > 1 or index is None:
            raise InputError("Solutions take one index; for part of the joints, index `joints`")
        rows = self._rows[index]
        if rows.ndim > 2:
            raise InputError(f"{index!r} is not an index of Solutions")
        return (Solution if rows.ndim == 1 else Solutions)(rows, self._uncertainty, self._is_clear)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        return len(self) > 0 and bool(self.ok.all())

    def __repr__(self) -> str:
        return f"<Solutions: {self.ok.sum()} of {len(self)} solved>"
