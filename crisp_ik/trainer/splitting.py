"""Fitting what moved: the rows on each side of a change become set-ups of their own."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.changes import Change, changes_in, small_change_in
from crisp_ik.learning.hybrid.first_fit import FirstFit
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.naming import DEFAULT_NAMES
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.poses import inverted, rotation_of
from crisp_ik.trainer.checking import naming_the_setup
from crisp_ik.trainer.mistakes import OVERRIDE

_PICTURES_TO_SPLIT = range(12, 301)  # Each split is a fit of its own.
_SUSPECT_MISS = 5e-4  # m; rows that a shared frame leaves further off are tried in one of their own
_FEWEST_TO_PLACE = 6
_CLEAR_GAIN = 15.0  # nats
_TURNED_OVER = 1.0  # rad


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
        found = [
            changes_in(self.first.fit, index, rows) if index >= self.trusted else []
            for index, rows in enumerate(self.data)
        ]
        return self._split(found)._with_frames_apart()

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
        return self._split(found)

    def _split(self, found: list[list[Change]]) -> "Parts":
        if not any(found):
            return self
        data = []
        setups = []
        findings = list(self.findings)
        for index, changes in enumerate(found):
            rows = self.data[index]
            cuts = [0, *(change.row for change in changes), len(rows)]
            parts = [rows.take(slice(*span)) for span in pairwise(cuts)]
            data += parts
            setups += self._named(index, parts, changes)
            where = f"set-up {index + 1}: " if len(found) > 1 else ""
            findings += [where + _words_on(self.first.setups[index], rows, c) for c in changes]
        added = sum(map(len, found[: self.default_index + 1]))
        first = FirstFit(self.robot, data, setups)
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

    def _with_frames_apart(self) -> "Parts":
        """If rows that name a frame disagree with the earlier rows in it, that frame has moved."""
        fit = self.first.fit
        setups = self.first.setups
        for index, rows in enumerate(fit.data[self.trusted :], self.trusted):
            name = setups[index].frame
            earlier = [number for number in range(index) if setups[number].frame == name]
            can_be_placed = rows.as_points() is not None and len(rows) >= _FEWEST_TO_PLACE
            if not (earlier and can_be_placed) or name in self.robot.tree.links:
                continue
            if np.median(fit.estimate.distances(index, rows)) < _SUSPECT_MISS:
                continue
            apart = list(setups)
            for number in earlier:
                apart[number] = setups[number].renamed(FRAME, f"{name}{EARLIER}set-up_{index + 1}")
            first = FirstFit(self.robot, self.data, apart)
            if first.fit.log_evidence > fit.log_evidence + _CLEAR_GAIN:
                with naming_the_setup(index, len(setups)):
                    words = _words_on_a_frame(first, earlier[-1], index)
                apart_once = replace(self, first=first, findings=[*self.findings, words])
                return apart_once._with_frames_apart()
        return self


def _words_on_a_frame(first: FirstFit, earlier: int, index: int) -> str:
    """Raises DataError if the frame is turned over, which no move on a table does."""
    name = first.setups[index].frame
    move = first.setups[earlier].base_in_frame @ inverted(first.setups[index].base_in_frame)
    if rotation_of(move).magnitude() > _TURNED_OVER:
        raise DataError(
            f"these points fit {name} only if it is turned round or over, so they seem to have "
            f"been touched in another order than they are listed. Touch them again. {OVERRIDE}"
        )
    places = first.fit.estimate.poses(index, first.fit.data[index])
    size = np.median(np.linalg.norm((move @ places - places)[:, :3, 3], axis=1))
    return (
        f"{name} has moved by about {1e3 * size:.2g} mm between set-ups {earlier + 1} and "
        f"{index + 1}; it was fitted in both places, and its name is the later one's"
    )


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
