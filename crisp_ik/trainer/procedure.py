"""The steps of training: check the rows, score a fit on some it has not seen, then fit on all."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.learning.crisp.fit import CrispSettings
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import STAGES, Learner, configuration_count
from crisp_ik.learning.hybrid.naming import label_of, under_names
from crisp_ik.learning.hybrid.uncertainty import are_outliers, learned_by
from crisp_ik.learning.threads import one_blas_pool
from crisp_ik.limits import MAX_SETUPS, require_at_most
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents, Summary
from crisp_ik.trainer import validation
from crisp_ik.trainer.checking import checked
from crisp_ik.trainer.crisp_training import train_crisp
from crisp_ik.trainer.notes import details_of, notes_on, warnings_on
from crisp_ik.trainer.recognition import recognised, with_each_other
from crisp_ik.trainer.splitting import Parts

# What a fit leaves of a real arm is mostly not noise, and does not average out. So where no gain
# is shown, this many rows count as one. It was chosen on the sockets of a Gen3 Lite.
_ROWS_PER_VOTE = 9.0
_CLEARLY_BETTER = 0.9  # of the held-out error
# Up to this many rows, the final fit is offered the terms again. On simulated arms that lowered the
# error by up to 15% at 1,500 rows, and by under 3% at 2,500, where it nearly doubles the time.
_ROWS_TO_CHOOSE_AGAIN = 1500
# Fitting this share more rows would lower the error by under 3%, even if all of it were from noise.
_NEGLIGIBLE_SHARE = 0.05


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
    known_setups: int = 0,
) -> Model:
    """What all ways of training end in. The first `known_setups` were checked in an earlier fit."""
    require_at_most(len(data), MAX_SETUPS, "set-ups")
    bar_format = "training {percentage:3.0f}%|{bar}| {elapsed}"
    bar = tqdm(total=1.0, disable=not progress, bar_format=bar_format, leave=False)

    def advance_to(fraction_done: float) -> None:
        bar.update(fraction_done - bar.n)

    with bar, one_blas_pool():
        if isinstance(settings, CrispSettings):
            return train_crisp(robot, data, settings, advance_to)
        data = [
            rows.for_robot(robot) if index < known_setups else recognised(robot, rows)
            for index, rows in enumerate(_named(robot, data, settings))
        ]
        # How many offers a fit will take is not known ahead, so each closes a share of the gap.
        return _train_hybrid(
            robot,
            with_each_other(data),
            settings.terms,
            len(data) if trust_data else known_setups,
            lambda: advance_to(bar.n + 0.15 * (1 - bar.n)),
        )


def _named(robot: Robot, data: list[Measurements], settings: HybridSettings) -> list[Measurements]:
    first = under_names(data[0], settings.frame, settings.marker)
    is_on_a_limb = label_of(robot, first, FRAME).link not in ("", *robot.tree.fixed_to(robot.base))
    if settings.frame and not first.has_frame and not is_on_a_limb:
        raise InputError(
            f"{first.noun} have no measurement frame, so `frame` cannot be given, unless it is a "
            "link that moves them",
            argument="frame",
        )
    return [first, *data[1:]]


def _train_hybrid(
    robot: Robot, data: list[Measurements], stage: str, trusted: int, report: Callable[[], None]
) -> Model:
    """No mistake or change is looked for in the first `trusted` set-ups."""
    first, warnings, notes = checked(robot, data, trusted)
    parts = Parts(robot, data, first, trusted).split_at_changes()
    learner = Learner(stage, report, with_scatter=stage in STAGES[2:])
    fit, score = _best_fit(parts, learner)
    finer = parts.split_at_small_changes(fit) if stage in STAGES[2:] else parts
    if finer is not parts:
        parts = finer
        fit, score = _best_fit(parts, learner)

    if validation.verdict(score.figures):
        # The gain is unproven, so at most the geometry is fitted, and kept near the URDF.
        cautious = Learner(min(stage, "geometry", key=STAGES.index), report, 1 / _ROWS_PER_VOTE)
        fit, score = _scored_fit(robot, list(fit.data), parts.first.setups, cautious)
    warnings = [*validation.verdict(score.figures), *parts.findings, *warnings]

    learned = learned_by(fit).widened(max(score.surprise, validation.surprise_elsewhere(fit)))
    contents = Contents.of_fit(robot, learned, list(fit.data))
    contents = replace(contents, default_index=parts.default_index, stage=stage)
    return Model(replace(contents, summary=_summary(contents, fit, score, warnings, notes)))


def _summary(
    contents: Contents, fit: Fit, score: validation.Score, warnings: list[str], notes: list[str]
) -> Summary:
    indices = range(len(fit.data))
    outliers = [are_outliers(fit, index) for index in indices]
    of_the_robot = [group for group in fit.groups if group.columns[0] < fit.problem.robot_count]
    warnings = [*warnings, *warnings_on(contents, score.figures)]
    details = details_of(contents)
    return Summary(
        held_out=score.figures,
        outliers=np.flatnonzero(np.concatenate(outliers)).tolist(),
        noise=fit.noise.levels[0].tolist(),
        terms=[g.name for g in of_the_robot if g.is_optional or g.basis is not None],
        notes=[*warnings, *notes, *notes_on(contents, outliers), *details],
        joint_scatter=fit.noise.scatter,
        held_out_by_setup=[score.by_setup.get(index, {}) for index in indices],
        warnings=warnings,
        details=details,
    )


def _best_fit(parts: Parts, learner: Learner) -> tuple[Fit, validation.Score]:
    """Where a kind has a second model of its noise, held-out rows choose between the two."""
    fit, score = _scored_fit(parts.robot, parts.data, parts.first.setups, learner)
    alternatives = [rows.alternative_weights() for rows in parts.data]
    if not score.figures or all(rows is None for rows in alternatives):
        return fit, score
    pairs = zip(parts.data, alternatives, strict=True)
    reweighed = [rows if other is None else other for rows, other in pairs]
    other_fit, other_score = _scored_fit(parts.robot, reweighed, parts.first.setups, learner)
    is_better = (
        other_score.figures["model_mean_mm"] < _CLEARLY_BETTER * score.figures["model_mean_mm"]
    )
    return (other_fit, other_score) if is_better else (fit, score)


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
