"""The steps of training: check the rows, score a fit on some it has not seen, then fit on all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.learning.crisp.fit import CrispSettings
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import STAGES, Learner, configuration_count
from crisp_ik.learning.hybrid.uncertainty import are_outliers, learned_by
from crisp_ik.learning.threads import one_blas_pool
from crisp_ik.limits import MAX_SETUPS, require_at_most
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.model.file import Summary
from crisp_ik.trainer import validation
from crisp_ik.trainer.cameras import (
    NOT_RANDOM,
    alternative,
    is_a_cameras,
    on_their_sheets,
    recognised,
    with_free_brackets,
)
from crisp_ik.trainer.checking import checked_survey, require_no_small_change
from crisp_ik.trainer.crisp_training import train_crisp
from crisp_ik.trainer.notes import notes_on

# What a fit leaves of a real arm is mostly not noise, and does not average out. So where no gain
# is shown, this many rows count as one. It was chosen on the sockets of a Gen3 Lite.
_ROWS_PER_VOTE = 9.0
_CLEARLY_BETTER = 0.9  # of the held-out error
# Up to this many rows, the final fit is offered the terms again. On simulated arms that lowered the
# error by up to 15% at 1,500 rows, and by under 3% at 2,500, where it nearly doubles the time.
_ROWS_TO_CHOOSE_AGAIN = 1500
# Fitting this share more rows would lower the error by under 3%, even if all of it were from noise.
_NEGLIGIBLE_SHARE = 0.05
_UNEXPLAINED = 0.03  # of the arm's length; no error of an arm itself leaves so much
_SOMETHING_ELSE_MOVES = (
    "do not use this model: it misses its own rows by far more than any arm errs. Does a joint "
    "outside the chain, such as a head's, move the instrument or the marker? That is not supported"
)


@dataclass(frozen=True)
class HybridSettings:
    """`frame` and `marker` name those of the first set-up, if known."""

    frame: str | None = None
    marker: str | None = None
    terms: str = "all"  # the last stage to fit

    def __post_init__(self) -> None:
        if self.terms not in STAGES:
            raise InputError(f"terms is one of {', '.join(STAGES)}, not {self.terms!r}")


Settings = CrispSettings | HybridSettings
_SETTINGS: dict[str, type[Settings]] = {"crisp": CrispSettings, "hybrid": HybridSettings}


def settings_for(method: str, **values: object) -> Settings:
    """From keywords, of which None leaves the default."""
    given: dict[str, Any] = {name: value for name, value in values.items() if value is not None}
    if method not in _SETTINGS:
        raise InputError(f"the method is 'hybrid' or 'crisp', not {method!r}")
    known = [item.name for item in fields(_SETTINGS[method])]
    unknown = sorted(given.keys() - set(known))
    if unknown:
        raise InputError(
            f"the {method} method has no setting {unknown[0]!r}; it has {', '.join(known)}"
        )
    return _SETTINGS[method](**given)


def train_checked(
    robot: Robot,
    data: list[Measurements],
    settings: Settings,
    progress: bool,
    trust_data: bool,
    camera_frames: CameraFrames | None = None,
) -> Model:
    """What all ways of training end in. `camera_frames` are those that the camera has already."""
    require_at_most(len(data), MAX_SETUPS, "set-ups")
    bar_format = "training {percentage:3.0f}%|{bar}| {elapsed}"
    bar = tqdm(total=1.0, disable=not progress, bar_format=bar_format, leave=False)

    def advance_to(fraction_done: float) -> None:
        bar.update(fraction_done - bar.n)

    with bar, one_blas_pool():
        if isinstance(settings, CrispSettings):
            return train_crisp(robot, data, settings, advance_to)
        data = [recognised(robot, _as_spelled(robot, rows)) for rows in _named(data, settings)]
        data, drawn = with_free_brackets(robot, data)
        # How many offers a fit will take is not known ahead, so each closes a share of the gap.
        model = _train_hybrid(
            robot,
            on_their_sheets(data),
            settings.terms,
            trust_data,
            lambda: advance_to(bar.n + 0.15 * (1 - bar.n)),
        )
    if not any(map(is_a_cameras, data)):
        return model
    return Model(replace(model.contents, camera_frames=drawn or camera_frames))


def _named(data: list[Measurements], settings: HybridSettings) -> list[Measurements]:
    first = data[0]
    if settings.frame and not first.has_frame:
        raise InputError(
            f"{first.noun} have no measurement frame, so `frame` cannot be given", argument="frame"
        )
    frame = settings.frame or first.frame
    marker = settings.marker or first.marker
    return [replace(first, frame=frame, marker=marker), *data[1:]]


def _as_spelled(robot: Robot, rows: Measurements) -> Measurements:
    """A name that is a link's but for its letter case means that link, and not a new point."""
    links = robot.tree.links
    by_plain_name = {link.casefold(): link for link in links}

    def spelled(name: str | None) -> str | None:
        return name if name is None or name in links else by_plain_name.get(name.casefold(), name)

    return replace(rows, frame=spelled(rows.frame), marker=spelled(rows.marker))


def _train_hybrid(
    robot: Robot, data: list[Measurements], stage: str, trust_data: bool, report: Callable[[], None]
) -> Model:
    checked = checked_survey(robot, data, trust_data)
    guesses = checked.setups
    notes = checked.doubts
    fit, score = _scored_fit(robot, checked.data, guesses, Learner(stage, report))
    for rival in _rivals(checked.data, stage, report) if score.figures else ():
        rival_fit, rival_score = _scored_fit(robot, rival.data, guesses, rival.learner)
        to_beat = rival.share_to_beat * score.figures["model_mean_mm"]
        if rival_score.figures["model_mean_mm"] < to_beat:
            fit = rival_fit
            score = rival_score
            notes = [*notes, *rival.notes]
    data = list(fit.data)
    if not trust_data and stage in STAGES[2:]:
        require_no_small_change(fit, checked.survey)

    warnings = validation.verdict(score.figures)
    if warnings:
        fit = _cautious(robot, data, guesses, stage)
    if validation.is_worse_than_its_urdf(fit):
        fit = Learner("frames").fresh(robot, data, guesses, 0)
        warnings.append(validation.WORSE_THAN_ITS_URDF)

    if score.figures and score.figures["model_mean_mm"] > _UNEXPLAINED * 1e3 * robot.chain.length:
        warnings.append(_SOMETHING_ELSE_MOVES)

    learned = learned_by(fit).widened(max(score.surprise, validation.surprise_elsewhere(fit)))
    model = validation.model_of(learned, robot, data)
    outliers = [are_outliers(fit, index) for index in range(len(data))]
    of_the_arm = [g for g in fit.groups if g.columns[0] < fit.unknowns.start.parameter_count]
    summary = Summary(
        held_out=score.figures,
        outliers=np.flatnonzero(np.concatenate(outliers)).tolist(),
        noise=fit.noise.levels[0].tolist(),
        terms=[group.name for group in of_the_arm if group.is_optional],
        notes=[*warnings, *notes, *notes_on(model, outliers)],
        joint_scatter=fit.noise.scatter,
        held_out_by_setup=[score.by_setup.get(index, {}) for index in range(len(data))],
    )
    return Model(replace(model.contents, summary=summary))


class _Rival(NamedTuple):
    """Another way to weigh the rows. It wins if it leaves under a share of the held-out error."""

    data: list[Measurements]
    learner: Learner
    share_to_beat: float
    notes: list[str]


def _rivals(data: list[Measurements], stage: str, report: Callable[[], None]) -> Iterator[_Rival]:
    reweighed = [alternative(rows) for rows in data]
    if any(new is not old for new, old in zip(reweighed, data, strict=True)):
        yield _Rival(reweighed, Learner(stage, report), _CLEARLY_BETTER, [NOT_RANDOM])
    if stage == "geometry":
        # With no term for them, sag and encoder errors pass for scatter, and skew the weights.
        yield _Rival(data, Learner(stage, report, with_scatter=False), 1.0, [])


def _scored_fit(
    robot: Robot, data: list[Measurements], guesses: list[Setup], learner: Learner
) -> tuple[Fit, validation.Score]:
    """A fit of all rows, and the score of one that had not seen the rows that it was scored on."""
    count = configuration_count(data)
    if validation.are_few(data):
        fit = learner.fresh(robot, data, guesses, count)
        return fit, validation.cross_validated(fit)
    held = [validation.held_out(rows) for rows in data]
    trial = learner.fresh(robot, validation.without(data, held), guesses, count, rounds=1)
    score = validation.scored(trial, data, held)
    held_shares = [len(out) / len(rows) for rows, out in zip(data, held, strict=True) if len(rows)]
    if max(held_shares) <= _NEGLIGIBLE_SHARE:
        return replace(trial, data=data), score
    rounds = 1 if count <= _ROWS_TO_CHOOSE_AGAIN else 0
    return learner.grown(trial, data, rounds), score


def _cautious(robot: Robot, data: list[Measurements], guesses: list[Setup], stage: str) -> Fit:
    """For rows whose gain is unproven: at most the geometry, and that kept near the URDF."""
    fit = Learner(min(stage, "geometry", key=STAGES.index)).fresh(robot, data, guesses, 0)
    return replace(fit, vote=1 / _ROWS_PER_VOTE).converged(3, learn_noise=False)
