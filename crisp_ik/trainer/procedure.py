"""The steps of training: check the rows, score a fit on some it has not seen, then fit on all."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.crisp.fit import CrispSettings, fit_crisp, require_room
from crisp_ik.learning.hybrid.fit import HybridSettings, fit_hybrid
from crisp_ik.learning.hybrid.uncertainty import undetermined
from crisp_ik.learning.threads import one_blas_pool
from crisp_ik.limits import MAX_SETUPS, require_at_most
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.model.file import UNPROVEN, Contents, Summary
from crisp_ik.trainer.cameras import recognised, with_checked_paper
from crisp_ik.trainer.evaluation import Evaluation, score
from crisp_ik.trainer.mistakes import is_the_urdf_itself, require_no_mistake, require_unmoved

Settings = CrispSettings | HybridSettings
_SETTINGS: dict[str, type[Settings]] = {"crisp": CrispSettings, "hybrid": HybridSettings}
# With this many rows a second fit gains nothing, so the model is the one that was scored.
_ROWS_FOR_ONE_FIT = 20_000
_LEAST_GAIN = 0.9  # of the URDF's held-out error
_OWN_KINEMATICS = (
    "the rows are the URDF's own kinematics, as a controller reports them, and not measurements; "
    "there is nothing to learn from them"
)


def settings_for(method: str, **values: object) -> Settings:
    """From keywords, of which None leaves the default."""
    given: dict[str, Any] = {name: value for name, value in values.items() if value is not None}
    if method not in _SETTINGS:
        raise InputError(f"the method is 'hybrid' or 'crisp', not {method!r}")
    known = [item.name for item in fields(_SETTINGS[method])]
    for name in sorted(given.keys() - set(known)):
        raise InputError(f"the {method} method has no setting {name!r}; it has {', '.join(known)}")
    return _SETTINGS[method](**given)


def train_checked(
    robot: Robot, data: list[Measurements], settings: Settings, progress: bool, trust_data: bool
) -> Model:
    """What all ways of training end in."""
    require_at_most(len(data), MAX_SETUPS, "set-ups")
    if isinstance(settings, CrispSettings) and (len(data) > 1 or not isinstance(data[0], Points)):
        raise InputError(
            "several set-ups, --fixed-point and other kinds of measurement need the hybrid method"
        )
    if isinstance(settings, HybridSettings) and settings.frame and not data[0].has_frame:
        raise InputError(
            f"{data[0].noun} have no measurement frame, so `frame` cannot be given",
            argument="frame",
        )
    count = sum(map(len, data))
    if isinstance(settings, CrispSettings):
        require_room(count, settings)
    with one_blas_pool():
        if isinstance(settings, HybridSettings):
            data = [recognised(robot, rows) for rows in data]
            settings = _named(settings, robot, data[0])
        # crisp is made for a URDF that is plainly wrong, so for it that is no mistake.
        data, doubts = _checked(robot, data, trust_data or isinstance(settings, CrispSettings))
    held = [rows.held_out() for rows in data]
    kept = [np.delete(np.arange(len(rows)), out) for rows, out in zip(data, held, strict=True)]
    exact = isinstance(settings, CrispSettings) and settings.exact
    one_fit = not any(map(len, held)) or (count >= _ROWS_FOR_ONE_FIT and not exact)
    bar_format = "training {percentage:3.0f}%|{bar}| {elapsed}"
    bar = tqdm(total=1 if one_fit else 2, disable=not progress, bar_format=bar_format, leave=False)
    with bar, one_blas_pool():
        contents, figures = _trial(
            robot, data, held, settings, lambda done: bar.update(done - bar.n)
        )
        notes = _notes(robot, data, settings, contents.setup)
        if figures and (others := [rows.alternative() for rows in data]) != data:
            rival = _trial(robot, others, held, settings, lambda _: None)
            if rival[1]["model_rms_mm"] < _LEAST_GAIN * figures["model_rms_mm"]:
                data, (contents, figures) = others, rival
                notes.append(
                    "the errors are not random, so all directions were weighed alike; check the "
                    "lens"
                )
        if not one_fit:
            kept = [np.arange(len(rows)) for rows in data]
            del contents
            contents = _fit(
                robot,
                data,
                settings,
                lambda done: bar.update(1 + done - bar.n),
                bool(_verdict(figures)),
            )
    firsts = np.cumsum([0, *map(len, data)])
    numbers = np.concatenate([own + first for own, first in zip(kept, firsts, strict=False)])
    notes = [*_verdict(figures), *doubts, *notes]
    outliers = numbers[contents.summary.outliers].tolist()
    return Model(
        replace(
            contents,
            summary=replace(contents.summary, held_out=figures, outliers=outliers, notes=notes),
        )
    )


def _trial(
    robot: Robot,
    data: list[Measurements],
    held: list[Array],
    settings: Settings,
    report: Callable[[float], Any],
) -> tuple[Contents, dict[str, float]]:
    """A fit without the `held` rows, and its figures on those."""
    pairs = list(zip(data, held, strict=True))
    kept = [rows.take(np.delete(np.arange(len(rows)), out)) for rows, out in pairs]
    contents = _fit(robot, kept, settings, report, cautious=not any(map(len, held)))
    parts = [
        score(Model(contents), rows.take(out), i) for i, (rows, out) in enumerate(pairs) if len(out)
    ]
    return contents, Evaluation.joined(parts).figures() if parts else {}


def _named(settings: HybridSettings, robot: Robot, rows: Measurements) -> HybridSettings:
    """A camera's mount is never taken for an error of the tool, so it always gets its own name."""
    if rows.names is None:
        return settings
    frame, marker = (name + "_calibrated" * (name in robot.tree.links) for name in rows.names)
    return replace(settings, frame=settings.frame or frame, marker=settings.marker or marker)


def _checked(
    robot: Robot, data: list[Measurements], trust_data: bool
) -> tuple[list[Measurements], list[str]]:
    """Refuse what cannot be right. Returns the rows to fit, and notes on lesser doubts."""
    checked, doubts = [], []
    for number, rows in enumerate(data, 1):
        try:
            rows.require_plausible(robot)
            if not trust_data and (points := rows.as_points()) is not None:
                pictures = isinstance(rows, Corners)
                doubts += require_no_mistake(robot, points, any_scale=pictures)
                if isinstance(rows, Corners):
                    rows, of_paper = with_checked_paper(robot, rows)
                    doubts += of_paper
                require_unmoved(robot, points)
                doubts += [_OWN_KINEMATICS] * is_the_urdf_itself(robot, points)
            checked.append(rows)
        except DataError as error:
            if len(data) > 1:
                error.args = (f"set-up {number}: {error}",)
            raise
    return checked, doubts


def _fit(
    robot: Robot,
    data: list[Measurements],
    settings: Settings,
    report: Callable[[float], Any],
    cautious: bool,
) -> Contents:
    if isinstance(settings, CrispSettings):
        return Contents(
            robot, Setup.plain(robot), fit_crisp(robot.chain, data[0], settings, report), data[0]
        )
    fit = fit_hybrid(robot, data, settings, report, cautious)
    outliers = np.flatnonzero(np.concatenate(fit.outliers)).tolist()
    summary = Summary(outliers=outliers, noise=fit.noise.tolist(), terms=fit.terms)
    others = tuple(zip(fit.setups[1:], data[1:], strict=True))
    return Contents(robot, fit.setups[0], fit.model, data[0], summary, others)


def _verdict(figures: dict[str, float]) -> list[str]:
    if not figures:
        return [f"{UNPROVEN}: there are too few rows to hold any out, so the accuracy is unchecked"]
    before, after = figures["urdf_median_mm"], figures["model_median_mm"]
    if after < _LEAST_GAIN * before:
        return []
    return [
        f"{UNPROVEN}: the held-out rows are missed by {after:.3g} mm, and by {before:.3g} mm with "
        "the URDF"
    ]


def _notes(robot: Robot, data: list[Measurements], settings: Settings, setup: Setup) -> list[str]:
    notes, first = [], data[0]
    if isinstance(settings, HybridSettings):
        joints = np.concatenate([rows.joints for rows in data])
        notes += undetermined(robot, joints, any(rows.oriented for rows in data))
    elif isinstance(first, Points) and not is_roughly_aligned(
        robot.chain, first.joints, first.poses
    ):
        notes.append(
            "the measurements are far from the URDF's tip, but crisp takes them as the tip in the "
            "base frame; the hybrid method finds an instrument's frame and marker"
        )
    # What one kind cannot determine, another may.
    return notes + (
        first.notes(setup.unknowns) if all(type(rows) is type(first) for rows in data) else []
    )
