"""The physical terms. Each names its parameters in `engine.forward.deflection`, and priors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.masses import usual_compliances
from crisp_ik.engine.forward import deflection, loads
from crisp_ik.learning.hybrid.estimator import Layout
from crisp_ik.learning.hybrid.evidence import Equations
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.learning.hybrid.shared_curve import HIGHEST, LOWEST, shared_curve_basis

# With this many rows, each joint's higher harmonics get priors of their own.
_ROWS_FOR_SEPARATE_JOINTS = 400
# From 100 rows of a UR10 the search for a shared curve chose wrong phases, and from 300 right ones.
_ROWS_FOR_A_SHARED_CURVE = 200
PAYLOAD_COMPLIANCE = "compliance under a payload"
MASSES = "masses of the links"
_MASS_LEVER = 0.1  # of the arm's length; how far a link's centre of mass may be off
# Bounds on the prior of the compliances, in units of a usual arm's.
_LEAST_USUAL_SHARE = 0.3
_MOST_IN_USUALS = 100.0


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
        limb: The one that it is for.
        layout: The columns of that limb's parameters.
        rows: How many different configurations were measured.
        size: The error that the geometry leaves, in radians.
        has_approach: Whether any rows tell from which side the joints came.
        shared_axes: So many of the first axes carry another limb too.
        side_loaded_axes: So many carry a branch that moved between the rows.
        has_payloads: The rows were taken under more than one payload.
        mass_columns: Of the links' masses, once a branch is known to bend the limb.
        equations: For a term that `needs_equations`: of the rows, at the present estimate.
        groups: Those that the fit has so far.
    """

    limb: Limb
    layout: Layout
    rows: int
    size: float
    has_approach: bool
    shared_axes: int = 0
    side_loaded_axes: int = 0
    has_payloads: bool = False
    mass_columns: Array | None = None
    equations: Equations | None = None
    groups: tuple[Group, ...] = ()

    @property
    def own_axes(self) -> slice:
        """Those that bear this limb, and no other."""
        return slice(max(self.shared_axes, self.limb.robot.upward_axes), None)

    def group(self, name: str, columns: Array, deviation: float, most: float) -> Group:
        """Both deviations are in units of `size`.

        Unbounded, a term could imitate another inside the data and be wild outside it.
        """
        size = self.size
        return Group(name, columns.ravel(), deviation * size, most=most * size, is_optional=True)


class Term(ABC):
    """Terms of one `rank` are offered to the fit together, after those of lower ranks."""

    rank: ClassVar[int] = 0
    needs_equations: ClassVar[bool] = False

    @abstractmethod
    def groups(self, arm: Situation) -> list[Group]: ...


class Sag(Term):
    """Gravity turns each joint about its axis, under the arm's weight and a load at the tool."""

    def groups(self, arm: Situation) -> list[Group]:
        terms = arm.layout.terms
        axes = len(terms)
        offsets = terms[:, deflection.FIRST_OFFSET : deflection.first_harmonic(axes)]
        offsets = offsets.reshape(axes, axes, 3)[arm.own_axes, arm.own_axes]
        # Only the links beyond a joint weigh on it.
        beyond = offsets[np.triu_indices(len(offsets))]
        weights = terms[arm.own_axes, [deflection.ARM_SAG, deflection.TOOL_SAG]]
        return [
            arm.group("centres of mass", beyond, 0.2, 5.0),
            arm.group("gravity sag", weights, 2.0, 50.0),
        ]


class Bending(Term):
    """The same loads bend each link across its joint's axis."""

    def groups(self, arm: Situation) -> list[Group]:
        weights = arm.layout.terms[arm.own_axes, [deflection.ARM_BENDING, deflection.TOOL_BENDING]]
        return [arm.group("link bending", weights, 1.0, 50.0)]


class Compliance(Term):
    """Each joint gives way to the torque on it: of a payload, and of the branches that it carries.

    The unknowns are in units of a usual arm's compliances.
    """

    def groups(self, arm: Situation) -> list[Group]:
        columns = arm.layout.compliances
        if not len(columns):
            return []
        usual = usual_compliances(arm.limb.robot)
        bearing = slice(max(arm.shared_axes, arm.side_loaded_axes))

        def group(name: str, kinds: list[int], axes: slice, is_optional: bool = True) -> Group:
            basis = np.vstack([np.diag(usual[axes].ravel())] * len(kinds))
            own = columns[kinds][:, axes].ravel()
            # A payload's is kept even if it is nothing, since that too is known from then on.
            fallback = None if is_optional else _LEAST_USUAL_SHARE
            return Group(name, own, 1.0, fallback, _MOST_IN_USUALS, is_optional, basis)

        groups = [
            group("compliance under the branches", [loads.LINK_WEIGHTS], bearing),
            group("compliance under the branches' ends", [loads.END_WEIGHTS], bearing),
        ]
        if arm.has_payloads:
            everywhere = slice(None)
            groups.append(group(PAYLOAD_COMPLIANCE, [loads.PAYLOAD], everywhere, False))
            if arm.limb.weigher.has_drawn_masses:
                both = [loads.PAYLOAD, loads.LINK_WEIGHTS]
                groups.append(group("compliance under the URDF's masses", both, everywhere))
        return groups


class Masses(Term):
    """What each link of a branch really weighs, and where. Many URDFs have no masses at all."""

    rank = 1

    def groups(self, arm: Situation) -> list[Group]:
        if arm.mass_columns is None:
            return []
        masses = arm.limb.weigher.masses[:, loads.LINK_WEIGHTS, 0]
        levers = [1.0, *[_MASS_LEVER * arm.limb.robot.chain.length] * 3]
        basis = np.diag(np.outer(masses + masses.mean(), levers).ravel())
        return [Group(MASSES, arm.mass_columns.ravel(), 0.3, None, 2.0, True, basis)]


class Backlash(Term):
    """Each drive rests on the side from which it came."""

    def groups(self, arm: Situation) -> list[Group]:
        if not arm.has_approach:
            return []
        terms = arm.layout.terms
        groups = [arm.group("backlash", terms[:, deflection.BACKLASH], 0.5, 10.0)]
        own = slice(arm.shared_axes, -1)
        differentials = terms[own, deflection.BACKLASH + 1 : deflection.FIRST_OFFSET]
        for joint, columns in zip(arm.limb.robot.axis_names[own], differentials, strict=True):
            groups.append(
                arm.group(f"backlash of a differential after {joint}", columns, 0.3, 10.0)
            )
        return groups


class Eccentricity(Term):
    """An encoder's error at one and two cycles a turn."""

    def groups(self, arm: Situation) -> list[Group]:
        return [arm.group("harmonics 1-2", arm.layout.harmonics[:, :4], 0.5, 10.0)]


class Roughness(Term):
    """An encoder's higher harmonics, in octaves. On few rows they look like scatter."""

    rank = 1

    def groups(self, arm: Situation) -> list[Group]:
        groups = []
        for low in (2, 4, 8, 16, 32):
            band = arm.layout.harmonics[:, 2 * low : 4 * low]
            name = f"harmonics {low + 1}-{2 * low}"
            deviation = 0.3 / np.sqrt(low)
            most = 1.0 / np.sqrt(low)
            if band.shape[1] < 2 * low:
                break
            if arm.rows < _ROWS_FOR_SEPARATE_JOINTS:
                groups.append(arm.group(name, band, deviation, most))
                continue
            for joint, columns in zip(arm.limb.robot.axis_names, band, strict=True):
                groups.append(arm.group(f"{name} of {joint}", columns, deviation, most))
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
        turning = ~arm.limb.estimator.prismatic
        columns = arm.layout.harmonics[turning, 2 * (LOWEST - 1) : 2 * HIGHEST]
        found = shared_curve_basis(arm.equations, arm.groups, columns)
        if found is None:
            return []
        basis, deviation = found
        name = "an error curve that the joints share"
        return [Group(name, columns.ravel(), deviation, None, 3 * deviation, True, basis)]


TERMS: tuple[Term, ...] = (
    Sag(),
    Bending(),
    Compliance(),
    Masses(),
    Backlash(),
    Eccentricity(),
    Roughness(),
    SharedCurve(),
)
