"""The picture of `crisp-ik evaluate --report`."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crisp_ik.arrays import rms, some_rows
from crisp_ik.engine.forward.deflection import first_harmonic
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.kind import Measurements
from crisp_ik.model import Model
from crisp_ik.model.pictures import FittedPictures
from crisp_ik.plots.figure import COLOURS, as_text
from crisp_ik.poses import rotation_of
from crisp_ik.trainer.matching import matching_pictures
from crisp_ik.trainer.scoring import Evaluation


def report_figure(
    model: Model, evaluation: Evaluation, measured: Measurements | None = None
) -> Figure:
    """Error before and after, error over the workspace, and a hybrid model's corrections."""
    fitted = model.contents.estimator
    figure = Figure(
        figsize=(14, 8.5 if isinstance(fitted, Hybrid) else 4.5), constrained_layout=True
    )
    figure.suptitle(
        as_text(
            f"{model.robot.tree.name}: {model.method} model on {len(evaluation.positions)} rows"
        )
    )
    grid = figure.subplots(2 if isinstance(fitted, Hybrid) else 1, 3, squeeze=False)
    _errors(grid[0, 0], evaluation)
    rows = some_rows(len(evaluation.positions), 5000)
    for panel, vertical, view in ((grid[0, 1], 1, "above"), (grid[0, 2], 2, "the side")):
        x, y = evaluation.positions[rows][:, [0, vertical]].T
        top = 1e3 * np.quantile(evaluation.model_distance, 0.98)
        dots = panel.scatter(x, y, c=1e3 * evaluation.model_distance[rows], s=12, vmin=0, vmax=top)
        panel.set(
            title=f"Model error, from {view}", xlabel="x (m)", ylabel=f"{'xyz'[vertical]} (m)"
        )
        panel.set_aspect("equal", "datalim")
    figure.colorbar(dots, ax=grid[0, 2], label="mm")
    if isinstance(fitted, Hybrid):
        _origins(grid[1, 0], grid[1, 1], model, fitted)
        pictures = None if measured is None else matching_pictures(model, measured)
        if pictures is not None:
            _corners(grid[1, 2], pictures)
        else:
            _harmonics(grid[1, 2], model, fitted)
    notes = [textwrap.fill(note, 190) for note in model.summary.notes]
    if notes:
        figure.supxlabel(as_text("\n".join(notes)), fontsize=8, x=0.01, ha="left")
    return figure


def _errors(panel: Axes, evaluation: Evaluation) -> None:
    for name, distances, colour in (
        ("URDF", evaluation.urdf_distance, COLOURS["urdf"]),
        ("model", evaluation.model_distance, COLOURS["hybrid"]),
    ):
        shares = np.linspace(0, 1, 400)
        errors = np.maximum(1e3 * np.quantile(distances, shares), 1e-6)
        panel.semilogx(
            errors,
            100 * shares,
            color=colour,
            label=f"{name}: mean {1e3 * distances.mean():.3g} mm",
        )
    panel.set(title="Position error, before and after", xlabel="mm", ylabel="% of rows below")
    panel.set_ylim(-28, 103)
    panel.set_yticks(range(0, 101, 20))
    panel.legend(loc="lower center")


def _origins(shifts: Axes, turns: Axes, model: Model, fitted: Hybrid) -> None:
    nominal = model.robot.chain.extended(model.contents.end)
    changes = np.linalg.inv(nominal.frames) @ fitted.frames
    names = [*map(as_text, model.robot.axis_names), "tool"]
    in_mm = 1e3 * changes[:, :3, 3]
    in_degrees = np.degrees(rotation_of(changes).as_rotvec())
    for panel, values, title, unit in (
        (shifts, in_mm, "Shift of each joint's origin", "mm"),
        (turns, in_degrees, "Turn of each joint's origin", "degrees"),
    ):
        for axis, label in enumerate(("x", "y", "joint axis")):
            panel.bar(np.arange(len(names)) + 0.27 * (axis - 1), values[:, axis], 0.27, label=label)
        panel.set_xticks(range(len(names)), names, rotation=35, ha="right")
        panel.set(title=title, ylabel=unit)
        panel.legend()


def _harmonics(panel: Axes, model: Model, fitted: Hybrid) -> None:
    assert model.contents.data is not None
    for joint, name in enumerate(model.robot.axis_names):
        measured = fitted.chain.axis_positions(model.contents.data.joints)[:, joint]
        positions = np.linspace(measured.min(), measured.max(), 600)
        sines, cosines = fitted.terms[joint, first_harmonic(fitted.chain.axes) :].reshape(-1, 2).T
        phases = np.outer(positions * fitted.phase_rate[joint], np.arange(1, len(sines) + 1))
        errors = np.sin(phases) @ sines + np.cos(phases) @ cosines
        panel.plot(positions, 1e3 * errors, label=as_text(name), linewidth=1)
    panel.set(
        title="Encoder error of each joint", xlabel="joint position (rad or m)", ylabel="mrad or mm"
    )
    panel.legend(fontsize=7)


def _corners(panel: Axes, pictures: FittedPictures) -> None:
    rows = pictures.rows
    misses = np.linalg.norm(pictures.corner_misses()[rows.seen], axis=1)
    shown = some_rows(len(misses), 5000)
    x, y = rows.pixels[rows.seen][shown].T
    dots = panel.scatter(x, y, c=misses[shown], s=4, vmin=0, vmax=np.quantile(misses, 0.98))
    width, height = rows.picture_size
    panel.set(
        title=f"Corner residuals in the picture: {rms(misses):.2g} px RMS",
        xlim=(0, width),
        ylim=(height, 0),
        aspect="equal",
    )
    panel.figure.colorbar(dots, ax=panel, label="px")
