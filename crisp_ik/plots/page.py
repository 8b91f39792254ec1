"""The report as one HTML file, which needs no network."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from crisp_ik.arrays import rms
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.kind import Measurements
from crisp_ik.model import Model
from crisp_ik.model.pictures import FittedPictures
from crisp_ik.plots import coverage
from crisp_ik.poses import rotation_of
from crisp_ik.trainer.matching import matching_pictures
from crisp_ik.trainer.outlook import Outlook
from crisp_ik.trainer.scoring import Evaluation
from crisp_ik.trainer.stiffness import Stiffness

_MOST_PICTURES = 100
_OPEN_WORDS = (
    "not determined",
    "never measured",
    "stay the URDF",
    "stays the URDF",
    "but not where",
)


def write_page(
    path: PathLike,
    model: Model,
    evaluation: Evaluation | None = None,
    measured: Measurements | None = None,
) -> None:
    """Of the model's own held-out rows; or of `measured`, whose `evaluation` is given."""
    notes = model.summary.notes
    outlook = Outlook.of(model)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(Path(__file__).with_name("report.html.j2").read_text())
    open_notes = [note for note in notes if any(words in note for words in _OPEN_WORDS)]
    warnings = model.summary.warnings
    other_notes = [note for note in notes if note not in open_notes + warnings]
    maps = [_embedded(each) for each in coverage.error_maps(model)]
    angles = _embedded(coverage.joint_coverage(model)) if model.contents.rows else None
    text = template.render(
        model=model,
        warnings=warnings,
        scores=_scores(model, evaluation, measured),
        outlook=outlook.sentences() if outlook else [],
        maps=maps,
        angles=angles,
        pictures=_pictures(model, measured),
        changes=_changes(model),
        stiffness=Stiffness.of(model),
        open_notes=open_notes,
        other_notes=other_notes,
    )
    with atomic_write(path) as stream:
        stream.write(text.encode())


def _embedded(figure: Figure) -> str:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=130, bbox_inches="tight")
    return f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"


def _scores(
    model: Model, evaluation: Evaluation | None, measured: Measurements | None
) -> list[tuple[str, Mapping[str, float]]]:
    """What was scored, and its figures. Those of the tool come first."""
    if evaluation is not None:
        return [
            (f"The given {'rows' if measured is None else measured.noun}", evaluation.figures())
        ]
    summary = model.summary
    contents = model.contents
    scored = [
        (setup.marker not in model.robot.tree.links, f"{setup.marker} in {setup.frame}", figures)
        for setup, figures in zip(contents.setups, summary.held_out_by_setup, strict=False)
        if figures
    ]
    if not scored and summary.held_out:
        return [(f"{model.link} in {model.frame}", summary.held_out)]
    return [(words, figures) for _, words, figures in sorted(scored, key=lambda each: each[0])]


def _pictures(model: Model, measured: Measurements | None) -> list[dict[str, Any]]:
    """Each picture's corners, in hundredths of its width, with how far the model misses them."""
    given = None if measured is None else matching_pictures(model, measured)
    fitted = given or FittedPictures.first_of(model.contents)
    if fitted is None:
        return []
    rows = fitted.rows
    misses = fitted.corner_misses()
    distances = fitted.board_misses()
    width, height = rows.picture_size
    is_far = distances > 3 * np.median(distances)
    pictures = []
    for number in range(min(len(rows), _MOST_PICTURES)):
        seen = rows.seen[number]
        starts = rows.pixels[number, seen]
        own_misses = misses[number, seen]
        lines = 100 / width * np.hstack([starts, 50 * own_misses])
        path = "".join("M{:.1f} {:.1f}l{:.1f} {:.1f}".format(*line) for line in lines)
        pictures.append(
            {
                "height": round(100 * height / width, 1),
                "path": path,
                "pixels": rms(np.linalg.norm(own_misses, axis=1)),
                "mm": 1e3 * distances[number],
                "is_far": is_far[number],
            }
        )
    return pictures


def _changes(model: Model) -> list[tuple[str, float, float, float]]:
    """For each joint and the tool: its shift in mm, and its zero and tilt in degrees."""
    if not isinstance(model.contents.estimator, Hybrid):
        return []
    changes = np.linalg.inv(model.robot.chain.frames) @ model.geometry.chain.frames
    turns = np.degrees(rotation_of(changes).as_rotvec())
    shifts = 1e3 * np.linalg.norm(changes[:, :3, 3], axis=1)
    names = [*model.robot.axis_names, model.robot.tip]
    return list(zip(names, shifts, turns[:, 2], np.hypot(*turns[:, :2].T), strict=True))
