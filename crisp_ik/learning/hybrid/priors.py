"""Which parameters of the hybrid model share a prior, and what that prior is before any data."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward import deflection as term
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import Group

# With this many rows, each joint's higher harmonics get priors of their own.
_ROWS_FOR_SEPARATE_JOINTS = 400


def harmonics_for(rows: int) -> int:
    """The highest encoder harmonic to offer the fit, which drops the bands that it cannot see.

    Real encoders err about equally up to 32 cycles a turn, and a few dozen rows begin to show it.
    """
    return term.MAX_HARMONICS if rows >= 512 else 32 if rows >= 40 else 2


def _frame_columns(dof: int) -> Array:
    return np.arange(6 * (dof + 1)).reshape(dof + 1, 6)


def end_groups(dof: int, spread: float) -> list[Group]:
    """The base's place in the instrument's frame, and the marker's on the tool."""
    frames = _frame_columns(dof)
    return [
        Group("base shift", frames[0, :3], spread, usual=3e-3),
        Group("base turn", frames[0, 3:], spread, usual=5e-3),
        Group("tool shift", frames[-1, :3], spread, usual=3e-3),
        Group("tool turn", frames[-1, 3:], spread, usual=5e-3),
    ]


def link_groups(dof: int) -> list[Group]:
    """The origins of the joints after the first."""
    frames = _frame_columns(dof)[1:-1]
    groups = [
        Group("link shifts", frames[:, :3].ravel(), 1e-3, usual=1e-3),
        Group("axis tilts", frames[:, 3:5].ravel(), 2e-3, usual=1e-3),
        Group("joint offsets", frames[:, 5], 5e-3, usual=3e-3),
    ]
    return groups if dof > 1 else []


def physical_groups(
    model: Hybrid, joint_names: tuple[str, ...], rows: int, size: float, backlash: bool
) -> list[Group]:
    """Sag, bending, harmonics and backlash. `size` is the error left to explain, in radians."""
    terms = 6 * len(model.frames) + np.arange(model.terms.size).reshape(model.terms.shape)

    def group(name: str, columns: Array, spread: float, most: float) -> Group:
        # Unbounded, a term could imitate another inside the data and be wild outside it.
        return Group(name, columns.ravel(), spread * size, most=most * size)

    offsets = terms[:, term.FIRST_OFFSET : term.first_harmonic(len(terms))].reshape(
        len(terms), -1, 3
    )
    groups = [
        group("centres of mass", offsets[np.triu_indices(len(terms))], 0.2, 5.0),
        group("gravity sag", terms[:, [term.ARM_SAG, term.TOOL_SAG]], 2.0, 50.0),
        group("link bending", terms[:, [term.ARM_BENDING, term.TOOL_BENDING]], 1.0, 50.0),
    ]
    if backlash:
        groups.append(group("backlash", terms[:, term.BACKLASH], 0.5, 10.0))
        for joint, columns in zip(
            joint_names[:-1], terms[:, term.BACKLASH + 1 : term.FIRST_OFFSET], strict=False
        ):
            groups.append(group(f"backlash of a differential after {joint}", columns, 0.3, 10.0))
    harmonics = terms[:, term.first_harmonic(len(terms)) :]
    groups.append(group("harmonics 1-2", harmonics[:, :4], 0.5, 10.0))
    low = 2
    while 2 * low < harmonics.shape[1]:
        band, name = harmonics[:, 2 * low : 4 * low], f"harmonics {low + 1}-{2 * low}"
        spread, most = 0.3 / np.sqrt(low), 1.0 / np.sqrt(low)
        if rows < _ROWS_FOR_SEPARATE_JOINTS:
            groups.append(group(name, band, spread, most))
        else:
            pairs = zip(joint_names, band, strict=True)
            groups += [
                group(f"{name} of {joint}", columns, spread, most) for joint, columns in pairs
            ]
        low *= 2
    return groups
