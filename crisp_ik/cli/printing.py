"""Models and their errors, in words."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crisp_ik.measurements.setup import Setup
    from crisp_ik.model import Model


_NOISE_UNITS = ("mm", "mrad")  # of position, and of orientation
_NOTABLE_SCATTER = 2e-6  # rad


def error_table(figures: Mapping[str, float], title: str) -> str:
    columns = {
        "mean_mm": "mean mm",
        "median_mm": "median mm",
        "rms_mm": "RMS mm",
        "max_mm": "max mm",
        "rms_deg": "RMS deg",
    }
    shown = [key for key in columns if f"model_{key}" in figures]
    lines = [
        f"{title} ({figures['rows']:,} rows):",
        " " * 7 + "".join(f"{columns[key]:>12}" for key in shown),
    ]
    for name, label in (("urdf", "URDF"), ("model", "model")):
        lines.append(
            f"  {label:<5}" + "".join(f"{figures[f'{name}_{key}']:>12.4g}" for key in shown)
        )
    return "\n".join(lines)


def describe(model: "Model", row_labels: Sequence[str] | None = None) -> str:
    from crisp_ik.learning.crisp.estimator import Crisp
    from crisp_ik.model.file import UNPROVEN
    from crisp_ik.trainer.outlook import Outlook

    robot = model.robot
    summary = model.summary
    data = model.contents.data
    fitted = model.contents.estimator
    text = [
        f"{model.method} model of {robot.tree.name}: {robot.dof} joints from {robot.base} to "
        f"{robot.tip}"
    ]
    if data is None or fitted is None:
        return text[0]
    warnings = [note for note in summary.notes if note.startswith(UNPROVEN)]
    text = [*(f"Warning: {warning}" for warning in warnings), *text]
    text.append(
        "Trained on " + ", ".join(f"{len(rows):,} {rows.noun}" for rows in model.contents.rows)
    )
    if isinstance(fitted, Crisp):
        fit = "exact" if fitted.exact else f"{len(fitted.centres)} Nystrom centres"
        text.append(
            f"Kernel: {fitted.kernel}, width {fitted.width:.3g}, regularisation "
            f"{fitted.regularisation:.3g}, {fit}"
        )
    else:
        text += _hybrid_lines(model, len(fitted.centres)) + _camera_lines(model)
    if summary.outliers:
        rows = [
            f"{row + 1}" + ("" if row_labels is None else f" ({row_labels[row]})")
            for row in summary.outliers
        ]
        more = f" and {len(rows) - 50} more (see crisp-ik info --json)" if len(rows) > 50 else ""
        text.append(f"Outliers, by data row from 1: {', '.join(rows[:50])}{more}")
    text += [f"Note: {note}" for note in summary.notes if note not in warnings]
    if summary.held_out:
        text.append(error_table(summary.held_out, "Held-out error"))
    outlook = Outlook.of(model)
    if outlook is not None:
        text += outlook.sentences()
    return "\n".join(text)


def saved(model: "Model", path: str) -> str:
    """Save it, with its lens if it has one. Returns the lines that say so."""
    from crisp_ik.calibration.results import Files

    return "\n".join(Files(Path(path)).write_model(model))


def setup_lines(model: "Model", setup: "Setup") -> tuple[str, str]:
    """Where the instrument stood, and where the marker sat."""
    from crisp_ik.trainer.openness import open_directions

    frame = f"origin {math.hypot(*setup.base_in_frame[:3, 3]):.4f} m from the base"
    point = f"{1e3 * math.hypot(*setup.marker_in_tip[:3, 3]):.2f} mm from the tip"
    if open_directions(model, setup):
        frame = point = "its place is not fully determined"
    if setup.frame == model.robot.base:
        frame = "the base frame"
    if setup.marker == model.robot.tip:
        point = "the tip"
    return f"Measured in: {setup.frame} ({frame})", f"Measured point: {setup.marker} ({point})"


def _hybrid_lines(model: "Model", centres: int) -> list[str]:
    summary = model.summary
    first, *others = model.contents.setups
    frame, point = setup_lines(model, first)
    kinds = dict.fromkeys(
        "encoder harmonics" if term.startswith("harmonics") else term for term in summary.terms
    )
    terms = ["geometry", *kinds]
    if centres:
        terms.append(f"a kernel with {centres} centres")
    assert model.contents.data is not None
    noise = [
        f"{1e3 * value:.3g} {_NOISE_UNITS[group.channel]} {group.name}".rstrip()
        for value, group in zip(summary.noise, model.contents.data.noise, strict=False)
    ]
    if summary.joint_scatter > _NOTABLE_SCATTER:
        noise.append(f"and {1e3 * summary.joint_scatter:.2g} mrad in each joint")
    return [
        f"{frame}; if that is wrong, train with --frame",
        f"{point}; if that is wrong, train with --marker",
        *(
            f"Set-up {number}. {'. '.join(setup_lines(model, setup))}"
            for number, setup in enumerate(others, 2)
        ),
        f"Terms: {', '.join(terms)}",
        f"Noise on each axis: {', '.join(noise)}",
    ]


def _camera_lines(model: "Model") -> list[str]:
    from crisp_ik.arrays import rms
    from crisp_ik.measurements.corners import Corners
    from crisp_ik.trainer.mount import Mount, corner_misses

    mount = Mount.of(model)
    if mount is None:
        return []
    if not mount.open_axes:
        mount = mount.of_the_root()
    if mount.open_axes:
        lines = [f"The camera's mount, in {mount.parent}: {mount.known_part()}"]
    elif mount.child in model.robot.tree.links:
        drawn = model.robot.tree.fixed_to(mount.parent).get(mount.child, mount.pose)
        lines = [
            f"The camera's {mount.child} is {1e3 * math.dist(drawn[:3, 3], mount.pose[:3, 3]):.2f} "
            "mm from where the URDF draws it; `export-urdf` moves its bracket"
        ]
    else:
        lines = [
            "The camera's mount, as a URDF joint (`export-urdf` adds it to the calibrated arm):",
            mount.urdf().rstrip(),
            "and as a static transform:",
            f"  ros2 run tf2_ros static_transform_publisher {mount.transform_arguments()}",
        ]
    index = model.contents.camera_index
    rows = model.contents.rows[index]
    setup = model.contents.setups[index]
    if isinstance(rows, Corners):
        lens = rows.fitted_lens(setup.unknowns)
        misses = corner_misses(model, rows)
        origin = "refined" if rows.lens_is_known else "fitted"
        fx, fy, cx, cy = lens.values[:4]
        lines += [
            f"Lens ({'given' if rows.trusts_lens else origin}): fx {fx:.2f}, fy {fy:.2f}, "
            f"cx {cx:.2f}, cy {cy:.2f}, {lens.model}",
            f"Corner residuals: {math.sqrt(2) * rms(misses):.3g} px RMS, at most "
            f"{abs(misses).max():.3g} px, over {len(misses):,} corners",
        ]
    return lines
