"""Touches of marks on the sheet that a wrist camera looked at."""

from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements import paper
from crisp_ik.measurements.kind import Measurements, Part
from crisp_ik.measurements.point import Points


@dataclass(frozen=True, eq=False)
class SheetPoints(Points):
    """`poses` are where the marks were meant to be. They share the pictures' size and bow."""

    outline: Array  # see `paper.outline_of`
    size_tolerance: float

    name = "sheet point"
    noun = "touches of the sheet"

    @classmethod
    def on(cls, rows: Points, outline: Array, size_tolerance: float) -> "SheetPoints":
        marks = rows.poses[:, :3]
        names = {"frame": rows.frame, "marker": rows.marker}
        return cls(rows.joints, rows.approach, marks, outline, size_tolerance, **names)

    def readings_of(self, others: Measurements) -> list[Measurements]:
        """Other points are touches of this same sheet."""
        if not isinstance(others, Points):
            return [others]
        return [self.on(others, self.outline, self.size_tolerance)]

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        return np.zeros(paper.UNKNOWNS), paper.spreads(self.size_tolerance)

    def parts(self, count: int) -> list[Part]:
        return paper.parts(0, "frame")

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        return paper.as_printed(self.poses, self.outline, unknowns) - poses[:, :3, 3]

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        return np.linalg.norm(self.residuals(poses, unknowns), axis=1), np.full(len(self), np.nan)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return super().shapes() | {"outline": (3, 2)}
