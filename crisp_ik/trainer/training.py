"""Training a model: check the rows, score a fit on some that it has not seen, then fit on all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.learning.crisp.fit import CrispSettings, fit_crisp, require_room
from crisp_ik.learning.hybrid.fit import HybridSettings, fit_hybrid
from crisp_ik.learning.hybrid.uncertainty import undetermined
from crisp_ik.learning.threads import one_blas_pool
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.model.file import Contents, Summary
from crisp_ik.trainer.evaluation import score

Settings = CrispSettings | HybridSettings
_SETTINGS: dict[str, type[Settings]] = {"crisp": CrispSettings, "hybrid": HybridSettings}
# With this many rows a second fit gains nothing, so the model is the one that was scored.
_ROWS_FOR_ONE_FIT = 20_000


def train(
    robot: Robot,
    joints: ArrayLike,
    poses: ArrayLike,
    method: str = "hybrid",
    *,
    time_ordered: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Model:
    """Learn the real arm from joints (n, dof) and measured poses (n, 7) or positions (n, 3).

    `time_ordered` says that the rows are in the order measured, so that backlash can be learned.
    `settings` are the fields of `HybridSettings` or `CrispSettings`.
    """
    data = poses_or_points(robot, joints, poses, time_ordered)
    return _train(robot, data, _settings(method, settings), progress)


def train_fixed_points(
    robot: Robot,
    readings: Sequence[ArrayLike],
    distances: Mapping[tuple[int, int], float] | None = None,
    *,
    progress: bool = False,
    **settings: Any,
) -> Model:
    """Learn a hybrid model with no instrument, from joints read with the tool held at fixed points.

    `readings` has one array for each point. `distances` maps pairs of their indices to metres.
    """
    data = FixedPoints.of(robot, readings, distances)
    if settings.get("frame"):
        raise InputError("fixed points have no measurement frame, so `frame` cannot be given")
    return _train(robot, data, _settings("hybrid", settings), progress)


def _settings(method: str, given: dict[str, Any]) -> Settings:
    if method not in _SETTINGS:
        raise InputError(f"the method is 'hybrid' or 'crisp', not {method!r}")
    known = [item.name for item in fields(_SETTINGS[method])]
    for name in sorted(given.keys() - set(known)):
        raise InputError(f"the {method} method has no setting {name!r}; it has {', '.join(known)}")
    return _SETTINGS[method](**given)


def _train(robot: Robot, data: Measurements, settings: Settings, progress: bool) -> Model:
    data.require_plausible(robot)
    if isinstance(settings, CrispSettings):
        require_room(len(data), settings)
    held = data.held_out()
    kept = np.delete(np.arange(len(data)), held)
    exact = isinstance(settings, CrispSettings) and settings.exact
    one_fit = len(held) == 0 or (len(data) >= _ROWS_FOR_ONE_FIT and not exact)
    bar_format = "training {percentage:3.0f}%|{bar}| {elapsed}"
    bar = tqdm(total=1 if one_fit else 2, disable=not progress, bar_format=bar_format, leave=False)
    with bar, one_blas_pool():
        contents = _fit(robot, data.take(kept), settings, lambda done: bar.update(done - bar.n))
        figures = score(Model(contents), data.take(held)).figures() if len(held) else {}
        if not one_fit:
            kept = np.arange(len(data))
            del contents
            contents = _fit(robot, data, settings, lambda done: bar.update(1 + done - bar.n))
    outliers = kept[contents.summary.outliers].tolist()
    notes = contents.summary.notes + _notes(robot, data, settings, figures)
    return Model(
        replace(
            contents,
            summary=replace(contents.summary, held_out=figures, outliers=outliers, notes=notes),
        )
    )


def _fit(
    robot: Robot, data: Measurements, settings: Settings, report: Callable[[float], Any]
) -> Contents:
    if isinstance(settings, CrispSettings):
        return Contents(
            robot, Setup.plain(robot), fit_crisp(robot.chain, data, settings, report), data
        )
    fit = fit_hybrid(robot, data, settings, report)
    summary = Summary(outliers=fit.outliers.tolist(), noise=fit.noise.tolist(), terms=fit.terms)
    return Contents(robot, fit.setup, fit.model, data, summary)


def _notes(
    robot: Robot, data: Measurements, settings: Settings, figures: dict[str, float]
) -> list[str]:
    notes = (
        [] if figures else ["there are too few rows to hold any out, so the accuracy is unchecked"]
    )
    if isinstance(settings, HybridSettings):
        notes += undetermined(robot, data)
    elif isinstance(data, Points) and not is_roughly_aligned(robot.chain, data.joints, data.poses):
        notes.append(
            "the measurements are far from the URDF's tip, but crisp takes them as the tip in the "
            "base frame; the hybrid method finds an instrument's frame and marker"
        )
    return notes + data.notes()
