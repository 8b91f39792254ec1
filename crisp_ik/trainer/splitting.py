"""Fitting what moved: the rows on each side of a change become set-ups of their own."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid.changes import Change, changes_in, small_change_in
from crisp_ik.learning.hybrid.first_fit import FirstFit
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.naming import DEFAULT_NAMES
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.trainer.moves_between import move_between, with_places_of_their_own

_PICTURES_TO_SPLIT = range(12, 301)  # Each split is a fit of its own.


@dataclass(frozen=True)
class Parts:
    """The set-ups that are to be fitted.

    Attributes:
        first: A fit of their geometry.
        trusted: In so many of the first set-ups, no change is looked for.
        default_index: The last part of the first set-up that was given.
        findings: A sentence on each change.
    """

    robot: Robot
    data: list[Measurements]
    first: FirstFit
    trusted: int = 0
    default_index: int = 0
    findings: list[str] = field(default_factory=list)

    def split_at_changes(self) -> "Parts":
        """Where the fit of the geometry shows one."""
        # A move between two set-ups would pass for a change within each, or hide one.
        alone = with_places_of_their_own(self.first, self.data).fit
        found = [
            changes_in(alone, index, rows) if index >= self.trusted else []
            for index, rows in enumerate(self.data)
        ]
        is_better_alone = alone.log_evidence > self.first.fit.log_evidence
        return self._split(found)._with_moves_between(is_suspected=is_better_alone)

    def split_at_small_changes(self, fit: Fit) -> "Parts":
        """A camera shows changes that the arm's sag hides from the first fit. `fit` is full."""
        found = [
            small_change_in(fit, self.first.fit, index)
            if index >= self.trusted
            and len(rows) in _PICTURES_TO_SPLIT
            and rows.lens_of(fit.estimate.own(index))
            else []
            for index, rows in enumerate(self.data)
        ]
        if not any(found):
            return self
        apart = self._with_moves_between(is_suspected=True)
        return self._split(found) if apart is self else apart

    def _split(self, found: list[list[Change]]) -> "Parts":
        if not any(found):
            return self
        data = []
        setups: list[Setup] = []
        in_time_order: list[Setup] = []
        findings = list(self.findings)
        for index, changes in enumerate(found):
            rows = self.data[index]
            cuts = [0, *(change.row for change in changes), len(rows)]
            parts = [rows.take(slice(*span)) for span in pairwise(cuts)]
            data += parts
            named = self._named(index, parts, changes)
            setups += named
            whole = self.first.setups[index]
            in_time_order = [_with_first_places(each, whole, named[0]) for each in in_time_order]
            in_time_order += named
            where = f"set-up {index + 1}: " if len(found) > 1 else ""
            findings += [where + _words_on(self.first.setups[index], rows, c) for c in changes]
        added = sum(map(len, found[: self.default_index + 1]))
        first = FirstFit(self.robot, data, setups)
        # A table that was given earlier may have been measured before the change, or after it.
        if _names_of(in_time_order) != _names_of(setups):
            other = FirstFit(self.robot, data, in_time_order)
            first = max(first, other, key=lambda each: each.fit.log_evidence)
        return Parts(self.robot, data, first, self.trusted, self.default_index + added, findings)

    def _named(self, index: int, parts: list[Measurements], changes: list[Change]) -> list[Setup]:
        """The last part keeps a name, since later rows go with it. A link stays with its rows."""
        setup = self.first.setups[index]
        setups = [setup] * len(parts)
        misses = [np.median(self.first.fit.estimate.distances(index, part)) for part in parts]
        for role in (FRAME, MARKER) if parts[0].has_frame else ():
            end = setup.end(self.robot, role)
            rows = [change.row if role in change.roles else 0 for change in changes]
            # For each part, the change that ended its placing; 0 if that still stands.
            ended = [next(filter(None, rows[number:]), 0) for number in range(len(parts))]
            keeper = ended[int(np.argmin(misses))] if end.is_link else 0
            stem = f"{DEFAULT_NAMES[role]}_{index + 1}" if end.is_link else end.name
            for number, row in enumerate(ended):
                if row != keeper:
                    name = f"{stem}{EARLIER}{row}" if row else f"{stem}_moved"
                    setups[number] = setups[number].renamed(role, name)
        return setups

    def _with_moves_between(self, is_suspected: bool) -> "Parts":
        """Where set-ups share a name and disagree on its place, the later ones keep the name."""
        move = move_between(self.first, self.data, self.trusted, is_suspected)
        if move is None:
            return self
        findings = [*self.findings, *move.findings]
        parts = replace(self, first=move.first, findings=findings)
        return parts._with_moves_between(is_suspected)


def _names_of(setups: list[Setup]) -> list[tuple[str, str]]:
    return [(setup.frame, setup.marker) for setup in setups]


def _with_first_places(earlier: Setup, whole: Setup, first_part: Setup) -> Setup:
    """What an earlier set-up shares with one that was split, where that one's first part has it."""
    for role in (FRAME, MARKER):
        if getattr(earlier, role) == getattr(whole, role):
            earlier = earlier.renamed(role, getattr(first_part, role))
    return earlier


def _words_on(setup: Setup, rows: Measurements, change: Change) -> str:
    return (
        f"{_what_happened(setup, rows, change.cause)} by about {1e3 * change.size:.2g} mm after "
        f"data row {change.row}; that was fitted"
    )


def _what_happened(setup: Setup, rows: Measurements, cause: str) -> str:
    if not rows.has_frame:
        return "the gauge seems to have slipped"
    if cause not in (FRAME, MARKER):
        return f"the {cause} seems to have changed, as by refocusing, which moves what it sees"
    if not setup.camera:
        return f"the {'marker' if cause == MARKER else 'instrument'} seems to have moved"
    if cause == rows.camera_role:
        return "the camera's mount seems to have slipped"
    return f"the {'board' if rows.oriented else 'target'} seems to have moved"
