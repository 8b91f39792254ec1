"""Finding a frame or a marker that set-ups share by name, but that has moved between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.changes import FEWEST_FOR_A_CHANGE, is_mended
from crisp_ik.learning.hybrid.first_fit import FirstFit
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER
from crisp_ik.poses import inverted, rotation_of
from crisp_ik.trainer.checking import naming_the_setup
from crisp_ik.trainer.mistakes import OVERRIDE

_SUSPECT_MISS = 5e-4  # m; set-ups that a shared name leaves further off are tried apart
_FEWEST_TO_PLACE = 6
_CLEAR_GAIN = 15.0  # nats
_TIE = 3.0  # nats
_TURNED_OVER = 1.0  # rad


class _SharedEnd(NamedTuple):
    """The frame or the marker of the set-up `later`, whose name the `earlier` ones have too."""

    role: str
    earlier: list[int]
    later: int


class MoveBetween(NamedTuple):
    """`first` is a fit in which what has moved has two places. `findings` say what that is."""

    first: FirstFit
    findings: list[str]


def with_places_of_their_own(first: FirstFit, data: list[Measurements]) -> FirstFit:
    """The same fit, but set-ups that are long enough to show a change share only links."""
    robot = first.fit.problem.robot
    setups = list(first.setups)
    taken = set()
    for index, rows in enumerate(data):
        if len(rows) < FEWEST_FOR_A_CHANGE or rows.as_points() is None:
            continue
        for role, end in zip((FRAME, MARKER), first.setups[index].ends(robot), strict=True):
            if end.name in taken and not end.is_link:
                setups[index] = setups[index].renamed(role, f"{end.name} of set-up {index + 1}")
            taken.add(end.name)
    return first if setups == first.setups else FirstFit(robot, data, setups)


def move_between(
    first: FirstFit, data: list[Measurements], trusted: int, is_suspected: bool
) -> MoveBetween | None:
    """The move that explains the rows best, if one clearly does.

    Args:
        first: A fit of `data` in which each name has one place.
        data: The rows of each set-up.
        trusted: Between so many of the first set-ups, no move is looked for.
        is_suspected: Look even where the arm's sag may hide a move from a fit of the geometry.

    Raises:
        DataError: If a frame is turned over, which no move on a table does.
    """
    suspects = [
        ends
        for ends in _suspects(first, trusted)
        if is_suspected or any(_is_off(first, end) for end in ends)
    ]
    if not suspects:
        return None
    trials = [(ends, _fitted_apart(first, data, ends)) for ends in suspects]
    trials.sort(key=lambda trial: -trial[1].fit.log_evidence)
    (moved, apart), *others = trials
    evidence = apart.fit.log_evidence
    if evidence < first.fit.log_evidence + _CLEAR_GAIN and not is_suspected:
        return None
    later = moved[0].later
    if not is_mended(first.fit, apart.fit, [*moved[0].earlier, later]):
        return None

    with naming_the_setup(later, len(data)):
        _require_no_turn_over(apart, moved[0])
    findings = [_words_on(apart, end) for end in moved]
    for ends, fitted in others:
        is_the_other_end = len(moved) == len(ends) == 1 and ends[0].later == later
        if is_the_other_end and fitted.fit.log_evidence > evidence - _TIE:
            name = getattr(apart.setups[later], ends[0].role)
            findings[0] += f". The rows cannot tell that from a move of {name}"
    return MoveBetween(apart, findings)


def _suspects(first: FirstFit, trusted: int) -> Iterator[list[_SharedEnd]]:
    """Each end that a set-up shares with earlier ones; and both together, if it shares both."""
    robot = first.fit.problem.robot
    setups = first.setups
    for later, rows in enumerate(first.fit.data[trusted:], trusted):
        if rows.as_points() is None or len(rows) < _FEWEST_TO_PLACE:
            continue
        shared = []
        for role in (FRAME, MARKER):
            end = setups[later].end(robot, role)
            earlier = [n for n in range(later) if getattr(setups[n], role) == end.name]
            if earlier and not end.is_link:
                shared.append(_SharedEnd(role, earlier, later))
        yield from ([end] for end in shared)
        if len(shared) == 2:
            yield shared


def _is_off(first: FirstFit, end: _SharedEnd) -> bool:
    """A robust fit may side with either place, so the rows of both are looked at."""
    fit = first.fit
    indices = (*end.earlier, end.later)
    return any(np.median(fit.estimate.distances(n, fit.data[n])) > _SUSPECT_MISS for n in indices)


def _fitted_apart(first: FirstFit, data: list[Measurements], ends: list[_SharedEnd]) -> FirstFit:
    setups = list(first.setups)
    for role, earlier, later in ends:
        old_name = f"{getattr(setups[later], role)}{EARLIER}set-up_{later + 1}"
        for index in earlier:
            setups[index] = setups[index].renamed(role, old_name)
    return FirstFit(first.fit.problem.robot, data, setups)


def _require_no_turn_over(apart: FirstFit, end: _SharedEnd) -> None:
    before = apart.setups[end.earlier[-1]]
    after = apart.setups[end.later]
    turn = rotation_of(before.base_in_frame @ inverted(after.base_in_frame)).magnitude()
    if end.role == FRAME and not after.camera and turn > _TURNED_OVER:
        raise DataError(
            f"these points fit {after.frame} only if it is turned round or over, so they seem to "
            f"have been touched in another order than they are listed. Touch them again. {OVERRIDE}"
        )


def _size_of(apart: FirstFit, end: _SharedEnd) -> float:
    """By how many metres the later rows' marker is off, in its frame, if nothing had moved."""
    before = apart.setups[end.earlier[-1]]
    after = apart.setups[end.later]
    places = apart.fit.estimate.poses(end.later, apart.fit.data[end.later])
    if end.role == FRAME:
        unmoved = before.base_in_frame @ inverted(after.base_in_frame) @ places
    else:
        unmoved = places @ inverted(after.marker_in_tip) @ before.marker_in_tip
    return float(np.median(np.linalg.norm((unmoved - places)[:, :3, 3], axis=1)))


def _words_on(apart: FirstFit, end: _SharedEnd) -> str:
    setup = apart.setups[end.later]
    name = getattr(setup, end.role)
    words = (
        f"{name} has moved by about {1e3 * _size_of(apart, end):.2g} mm between set-ups "
        f"{end.earlier[-1] + 1} and {end.later + 1}; it was fitted in both places, and its "
        "name is the later one's"
    )
    if name == setup.camera:
        words += f". If those are two cameras, give each its own name as the {end.role}"
    return words
