"""Finding the rows at which something moved: an instrument, a gauge's zero, a mount or a lens.

A score test proposes the row and the cause. The rows after it are then made a set-up of their own,
and the change counts only if that mends the fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, rms
from crisp_ik.learning.hybrid.evidence import posterior_of
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import Learner, configuration_count
from crisp_ik.learning.hybrid.linear import Linearised
from crisp_ik.learning.hybrid.priors import FREE_DEVIATION
from crisp_ik.learning.hybrid.problem import EARLIER
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup

FEWEST_FOR_A_CHANGE = 12  # rows
_FEWEST_ON_A_SIDE = 4  # of a change
_MOST_CHANGES = 3  # in one set-up
_CHANCE_SCORE = 25.0  # about the best score of a few hundred rows in which nothing moved
# A change is tried if its score is over this, which is clear of chance.
_LEAST_SCORE = 35.0
# In a long table it must be over this for each row too.
_LEAST_SCORE_A_ROW = 0.15
_CLEAR_GAIN = 15.0  # nats
_MENDED = 0.6  # share of the error that may be left once the changes are allowed for
_LEAST_SIZE = 2e-4  # m; a smaller change does not matter. It must also be larger than what is left.
_LEAST_SPARE = 0.1
_BOTH = (FRAME, MARKER)
_NO_WORSE = 3.0  # nats


class Change(NamedTuple):
    """`cause` is "frame", "marker", or the name of a part of the kind's own unknowns."""

    row: int  # the first after it, from 0
    cause: str
    size: float  # in metres, at the marker
    roles: tuple[str, ...] = _BOTH  # the ends of the set-up that are not as they were


class _Proposal(NamedTuple):
    score: float
    row: int
    cause: str


_NO_PROPOSAL = _Proposal(0.0, 0, "")


def changes_in(fit: Fit, index: int, all_rows: Measurements) -> list[Change]:
    """In one set-up of a fit of the geometry, which has some of `all_rows` in their order."""
    rows = fit.data[index]
    if not rows.is_sequence or len(rows) < FEWEST_FOR_A_CHANGE:
        return []
    causes: dict[int, str] = {}
    best = fit
    parts = [index]
    for _ in range(_MOST_CHANGES):
        starts = [0, *sorted(causes)]
        proposals = [
            proposal._replace(row=start + proposal.row)
            for start, part in zip(starts, parts, strict=True)
            for proposal in _proposals(best, part)
        ]
        score, row, cause = max(proposals, default=_NO_PROPOSAL)
        if score < max(_LEAST_SCORE, _LEAST_SCORE_A_ROW * len(rows)):
            break
        split, split_parts = _split(fit, index, sorted([*causes, row]))
        if split.log_evidence < best.log_evidence + _CLEAR_GAIN:
            break
        best = split
        parts = split_parts
        causes[row] = cause
    if not causes or _typical_error(best, parts) > _typical_error(fit, [index]):
        return []
    of_the_geometry = best.log_evidence
    # The arm's own sag may hide a change, or in a continuous log pass for one.
    whole, _ = _split(fit, index, [], stage="physical")
    best, _ = _split(fit, index, sorted(causes), stage="physical")
    if _typical_error(best, parts) > _MENDED * _typical_error(whole, [index]):
        return []
    found = [
        _refined(best, before, after, all_rows, causes[row])
        for row, (before, after) in zip(sorted(causes), pairwise(parts), strict=True)
    ]
    least = max(_LEAST_SIZE, _typical_error(best, parts))
    found = [change for change in found if change.size > least]
    roles = {_role_of(fit, index, change.cause) for change in found}
    if len(roles) == 1 and rows.has_frame:
        simpler, _ = _split(fit, index, sorted(causes), tuple(roles))
        if simpler.log_evidence > of_the_geometry - _NO_WORSE:
            return [change._replace(roles=tuple(roles)) for change in found]
    return found


def is_mended(joined: Fit, apart: Fit, indices: list[int]) -> bool:
    """Whether places of their own mend some of those set-ups by more than the arm's sag would.

    Both are fits of the geometry to the same rows, which differ in the names that set-ups share.
    """
    before, after = (
        _fresh_fit(fit, list(fit.data), fit.problem.guesses) for fit in (joined, apart)
    )
    if after.log_evidence < before.log_evidence + _CLEAR_GAIN:
        return False
    errors = ((_typical_error(before, [n]), _typical_error(after, [n])) for n in indices)
    return any(old > _LEAST_SIZE and new < _MENDED * old for old, new in errors)


def _fresh_fit(
    fit: Fit, data: list[Measurements], guesses: Sequence[Setup], stage: str = "physical"
) -> Fit:
    return Learner(stage).fresh(fit.problem.robot, data, guesses, configuration_count(data))


def _role_of(fit: Fit, index: int, cause: str) -> str:
    """The end that a cause belongs to."""
    parts = fit.data[index].parts(len(fit.estimate.own(index)))
    return next((part.owner for part in parts if part.name == cause and part.owner), cause)


def small_change_in(fit: Fit, first: Fit, index: int) -> list[Change]:
    """At most one, which the arm's own sag has hidden from `changes_in`.

    The full `fit` has bent to the change, so it often gives a high score to the wrong row. The
    `first` gives a low score to the right one. So if either suspects a change, both are tried.
    Both fits must have all of the set-up's rows.
    """
    of_fits = [sorted(_proposals(each, index), reverse=True) for each in (first, fit)]
    suspects = [each for own in of_fits for each in own if each.score > _CHANCE_SCORE]
    if not suspects:
        return []
    proposals = [*suspects, *(own[0] for own in of_fits)]
    best_evidence = fit.log_evidence + _CLEAR_GAIN
    found = []
    causes = {(each.row, _role_of(fit, index, each.cause)): each.cause for each in proposals[::-1]}
    for (row, end), cause in causes.items():
        split, (before, after) = _split(fit, index, [row], (end,), "physical")
        size = float(np.median(split.estimate.distances(before, split.data[after])))
        left = _typical_error(split, [before, after])
        is_large = size > max(_LEAST_SIZE, 3 * left)
        if is_large and left < _typical_error(fit, [index]) and split.log_evidence > best_evidence:
            best_evidence = split.log_evidence
            found = [Change(row, cause, size, (end,))]
    return [_at_its_best_row(fit, index, change, best_evidence) for change in found]


def _at_its_best_row(fit: Fit, index: int, change: Change, evidence: float) -> Change:
    """A score can be a row or two off, since the fit that it comes from has bent to the change."""
    allowed = range(_FEWEST_ON_A_SIDE, len(fit.data[index]) - _FEWEST_ON_A_SIDE + 1)
    best = change.row
    for direction in (-1, 1):
        while best + direction in allowed:
            split, _ = _split(fit, index, [best + direction], change.roles, "physical")
            if split.log_evidence <= evidence:
                break
            evidence = split.log_evidence
            best += direction
        if best != change.row:
            break
    return change._replace(row=best)


def ways_to_move(linear: Linearised) -> Iterator[tuple[str, Array]]:
    """Each cause, with the Jacobian by its unknowns in units of their priors."""
    rows = linear.piece.rows
    if rows.has_frame:
        yield FRAME, FREE_DEVIATION * linear.by_frame
        yield MARKER, FREE_DEVIATION * linear.by_marker
    for part in rows.parts(linear.by_own.shape[2]):
        if part.may_change and linear.by_own[..., part.place].size:
            yield part.name, linear.by_own[..., part.place]


def _proposals(fit: Fit, index: int) -> Iterator[_Proposal]:
    """For each cause, the row with the highest score for a step in its unknowns.

    The score is g^T (A - B S B^T + I)^-1 g, summed over the later rows. g is the gradient, A the
    information of the step, B that which it shares with the fit's unknowns, and S their covariance.
    """
    if len(fit.data[index]) < 2 * _FEWEST_ON_A_SIDE:
        return
    weighed = fit.weighed()
    equations = fit.equations(weighed)
    posterior = posterior_of(equations, fit.kernel_block(equations), fit.groups)
    root = fit.parameters_of(posterior.by_group(posterior.root.T), len(posterior.root))
    products: dict[str, list[Array]] = {}
    for each in (each for each in weighed if each.linear.piece.setup == index):
        linear = each.linear
        covariance = each.covariance
        # Rows that were left out as outliers count here: they may be all the rows after a change.
        uncut = replace(each.loss, cutoffs=np.inf + each.loss.cutoffs)
        weights = linear.piece.shares * uncut.weights(covariance.squares(linear.residuals))
        others = np.dstack([np.nan_to_num(linear.residuals), linear.changes(root)])
        for cause, jacobian in ways_to_move(linear):
            projected = weights[:, None, None] * covariance.projected(covariance.scaled(jacobian))
            with_all = projected.transpose(0, 2, 1) @ covariance.scaled(
                np.dstack([jacobian, others])
            )
            products.setdefault(cause, []).append(with_all)
    for cause, parts in products.items():
        later = np.cumsum(np.concatenate(parts)[::-1], axis=0)[::-1]
        later = later[_FEWEST_ON_A_SIDE : len(later) - _FEWEST_ON_A_SIDE + 1]
        width = later.shape[1]
        own, gradient, shared = np.split(later, [width, width + 1], axis=2)
        information = own - shared @ shared.transpose(0, 2, 1)
        information += np.eye(width) + 1e-9 * own * np.eye(width)
        scores = np.sum(gradient * np.linalg.solve(information, gradient), axis=(1, 2)) - width
        yield _Proposal(float(scores.max()), int(scores.argmax()) + _FEWEST_ON_A_SIDE, cause)


def _split(
    fit: Fit,
    index: int,
    cuts: list[int],
    ends: tuple[str, ...] = _BOTH,
    stage: str = "geometry",
) -> tuple[Fit, list[int]]:
    """A fit in which the rows after each cut are a set-up of their own; and the parts' numbers.

    Those get new `ends`, and share the other.
    """
    data = list(fit.data)
    rows = fit.data[index]
    guesses = list(fit.problem.guesses)
    first, *later = (rows.take(slice(*span)) for span in pairwise([0, *cuts, len(rows)]))
    data[index] = first
    for cut, part in zip(cuts, later, strict=True):
        guess = guesses[index]
        for end in ends if rows.has_frame else ():
            guess = guess.renamed(end, f"{getattr(guess, end)}{EARLIER}{index}_{cut}")
        data.append(part)
        guesses.append(guess)
    split = _fresh_fit(fit, data, guesses, stage)
    return split, [index, *range(len(fit.data), len(data))]


def _typical_error(fit: Fit, parts: list[int]) -> float:
    """The RMS miss that new rows would have, without the three worst, which may be outliers."""
    # A short part has nearly as many unknowns as numbers, and so fits itself whatever happened.
    spare = np.maximum(1 - fit.leverages, _LEAST_SPARE)
    misses = np.concatenate([fit.estimate.distances(n, fit.data[n]) / spare[n] for n in parts])
    return rms(np.sort(misses)[:-3])


def _refined(fit: Fit, before: int, after: int, all_rows: Measurements, cause: str) -> Change:
    """The cut that suits the two parts best, among all the rows between their middles."""

    def middle(part: int) -> int:
        joints = fit.data[part].joints
        matches = np.flatnonzero((all_rows.joints == joints[len(joints) // 2]).all(axis=1))
        return int(matches[0 if part == before else -1])

    start = middle(before)
    between = all_rows.take(slice(start, max(middle(after), start + 1) + 1))
    as_before, as_after = (fit.estimate.distances(part, between) for part in (before, after))
    preference = (as_before - as_after) / (as_before + as_after + 1e-12)
    cut = int(np.argmin(np.cumsum(preference))) + 1
    size = float(np.median(fit.estimate.distances(before, fit.data[after])))
    return Change(start + cut, cause, size)
