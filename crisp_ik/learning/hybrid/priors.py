"""Unknowns come in groups, and each group has one Gaussian prior about its starting value."""

from dataclasses import dataclass, replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.kind import Part

# A frame or a marker that is no link may be this far (m and rad) from its first guess.
FREE_DEVIATION = 0.1
# What is usual for a maker's arm, in m and rad. Few rows fall back on these.
_USUAL_SHIFT = 1e-3
_USUAL_TILT = 1e-3
_USUAL_OFFSET = 3e-3  # of a joint's zero
_USUAL_END_SHIFT = 2e-3  # of the base or the tool
_USUAL_END_TURN = 5e-3
# A prior of the links may always grow to this many times the usual.
_MOST_IN_USUALS = 4.0
# What the user has stated, such as a sheet's size, gives way only to strong evidence.
_STATED_COUNT = 4.0


@dataclass(frozen=True, eq=False)
class Group:
    """Unknowns that share a prior.

    Attributes:
        name: No two groups of a fit have the same.
        columns: The parameters that it sets.
        deviation: The prior's standard deviation.
        usual: If given, the deviation is learned, and falls back on this where the rows say little.
        most: The deviation is never learned to be more than this.
        is_optional: The deviation is learned, and the group is dropped unless the rows show it.
        basis: From its unknowns to those parameters, if they are not simply the same.
        stays_uncertain: If it is dropped, what the rows leave open of it still counts as error.
        usual_count: How many further unknowns `usual` counts as.
    """

    name: str
    columns: Array
    deviation: float
    usual: float | None = None
    most: float = 1.0
    is_optional: bool = False
    basis: Array | None = None
    stays_uncertain: bool = False
    usual_count: float = 1.0

    def __len__(self) -> int:
        return len(self.columns) if self.basis is None else self.basis.shape[1]

    def renamed(self, name: str) -> "Group":
        return replace(self, name=name)

    def relearned(self, square: float, determined: float) -> "Group":
        """MacKay's update, from the unknowns' sum of squares and how many the rows determine."""
        if self.usual is not None:
            square = square + self.usual_count * self.usual**2
            determined = determined + self.usual_count
        elif not self.is_optional:
            return self
        return replace(
            self, deviation=float(np.clip(np.sqrt(square / determined), 1e-9, self.most))
        )


def free_group(name: str, columns: Array) -> Group:
    return Group(name, columns, FREE_DEVIATION)


def own_group(name: str, columns: Array, part: Part) -> Group:
    """Of a kind's own unknowns, which are in units of their priors."""
    usual = 1.0 if part.may_be_far_off else None
    group = Group(name, columns, 1.0, usual, 10.0, part.is_optional, None, part.stays_uncertain)
    return replace(group, usual_count=_STATED_COUNT)


def end_groups(name: str, columns: Array, is_measured: bool) -> list[Group]:
    """Of the base or the tool. One that is measured starts wide, since it may be far off."""
    shift, turn = (0.03, 0.03) if is_measured else (_USUAL_END_SHIFT, _USUAL_END_TURN)
    return [
        Group(f"{name} shift", columns[:3], shift, usual=_USUAL_END_SHIFT),
        Group(f"{name} turn", columns[3:], turn, usual=_USUAL_END_TURN),
    ]


def link_groups(frames: Array, miss: float = 0.0, length: float = 1.0) -> list[Group]:
    """Of the joints' origins. `frames` has six columns for each.

    `miss` is the URDF's, in metres, on an arm of that `length`. No link is much further off than
    the whole arm is, so it bounds the priors: rows that are wrong cannot make them run away.
    """

    def group(name: str, columns: Array, usual: float, explains_it: float) -> Group:
        most = max(_MOST_IN_USUALS * usual, explains_it)
        return Group(name, columns.ravel(), min(2 * usual, most), usual, most)

    groups = [
        group("link shifts", frames[:, :3], _USUAL_SHIFT, miss),
        group("axis tilts", frames[:, 3:5], _USUAL_TILT, 3 * miss / length),
        group("joint offsets", frames[:, 5], _USUAL_OFFSET, 3 * miss / length),
    ]
    return groups if len(frames) else []
