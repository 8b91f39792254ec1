"""Whether a model still holds for fresh rows; and if not, what has changed."""

from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.noise import NoiseLevels, group_of_residuals
from crisp_ik.learning.hybrid.placing import Placer
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents
from crisp_ik.trainer.causes import NOTHING, Causes
from crisp_ik.trainer.matching import matching_setup, rows_of, with_the_lens_of
from crisp_ik.trainer.scoring import expected_errors

_FEWEST_ROWS = 4
_MOST_ROWS = 30
# Noise that was learned on the training rows is a little small for new ones.
_NEW_ROWS_FACTOR = 1.25
_LEAST_SCATTER = 1e-5  # rad
_CLEAR_GAIN = 6.0  # nats: an alarm takes odds of 400 to 1
_LEAST_CHANGE = 0.12  # and a change of this many times the prior's deviation
_UNEXPLAINED = 3.0  # times the noise


class Verdict(NamedTuple):
    """What a check found.

    Attributes:
        holds: The model is still true of the arm.
        cause: "nothing", "board", "instrument", "mount", "marker", "base", "lens", "payload",
            "unknown", or the name of a joint.
        size: Of the change: in metres, in radians for a joint that turns, or in kg for a payload.
        miss: The RMS miss of the rows, in metres, once a harmless move is allowed for.
        expected: What the model expected that to be.
    """

    holds: bool
    cause: str
    size: float
    miss: float
    expected: float


def check(model: Model, measured: Measurements) -> Verdict:
    """Tell whether a model still holds.

    Args:
        model: A `hybrid` model.
        measured: A few fresh rows, such as eight pictures, of one of its set-ups.

    Raises:
        InputError: If the model is not `hybrid`, or has no such set-up, or the rows are too few.
    """
    if model.method != "hybrid":
        raise InputError(f"only a hybrid model can be checked; this one is {model.method}")
    if len(measured) < _FEWEST_ROWS:
        raise DataError(f"a check takes at least {_FEWEST_ROWS} rows, not {len(measured)}")
    some = measured.take(some_rows(len(measured), _MOST_ROWS))
    contents, index, rows = matching_setup(model, rows_of(model, some))
    setup = contents.setups[index]
    rows = with_the_lens_of(contents, index, rows)
    scatter = max(model.summary.joint_scatter, _LEAST_SCATTER)
    noise = NoiseLevels(
        [_NEW_ROWS_FACTOR * _noise_levels(contents, index)], _NEW_ROWS_FACTOR * scatter
    )

    harmless = _harmless_end(contents, setup, rows)
    in_place = Causes(contents, setup, rows, noise)
    explanations = list(in_place.explanations(None, harmless))
    unchanged = explanations[0]
    excuse = unchanged
    miss = in_place.miss
    if harmless is not None:
        placer = Placer(model.robot, contents.limbs, rows, setup, harmless)
        relocated = Causes(contents, placer.with_only_the_loose_end_moved(), rows, noise)
        after_a_move = list(relocated.explanations(harmless, harmless))
        explanations += after_a_move
        if after_a_move[0].log_evidence > unchanged.log_evidence:
            excuse = after_a_move[0]
            miss = relocated.miss
    best = max(explanations, key=lambda each: each.log_evidence)
    expected = rms(expected_errors(contents, rows, index))

    # Noise that is larger than was learned must not pass for evidence.
    gain = (best.log_evidence - excuse.log_evidence) / max(best.misfit, 1.0) ** 2
    if best.misfit > _UNEXPLAINED:
        return Verdict(False, "unknown", miss, miss, expected)
    if gain > _CLEAR_GAIN and best.extent > _LEAST_CHANGE:
        return Verdict(False, _name_of(best.cause, rows), best.size or miss, miss, expected)
    if excuse is unchanged:
        return Verdict(True, NOTHING, 0.0, miss, expected)
    what_moved = "board" if rows.camera_role else "instrument"
    return Verdict(True, what_moved, in_place.miss, miss, expected)


def _harmless_end(contents: Contents, setup: Setup, rows: Measurements) -> str | None:
    """The `FRAME` or the `MARKER`, if it may move without the model's going wrong."""
    role = MARKER if rows.camera_role == FRAME else FRAME
    is_link = setup.end(contents.robot, role).is_link
    return role if rows.has_frame and not is_link and rows.as_points() is not None else None


def _name_of(cause: str, rows: Measurements) -> str:
    if cause == rows.camera_role:
        return "mount"
    return "base" if cause == FRAME else cause


def _noise_levels(contents: Contents, index: int) -> Array:
    """Of each group of residuals. Older files do not have them, so there the rows' RMS serves."""
    setup = contents.setups[index]
    rows = contents.rows[index]
    if setup.noise_levels is not None:
        return setup.noise_levels
    residuals = rows.residuals(contents.predicted(setup, rows), setup.unknowns)
    groups = group_of_residuals(rows)
    squares = [np.nanmean(residuals[:, groups == group] ** 2) for group in range(len(rows.noise))]
    return np.maximum(np.sqrt(squares), 1e-7)
