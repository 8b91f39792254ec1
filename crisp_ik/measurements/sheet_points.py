"""Touches of marks on the sheet that a wrist camera looked at."""

from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements import paper
from crisp_ik.measurements.kind import Measurements, Part
from crisp_ik.measurements.point import Points

_SLIDE = 1.5e-3  # m; a tool that touches a board may push it along
_NOTABLE_SLIDE = 5e-4  # m


@dataclass(frozen=True, eq=False)
class SheetPoints(Points):
    """`poses` are where the marks were meant to be. They share the pictures' size and bow."""

    outline: Array  # see `paper.outline_of`
    size_tolerance: float

    name = "sheet point"
    stored = ("poses", "outline", "size_tolerance")
    noun = "touches of the sheet"

    @classmethod
    def on(cls, rows: Points, outline: Array, size_tolerance: float) -> "SheetPoints":
        marks = rows.poses[:, :3]
        return cls(rows.joints, rows.approach, marks, outline, size_tolerance, **rows.common_fields)

    def readings_of(self, others: Measurements) -> list[Measurements]:
        """Other points are touches of this same sheet."""
        if not isinstance(others, Points):
            return [others]
        return [self.on(others, self.outline, self.size_tolerance)]

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        """The paper, and then how far it has slid along x and y since the pictures."""
        deviations = np.append(paper.deviations(self.size_tolerance), [_SLIDE, _SLIDE])
        return np.zeros(len(deviations)), deviations

    def parts(self, count: int) -> list[Part]:
        slide = slice(paper.UNKNOWNS, count)
        slid = Part("slide", slide, is_optional=True, stays_uncertain=True, may_change=False)
        return [*paper.parts(0, "frame"), slid]

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        marks = paper.as_printed(self.poses, self.outline, unknowns[: paper.UNKNOWNS])
        slide = unknowns[paper.UNKNOWNS :]  # Models of format version 3 have none.
        marks[:, : len(slide)] += slide
        return marks - poses[:, :3, 3]

    def remarks(self, poses: Array, unknowns: Array) -> list[str]:
        slide = np.linalg.norm(unknowns[paper.UNKNOWNS :])
        words = f"the board slid by about {1e3 * slide:.2g} mm before the touches; that was fitted"
        return [words] if slide > _NOTABLE_SLIDE else []

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        return np.linalg.norm(self.residuals(poses, unknowns), axis=1), np.full(len(self), np.nan)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return super().shapes() | {"outline": (3, 2)}
