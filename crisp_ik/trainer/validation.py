"""Scoring a fit on rows that it has not seen, and checking its expected error against those."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
from scipy.cluster.vq import kmeans2

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import configuration_count
from crisp_ik.learning.hybrid.uncertainty import are_outliers, learned_by
from crisp_ik.measurements.kind import Kind, Measurements
from crisp_ik.model.contents import UNPROVEN, Contents
from crisp_ik.trainer.scoring import Evaluation, PlacedUrdf, expected_errors, hybrid_score

_FEWEST_TO_HOLD_OUT = 10
_MOST_HELD_OUT = 1000
# With fewer configurations than this, a sixth is too few to score, so each is held out in turn.
_FEW = 120
_FOLDS = 5
_LEAST_GAIN = 0.9  # of the URDF's held-out error
# Fewer rows cannot spare a region, and more leave none unseen.
_ROWS_FOR_REGIONS = range(60, 601)
_LOGGED_ROWS_FOR_REGIONS = range(60, 3001)
_REGIONS = 4
_MOST_SURPRISE = 1.8  # the most by which regions that were left out may widen the expected error
_MOST_HELD_OUT_SURPRISE = 3.0  # and the most by which held-out rows may
# Where no rows could be held out, it is widened by this, as a Gen3 Lite's sockets need.
_UNCHECKED = 1.5
_ONE_PLACE = 0.1  # m; bunches of rows that are this near stand in for each other


class Score(NamedTuple):
    figures: dict[str, float]  # as `Evaluation.figures`; empty if no row could be held out
    surprise: float = 1.0  # how many times their expected error those rows were missed, if more
    by_setup: Mapping[int, dict[str, float]] = MappingProxyType({})


def are_few(data: Sequence[Measurements]) -> bool:
    return sum(len(np.unique(rows.alike)) for rows in data) < _FEW


def held_out(rows: Measurements) -> Array:
    """A sixth of the rows. Those that are alike go together."""
    distinct = np.unique(rows.alike)
    if len(distinct) < _FEWEST_TO_HOLD_OUT:
        return np.empty(0, dtype=int)
    chosen = distinct[some_rows(len(distinct), min(len(distinct) // 6, _MOST_HELD_OUT), seed=2)]
    return np.flatnonzero(np.isin(rows.alike, chosen))


def without(data: Sequence[Kind], held: Sequence[Array]) -> list[Kind]:
    return [
        rows.take(np.delete(np.arange(len(rows)), out))
        for rows, out in zip(data, held, strict=True)
    ]


def scored(trial: Fit, data: Sequence[Measurements], held: Sequence[Array]) -> Score:
    """Of a fit that lacks the `held` rows."""
    return _score_of(_evaluations(trial, data, held, None))


def cross_validated(fit: Fit) -> Score:
    """Each fold of the rows is held out in turn, and the unknowns are fitted again without it."""
    folds_of_rows = [_folds(fit.problem.robot, rows) for rows in fit.data]
    if configuration_count(fit.data) < _FEWEST_TO_HOLD_OUT:
        return Score({}, _UNCHECKED)
    urdf = PlacedUrdf(fit.problem.robot, fit.data, fit.problem.guesses)
    parts = []
    for fold in range(_FOLDS):
        held = [np.flatnonzero(folds == fold) for folds in folds_of_rows]
        if any(map(len, held)):
            # A cautious fit counts its rows for less, which must not pass for less noise.
            trial = replace(fit, data=without(fit.data, held))
            trial = trial.step(learn_noise=fit.row_weight == 1)
            parts += _evaluations(trial, fit.data, held, urdf.refitted(trial.data))
    score = _score_of(parts)
    if parts and not all(rows.is_sequence for rows in fit.data):
        # A few places are a few samples, however many rows each has. So the worst one counts.
        return score._replace(surprise=max(_score_of([part]).surprise for part in parts))
    return score


def surprise_elsewhere(fit: Fit) -> float:
    """How many times its expected error the fit misses postures unlike those that it has seen.

    Each region of postures is left out in turn, and the worst counts. An arm that the model
    describes well gives about 1.
    """
    rows = fit.data[0]
    is_a_log = rows.alike is not rows.configurations
    has_few_places = len(rows) in (_LOGGED_ROWS_FOR_REGIONS if is_a_log else _ROWS_FOR_REGIONS)
    if len(fit.data) > 1 or not (rows.is_sequence and has_few_places):
        return 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty region does no harm.
        regions = kmeans2(rows.joints, _REGIONS, minit="points", seed=0)[1]
    if np.bincount(regions).max() > 0.6 * len(rows):
        return 1.0
    worst = 1.0
    is_usual = ~are_outliers(fit, 0)
    for region in np.unique(regions):
        tested = np.flatnonzero((regions == region) & is_usual)
        if len(tested) < 10:
            continue
        trial = replace(fit, data=[rows.take(regions != region)]).step(learn_noise=False)
        left_out = rows.take(tested)
        expected = expected_errors(_contents_of(trial), left_out, 0)
        worst = max(worst, rms(trial.estimate.distances(0, left_out) / expected))
    return min(worst, _MOST_SURPRISE)


def verdict(figures: dict[str, float]) -> list[str]:
    """A warning, unless the figures show a gain."""
    if not figures:
        return [f"{UNPROVEN}: there are too few rows to hold any out, so the accuracy is unchecked"]
    before = figures["urdf_median_mm"]
    after = figures["model_median_mm"]
    if after < _LEAST_GAIN * before:
        return []
    return [
        f"{UNPROVEN}: the held-out rows are missed by {after:.3g} mm, and by {before:.3g} mm with "
        "the URDF"
    ]


def _folds(robot: Robot, rows: Measurements) -> Array:
    """The fold of each row; or -1 for all, if a set-up is too small to spare any."""
    distinct, numbers = np.unique(rows.alike, return_inverse=True)
    if len(distinct) < (_FEWEST_TO_HOLD_OUT if rows.is_sequence else 3):
        return np.full(len(rows), -1)
    if not rows.is_sequence:
        tips = robot.chain.forward(rows.joints)[:, :3, 3]
        middles = np.array([tips[numbers == n].mean(axis=0) for n in range(len(distinct))])
        places = fclusterdata(middles, _ONE_PLACE, "distance") - 1
        if places.max() > 1:
            numbers = places[numbers]
    return np.random.default_rng(2).permutation(numbers.max() + 1)[numbers] % _FOLDS


def _evaluations(
    trial: Fit, data: Sequence[Measurements], held: Sequence[Array], urdf: PlacedUrdf | None
) -> list[tuple[int, Evaluation]]:
    """Each with the number of its set-up."""
    contents = _contents_of(trial)
    urdf = urdf or PlacedUrdf(contents.robot, trial.data, trial.problem.guesses)
    tested = {index: data[index].take(out) for index, out in enumerate(held) if len(out)}
    return [
        (index, hybrid_score(contents, rows, index, urdf.errors(index, rows)))
        for index, rows in tested.items()
    ]


def _contents_of(fit: Fit) -> Contents:
    return Contents.of_fit(fit.problem.robot, learned_by(fit), list(fit.data))


def _score_of(parts: list[tuple[int, Evaluation]]) -> Score:
    if not parts:
        return Score({}, _UNCHECKED)
    whole = Evaluation.joined([part for _, part in parts])
    by_setup = {
        index: Evaluation.joined([part for own, part in parts if own == index]).figures()
        for index in dict(parts)
    }
    ratios = whole.model_distance / whole.expected
    # Outliers say nothing of the expected error.
    surprise = rms(ratios[ratios <= 5 * np.median(ratios)])
    return Score(whole.figures(), float(np.clip(surprise, 1.0, _MOST_HELD_OUT_SURPRISE)), by_setup)
