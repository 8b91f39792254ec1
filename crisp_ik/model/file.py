"""What a model file holds. docs/model-format.md describes it; saved files must open for ever."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from crisp_ik import __version__
from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import MAX_HARMONICS, first_harmonic
from crisp_ik.engine.forward.kernel_sum import KERNELS, MAX_ANCHORS, MEAN_JOINTS
from crisp_ik.errors import ModelFileError
from crisp_ik.files import PathLike
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.kinds import BY_NAME
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.archive import read_archive, write_archive

FORMAT = "crisp_ik model"
VERSION = 3
_ESTIMATORS: dict[str, type[Crisp] | type[Hybrid]] = {"crisp": Crisp, "hybrid": Hybrid}
# A note that starts with these words comes first, and is printed before all else.
UNPROVEN = "no gain is shown"


@dataclass(frozen=True)
class Summary:
    """What training found.

    Attributes:
        held_out: The error on rows that a trial fit did not see, as `Evaluation.figures` gives it.
        outliers: The rows that were left out as outliers, counted from 0 through all set-ups.
        noise: Of the first set-up's instrument, on each axis: metres, then radians if measured.
            A camera has a value for each direction in which it errs differently.
        terms: The physical terms that were kept.
        notes: Sentences on what the rows could not determine.
        joint_scatter: How far the joints are from repeating, in radians or metres.
        held_out_by_setup: `held_out` for each set-up; empty where none of its rows was held out.
    """

    held_out: dict[str, float] = field(default_factory=dict)
    outliers: list[int] = field(default_factory=list)
    noise: list[float] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    joint_scatter: float = 0.0
    held_out_by_setup: list[dict[str, float]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Contents:
    """Everything that a model is made of.

    The rows of `setup` are `data`, and `others` has each further set-up with its rows. Queries
    speak of the set-up numbered `default_index`. The estimator's chain ends at the marker of the
    one numbered `end_index`.
    """

    robot: Robot
    setup: Setup
    estimator: Crisp | Hybrid | None = None
    data: Measurements | None = None
    summary: Summary = field(default_factory=Summary)
    others: tuple[tuple[Setup, Measurements], ...] = ()
    default_index: int = 0
    end_index: int = 0
    camera_frames: CameraFrames | None = None  # that the camera has outside the model

    @property
    def end(self) -> Array:
        """The 4x4 pose in the tip at which the estimator's chain ends."""
        return self.setups[self.end_index].marker_in_tip

    @property
    def setups(self) -> list[Setup]:
        return [self.setup, *(setup for setup, _ in self.others)]

    @property
    def rows(self) -> list[Measurements]:
        """Of each set-up."""
        return [] if self.data is None else [self.data, *(rows for _, rows in self.others)]

    @property
    def default(self) -> Setup:
        return self.setups[self.default_index]

    @property
    def camera_index(self) -> int:
        """The set-up of the camera: the default one if that is a camera's, or else the first."""
        cameras = [index for index, rows in enumerate(self.rows) if hasattr(rows, "on_wrist")]
        return self.default_index if self.default_index in cameras else min(cameras, default=0)

    def predicted(self, setup: Setup, rows: Measurements) -> Array:
        """A hybrid model's 4x4 poses of a set-up's marker in its frame, at the joints of `rows`."""
        assert isinstance(self.estimator, Hybrid)
        ends = self.estimator.forward(rows.joints, rows.approach)
        return setup.base_in_frame @ ends @ np.linalg.inv(self.end) @ setup.marker_in_tip

    @property
    def method(self) -> str:
        return "nominal" if self.estimator is None else type(self.estimator).__name__.lower()


def write_model(path: PathLike, contents: Contents) -> None:
    robot = contents.robot
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "method": contents.method,
        "robot": robot.arguments,
        "joint_names": robot.joint_names,
        "kinds": [rows.name for rows in contents.rows],
        "default_index": contents.default_index,
        "end_index": contents.end_index,
        "summary": asdict(contents.summary),
    }
    if contents.camera_frames is not None:
        header["camera_frames"] = contents.camera_frames.facts()
    arrays = _robot_arrays(robot)
    parts = {name: getattr(contents, name) for name in ("setup", "estimator", "data")}
    for number, (setup, rows) in enumerate(contents.others, 2):
        parts |= {f"setup_{number}": setup, f"data_{number}": rows}
    for name, part in parts.items():
        if part is not None:
            header[name] = {}
            for key in (item.name for item in fields(part)):
                value = getattr(part, key)
                if isinstance(value, np.ndarray):
                    arrays[f"{name}.{key}"] = value
                elif value is not None:
                    header[name][key] = value
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> Contents:
    header, arrays = read_archive(path, FORMAT, VERSION)

    def part(name: str) -> dict[str, Any]:
        prefix = f"{name}."
        return header[name] | {
            k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)
        }

    try:
        if header["version"] == 1:
            _migrate_from_1(header, arrays)
        if header["version"] < 3:
            _migrate_from_2(header, arrays)
        numbers = range(max(len(header["kinds"]), 1))
        trained = header["method"] != "nominal"
        others = [
            (Setup(**part(f"setup_{number}")), BY_NAME[kind](**part(f"data_{number}")))
            for number, kind in enumerate(header["kinds"][1:], 2)
        ]
        estimator = _ESTIMATORS[header["method"]](**part("estimator")) if trained else None
        rows = BY_NAME[header["kinds"][0]](**part("data")) if trained else None
        contents = Contents(
            Robot(**header["robot"]),
            Setup(**part("setup")),
            estimator,
            rows,
            Summary(**header["summary"]),
            tuple(others),
            numbers[header["default_index"]],
            numbers[header["end_index"]],
            CameraFrames.from_facts(frames) if (frames := header.get("camera_frames")) else None,
        )
        _check(contents, arrays)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ModelFileError(
            f"the model file {path} is damaged: {type(error).__name__}: {error}", path=path
        ) from error
    return contents


def _migrate_from_1(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Version 1 did not name the kind of its rows, and its limits were those of <limit> alone."""
    width = arrays["data.poses"].shape[1] if "data.poses" in arrays else 0
    header["kinds"] = [{7: "pose", 3: "point", 0: "fixed point"}[width]]
    header["default_index"] = 0
    ranges = zip(header["joint_names"], arrays["robot.lower"], arrays["robot.upper"], strict=True)
    header["robot"]["joint_limits"] = {
        name: {"min_position": float(lower), "max_position": float(upper)}
        for name, lower, upper in ranges
        if np.isfinite([lower, upper]).any()
    }


def _migrate_from_2(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Its chain ended at the first marker, and it knew the errors of that marker alone."""
    header["end_index"] = 0
    if header["method"] == "hybrid":
        arrays["estimator.tool_errors"] = np.empty((0, 6))


def _robot_arrays(robot: Robot) -> dict[str, Array]:
    """For readers that do not parse the URDF."""
    chain = {
        "frames": robot.chain.frames,
        "prismatic": robot.chain.prismatic,
        "coupling": robot.chain.coupling,
    }
    limits = {"lower": robot.lower, "upper": robot.upper, "velocity": robot.velocity}
    return {f"robot.{key}": value for key, value in (chain | limits).items()}


def _check(contents: Contents, arrays: dict[str, Array]) -> None:
    """Compiled code does not check bounds, so every shape must be right before it sees one."""
    for name, shape in _shapes(contents).items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(
                f"{name} must be finite with the shape {shape}, not {arrays[name].shape}"
            )


def _shapes(contents: Contents) -> dict[str, tuple[int, ...]]:
    dof = contents.robot.dof
    data = contents.data
    fit = contents.estimator
    shapes: dict[str, tuple[int, ...]] = {}
    suffixes = ["", *(f"_{number + 2}" for number in range(len(contents.others)))]
    for suffix in suffixes:
        shapes |= {f"setup{suffix}.{key}": (4, 4) for key in ("base_in_frame", "marker_in_tip")}
    for suffix, setup, rows in zip(suffixes, contents.setups, contents.rows, strict=False):
        count = max(len(rows), 1)
        of_rows = {"joints": (count, dof), "approach": (count, DRIVES * dof)} | rows.shapes()
        shapes |= {f"data{suffix}.{key}": shape for key, shape in of_rows.items()}
        if setup.noise_levels is not None:
            shapes[f"setup{suffix}.noise_levels"] = (len(rows.noise),)
    if data is None or fit is None:
        return shapes
    centres = len(fit.centres)
    if not fit.scale.any():
        raise ValueError("estimator.scale is all zero")
    own: dict[str, tuple[int, ...]]
    if isinstance(fit, Crisp):
        KERNELS.index(fit.kernel)
        features = 12 if data.oriented else 3
        own = {
            "scale": (features,),
            "centres": (max(centres, 1), features),
            "weights": (centres, MEAN_JOINTS + dof),
            "factor": (centres * (centres + 1) // 2,),
            "trust": (8,),
        }
    else:
        axes = contents.robot.chain.axes
        if not np.array_equal(fit.coupling, contents.robot.chain.coupling):
            raise ValueError("estimator.coupling is not that of the URDF's mimic joints")
        harmonic_columns = fit.terms.shape[1] - first_harmonic(axes)
        harmonics = int(np.clip(harmonic_columns // 2, 0, MAX_HARMONICS))
        own = {
            "frames": (axes + 1, 4, 4),
            "prismatic": (axes,),
            "phase_rate": (axes,),
            "mass_share": (axes,),
            "terms": (axes, first_harmonic(axes) + 2 * harmonics),
            "scale": (2 * axes,),
            "centres": (centres, 2 * axes),
            "weights": (centres, 6 if fit.weights.shape[1] == 6 else 3),
            "plausible_errors": (len(fit.plausible_errors), fit.parameter_count),
            "anchors": (min(len(fit.anchors), MAX_ANCHORS), 2 * axes),
        }
        draws = len(fit.plausible_errors)
        own["tool_errors"] = (draws if len(fit.tool_errors) else 0, 6)
        for suffix, setup in zip(suffixes, contents.setups, strict=True):
            if setup.error_floor is not None:
                widths = {"frame": 6, "marker": 6, "unknown": len(setup.unknowns)}
                shapes |= {f"setup{suffix}.{k}_errors": (draws, n) for k, n in widths.items()}
    return shapes | {f"estimator.{key}": shape for key, shape in own.items()}
