"""Training the CRiSP predictor, which takes poses of the tip in the base frame as they are."""

from collections.abc import Callable
from dataclasses import replace

from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.learning.crisp.fit import CrispSettings, fit_crisp, require_room
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents, Summary
from crisp_ik.trainer import validation
from crisp_ik.trainer.scoring import score

# With this many rows a second fit gains nothing, so the model is the one that was scored.
_ROWS_FOR_ONE_FIT = 20_000
_FAR_FROM_THE_TIP = (
    "the measurements are far from the URDF's tip, but crisp takes them as the tip in the base "
    "frame; the hybrid method finds an instrument's frame and marker"
)


def train_crisp(
    robot: Robot, data: list[Measurements], settings: CrispSettings, report: Callable[[float], None]
) -> Model:
    """crisp is made for a URDF that is plainly wrong, so no mistake is looked for."""
    if len(data) > 1:
        raise InputError("several set-ups need the hybrid method")
    rows = data[0].for_robot(robot).as_samples()
    require_room(len(rows), settings)
    rows.require_plausible(robot)
    held = validation.held_out(rows)
    is_one_fit = not len(held) or (len(rows) >= _ROWS_FOR_ONE_FIT and not settings.exact)

    def fitted(some: Points, first_share: float, share: float) -> Contents:
        estimator = fit_crisp(
            robot.chain, some, settings, lambda done: report(first_share + share * done)
        )
        return Contents(robot, Setup.plain(robot), estimator, some)

    (trial_rows,) = validation.without([rows], [held])
    contents = fitted(trial_rows, 0.0, 1.0 if is_one_fit else 0.5)
    figures = score(Model(contents), rows.take(held)).figures() if len(held) else {}
    if not is_one_fit:
        del contents  # An exact fit is large.
        contents = fitted(rows, 0.5, 0.5)
    warnings = validation.verdict(figures)
    notes = list(warnings)
    if not is_roughly_aligned(robot.chain, rows.joints, rows.poses):
        notes.append(_FAR_FROM_THE_TIP)
    return Model(
        replace(contents, summary=Summary(held_out=figures, notes=notes, warnings=warnings))
    )
