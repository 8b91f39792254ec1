"""The physical terms. Each names its parameters in `engine.forward.deflection`, and priors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward import deflection
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import Equations
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.learning.hybrid.shared_curve import HIGHEST, LOWEST, shared_curve_basis

# With this many rows, each joint's higher harmonics get priors of their own.
_ROWS_FOR_SEPARATE_JOINTS = 400
# From 100 rows of a UR10 the search for a shared curve chose wrong phases, and from 300 right ones.
_ROWS_FOR_A_SHARED_CURVE = 200


def harmonics_for(rows: int) -> int:
    """The highest encoder harmonic to offer the fit, which drops the bands that it cannot see.

    Real encoders err about equally up to 32 cycles a turn, and a few dozen rows begin to show it.
    """
    if rows >= 512:
        return deflection.MAX_HARMONICS
    if rows >= _ROWS_FOR_A_SHARED_CURVE:
        return HIGHEST
    return 32 if rows >= 40 else 2


@dataclass(frozen=True, eq=False)
class Situation:
    """What a term may look at, to choose its groups.

    Attributes:
        model: Gives the layout of the parameters.
        joint_names: Of its axes.
        rows: How many different configurations were measured.
        size: The error that the geometry leaves, in radians.
        has_approach: Whether any rows tell from which side the joints came.
        equations: For a term that `needs_equations`: of the rows, at the present estimate.
        groups: Those that the fit has so far.
    """

    model: Hybrid
    joint_names: tuple[str, ...]
    rows: int
    size: float
    has_approach: bool
    equations: Equations | None = None
    groups: tuple[Group, ...] = ()

    @property
    def columns(self) -> Array:
        """The parameter that each entry of the model's `terms` is."""
        terms = self.model.terms
        return 6 * len(self.model.frames) + np.arange(terms.size).reshape(terms.shape)

    @property
    def harmonics(self) -> Array:
        """The sine and the cosine of each harmonic in turn, for each joint."""
        return self.columns[:, deflection.first_harmonic(len(self.columns)) :]

    def group(self, name: str, columns: Array, spread: float, most: float) -> Group:
        """Both spreads are in units of `size`.

        Unbounded, a term could imitate another inside the data and be wild outside it.
        """
        size = self.size
        return Group(name, columns.ravel(), spread * size, most=most * size, is_optional=True)


class Term(ABC):
    """Terms of one `rank` are offered to the fit together, after those of lower ranks."""

    rank: ClassVar[int] = 0
    needs_equations: ClassVar[bool] = False

    @abstractmethod
    def groups(self, arm: Situation) -> list[Group]: ...


class Sag(Term):
    """Gravity turns each joint about its axis, under the arm's weight and a load at the tool."""

    def groups(self, arm: Situation) -> list[Group]:
        axes = len(arm.columns)
        offsets = arm.columns[:, deflection.FIRST_OFFSET : deflection.first_harmonic(axes)]
        # Only the links beyond a joint weigh on it.
        beyond = offsets.reshape(axes, axes, 3)[np.triu_indices(axes)]
        loads = arm.columns[:, [deflection.ARM_SAG, deflection.TOOL_SAG]]
        return [
            arm.group("centres of mass", beyond, 0.2, 5.0),
            arm.group("gravity sag", loads, 2.0, 50.0),
        ]


class Bending(Term):
    """The same loads bend each link across its joint's axis."""

    def groups(self, arm: Situation) -> list[Group]:
        loads = arm.columns[:, [deflection.ARM_BENDING, deflection.TOOL_BENDING]]
        return [arm.group("link bending", loads, 1.0, 50.0)]


class Backlash(Term):
    """Each drive rests on the side from which it came."""

    def groups(self, arm: Situation) -> list[Group]:
        if not arm.has_approach:
            return []
        groups = [arm.group("backlash", arm.columns[:, deflection.BACKLASH], 0.5, 10.0)]
        differentials = arm.columns[:-1, deflection.BACKLASH + 1 : deflection.FIRST_OFFSET]
        for joint, columns in zip(arm.joint_names[:-1], differentials, strict=True):
            groups.append(
                arm.group(f"backlash of a differential after {joint}", columns, 0.3, 10.0)
            )
        return groups


class Eccentricity(Term):
    """An encoder's error at one and two cycles a turn."""

    def groups(self, arm: Situation) -> list[Group]:
        return [arm.group("harmonics 1-2", arm.harmonics[:, :4], 0.5, 10.0)]


class Roughness(Term):
    """An encoder's higher harmonics, in octaves. On few rows they look like scatter."""

    rank = 1

    def groups(self, arm: Situation) -> list[Group]:
        groups = []
        for low in (2, 4, 8, 16, 32):
            band = arm.harmonics[:, 2 * low : 4 * low]
            name = f"harmonics {low + 1}-{2 * low}"
            spread = 0.3 / np.sqrt(low)
            most = 1.0 / np.sqrt(low)
            if band.shape[1] < 2 * low:
                break
            if arm.rows < _ROWS_FOR_SEPARATE_JOINTS:
                groups.append(arm.group(name, band, spread, most))
                continue
            for joint, columns in zip(arm.joint_names, band, strict=True):
                groups.append(arm.group(f"{name} of {joint}", columns, spread, most))
        return groups


class SharedCurve(Term):
    """Joints with one make of encoder have one error curve, shifted or mirrored.

    It tells of a joint's angles that were never measured, from another joint's that were.
    """

    rank = 2
    needs_equations = True

    def groups(self, arm: Situation) -> list[Group]:
        if arm.equations is None or arm.rows < _ROWS_FOR_A_SHARED_CURVE:
            return []
        columns = arm.harmonics[~arm.model.prismatic, 2 * (LOWEST - 1) : 2 * HIGHEST]
        found = shared_curve_basis(arm.equations, arm.groups, columns)
        if found is None:
            return []
        basis, spread = found
        name = "an error curve that the joints share"
        return [Group(name, columns.ravel(), spread, None, 3 * spread, True, basis)]


TERMS: tuple[Term, ...] = (Sag(), Bending(), Backlash(), Eccentricity(), Roughness(), SharedCurve())
