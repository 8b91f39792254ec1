"""Models and their errors, in words."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crisp_ik.measurements.setup import End, Setup
    from crisp_ik.model import Model
    from crisp_ik.trainer.mount import Mount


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


def summed_up(model: "Model", row_labels: Sequence[str] | None = None) -> str:
    """What needs attention, the result, and what to do next."""
    text = [*_warnings(model, row_labels), _title(model), *_result_lines(model)]
    text += _outlier_lines(model, row_labels)
    if model.method == "hybrid":
        text += [*_place_lines(model), *_camera_lines(model)]
    summary = model.summary
    notes = [note for note in summary.notes if note not in summary.warnings + summary.details]
    return "\n".join(text + [f"Note: {note}" for note in notes])


def describe(model: "Model", row_labels: Sequence[str] | None = None) -> str:
    """All that is known of a model."""
    from crisp_ik.learning.crisp.estimator import Crisp

    summary = model.summary
    fitted = model.contents.estimator
    if fitted is None:
        return _title(model)
    text = [*_warnings(model, row_labels), _title(model), *_result_lines(model)]
    if isinstance(fitted, Crisp):
        fit = "exact" if fitted.exact else f"{len(fitted.centres)} Nystrom centres"
        text.append(
            f"Kernel: {fitted.kernel}, width {fitted.width:.3g}, regularisation "
            f"{fitted.regularisation:.3g}, {fit}"
        )
    else:
        text += [*_place_lines(model), *_fit_lines(model, len(fitted.centres))]
        text += [*_camera_lines(model), *_stiffness_lines(model)]
    text += _outlier_lines(model, row_labels)
    return "\n".join(text + [f"Note: {n}" for n in summary.notes if n not in summary.warnings])


def _warnings(model: "Model", row_labels: Sequence[str] | None) -> list[str]:
    """A row of the first table is given with its picture, or its line."""

    def labelled(found: re.Match[str]) -> str:
        return f"{found[0]} ({row_labels[int(found[1]) - 1]})" if row_labels else found[0]

    lines = []
    for warning in model.summary.warnings:
        is_of_the_first = warning.startswith("set-up 1:") or not warning.startswith("set-up")
        words = re.sub(r"data row (\d+)", labelled, warning) if is_of_the_first else warning
        lines.append(f"Warning: {words}")
    return lines


def _title(model: "Model") -> str:
    robot = model.robot
    chain = f"{robot.dof} joints from {robot.base} to {robot.tip}"
    others = "".join(f"; and the chain to {tip}" for tip in model.tips[1:])
    return f"{model.method} model of {robot.tree.name}: {chain}{others}"


def _result_lines(model: "Model") -> list[str]:
    from crisp_ik.trainer.notes import error_in_space
    from crisp_ik.trainer.outlook import Outlook
    from crisp_ik.trainer.stiffness import Stiffness

    counts = ", ".join(f"{len(rows):,} {rows.noun}" for rows in model.contents.rows)
    lines = [f"Trained on {counts}"]
    if model.summary.held_out:
        lines.append(error_table(model.summary.held_out, "Held-out error"))
    outlook = Outlook.of(model)
    if outlook is not None:
        lines += outlook.sentences()
    elif model.method == "hybrid":
        lines.append(
            f"In space, over all postures: {model.link} is expected to miss by about "
            f"{1e3 * error_in_space(model):.2g} mm in {model.frame}."
        )
    stiffness = Stiffness.of(model)
    return lines if stiffness is None else [*lines, stiffness.sentence()]


def _stiffness_lines(model: "Model") -> list[str]:
    from crisp_ik.trainer.stiffness import Stiffness

    stiffness = Stiffness.of(model)
    return (
        [f"Stiffness of {name}: {words}" for name, words in stiffness.joints] if stiffness else []
    )


def _outlier_lines(model: "Model", row_labels: Sequence[str] | None) -> list[str]:
    rows = [
        f"{row + 1}" + ("" if row_labels is None else f" ({row_labels[row]})")
        for row in model.summary.outliers
    ]
    more = f" and {len(rows) - 50} more (see crisp-ik info --json)" if len(rows) > 50 else ""
    return [f"Outliers, by data row from 1: {', '.join(rows[:50])}{more}"] if rows else []


def saved(model: "Model", path: str) -> str:
    """Save it, with its lens if it has one. Returns the lines that say so."""
    from crisp_ik.calibration.results import Files

    return "\n".join(Files(Path(path)).write_model(model))


def setup_lines(model: "Model", setup: "Setup") -> tuple[str, str]:
    """Where the instrument stood, and where the marker sat."""
    from crisp_ik.model.cameras import open_directions

    robot = model.robot
    frame, marker = setup.ends(robot)
    is_open = any(open_directions(model.contents, end) for end in (frame, marker))

    def place_of(end: "End", start: str) -> str:
        carrier = {robot.base: "the base", robot.tip: "the tip"}.get(end.carrier, end.carrier)
        distance = math.hypot(*end.pose[:3, 3])
        if end.name == end.carrier:
            return {robot.base: "the base frame", robot.tip: "the tip"}.get(end.name, "that link")
        if is_open:
            return "its place is not fully determined"
        size = f"{distance:.4f} m" if end.carrier == robot.base else f"{1e3 * distance:.2f} mm"
        return f"{start}{size} from {carrier}"

    return (
        f"Measured in: {frame.name} ({place_of(frame, 'origin ')})",
        f"Measured point: {marker.name} ({place_of(marker, '')})",
    )


def _place_lines(model: "Model") -> list[str]:
    first, *others = model.contents.setups
    frame, point = setup_lines(model, first)
    return [
        f"{frame}; if that is wrong, train with --frame",
        f"{point}; if that is wrong, train with --marker",
        *(
            f"Set-up {number}. {'. '.join(setup_lines(model, setup))}"
            for number, setup in enumerate(others, 2)
        ),
    ]


def _fit_lines(model: "Model", centres: int) -> list[str]:
    summary = model.summary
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
        f"Terms: {', '.join(terms)}",
        f"Noise on each axis: {', '.join(noise)}",
    ]


def _camera_lines(model: "Model") -> list[str]:
    from crisp_ik.model.cameras import camera_indices
    from crisp_ik.trainer.mount import Mount

    lines = []
    indices = camera_indices(model.contents)
    for (name, index), mount in zip(indices.items(), Mount.all_of(model), strict=True):
        if len(indices) > 1:
            lines.append(f"Camera {name}:")
        lines += _mount_lines(model, mount) + _lens_lines(model, index)
        scale = model.cameras[name].depth_scale
        if scale not in (None, 1.0):
            lines.append(f"Its depths are {scale:.4f} times the true ones; divide them by that")
    return lines


def _mount_lines(model: "Model", mount: "Mount") -> list[str]:
    if mount.open_axes:
        return [f"The camera's mount, in {mount.parent}: {mount.known_part()}"]
    mount = mount.of_the_root()
    if mount.child in model.robot.tree.links:
        drawn = model.robot.tree.fixed_to(mount.parent).get(mount.child, mount.pose)
        return [
            f"The camera's {mount.child} is {1e3 * math.dist(drawn[:3, 3], mount.pose[:3, 3]):.2f} "
            "mm from where the URDF draws it; `export-urdf` moves its bracket"
        ]
    return [
        "The camera's mount, as a URDF joint (`export-urdf` adds it to the calibrated arm):",
        mount.urdf().rstrip(),
        "and as a static transform:",
        f"  ros2 run tf2_ros static_transform_publisher {mount.transform_arguments()}",
    ]


def _lens_lines(model: "Model", index: int) -> list[str]:
    from crisp_ik.arrays import rms
    from crisp_ik.model.pictures import FittedPictures

    pictures = FittedPictures.of(model.contents, index, model.contents.rows[index])
    if pictures is None:
        return []
    rows = pictures.rows
    lens = pictures.lens
    misses = pictures.corner_misses()[rows.seen]
    origin = "refined" if rows.lens_is_known else "fitted"
    fx, fy, cx, cy = lens.values[:4]
    return [
        f"Lens ({'given' if rows.trusts_lens else origin}): fx {fx:.2f}, fy {fy:.2f}, "
        f"cx {cx:.2f}, cy {cy:.2f}, {lens.model}",
        f"Corner residuals: {math.sqrt(2) * rms(misses):.3g} px RMS, at most "
        f"{abs(misses).max():.3g} px, over {len(misses):,} corners",
    ]
