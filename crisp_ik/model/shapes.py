"""Compiled code checks no bounds, so each shape in a file must be right before it sees one."""

from collections.abc import Mapping

import numpy as np

from crisp_ik.description.tree import SINGLE_AXIS
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import MAX_HARMONICS, first_harmonic
from crisp_ik.engine.forward.kernel_sum import KERNELS, MAX_ANCHORS, MEAN_JOINTS
from crisp_ik.engine.forward.loads import KINDS_OF_LOAD
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.contents import Contents
from crisp_ik.model.schema import numbered

Shapes = Mapping[str, tuple[int, ...]]


def require_shapes(contents: Contents) -> None:
    """Raises ValueError for the first that is wrong."""
    robot = contents.robot
    estimator = contents.estimator
    draws = len(estimator.plausible_errors) if isinstance(estimator, Hybrid) else 0
    _require("estimator", contents, {"end": (4, 4)})
    for index, setup in enumerate(contents.setups):
        _require(numbered("setup", index), setup, _of_setup(setup, draws))
        if not set(setup.carriers(robot)) <= {robot.base, robot.tip, *contents.limbs}:
            raise ValueError(f"set-up {index + 1} is on a limb that the model does not have")
    for index, (setup, rows) in enumerate(zip(contents.setups, contents.rows, strict=False)):
        _require_rows(numbered("data", index), rows, robot.dof)
        if setup.noise_levels is not None:
            _require(numbered("setup", index), setup, {"noise_levels": (len(rows.noise),)})
    if estimator is not None and not estimator.scale.any():
        raise ValueError("estimator.scale is all zero")
    if isinstance(estimator, Crisp):
        KERNELS.index(estimator.kernel)
        _require("estimator", estimator, _of_crisp(estimator, contents.rows[0], robot.dof))
    for index, limb in enumerate(contents.limbs.values()):
        name = numbered("estimator", index)
        if not np.array_equal(limb.estimator.coupling, limb.robot.chain.coupling):
            raise ValueError(f"{name}.coupling is not that of the URDF's mimic joints")
        _require(name, limb, {"end": (4, 4)})
        if limb.masses is not None:
            moving = [joint for joint in robot.tree.joints.values() if joint.kind in SINGLE_AXIS]
            _require(name, limb, {"masses": (len(moving), KINDS_OF_LOAD, 4)})
        _require(name, limb.estimator, _of_hybrid(limb, draws))


def _require(name: str, record: object, shapes: Shapes) -> None:
    for key, shape in shapes.items():
        values = getattr(record, key)
        if values.shape != shape or not np.isfinite(values).all():
            raise ValueError(
                f"{name}.{key} must be finite with the shape {shape}, not {values.shape}"
            )


def _require_rows(name: str, rows: Measurements, dof: int) -> None:
    count = max(len(rows), 1)
    _require(name, rows, {"joints": (count, dof), "approach": (count, DRIVES * dof)})
    _require(name, rows, rows.shapes())
    others = rows.conditions.others
    if others is not None:
        width = len(others.names)
        shapes = {"positions": (count, width), "approach": (count, DRIVES * width)}
        _require(f"{name}.others", others, shapes)
    payloads = rows.conditions.payloads
    if payloads is not None and (payloads.shape != (count, 4) or np.isinf(payloads).any()):
        raise ValueError(f"{name}.payloads must have the shape {(count, 4)}")


def _of_setup(setup: Setup, draws: int) -> Shapes:
    shapes: dict[str, tuple[int, ...]] = {"base_in_frame": (4, 4), "marker_in_tip": (4, 4)}
    if setup.error_floor is not None:
        widths = {"frame": 6, "marker": 6, "unknown": len(setup.unknowns)}
        shapes |= {f"{key}_errors": (draws, width) for key, width in widths.items()}
    if setup.payload_centre is not None:
        shapes["payload_centre"] = (3,)
    return shapes


def _of_crisp(estimator: Crisp, rows: Measurements, dof: int) -> Shapes:
    centres = len(estimator.centres)
    features = 12 if rows.oriented else 3
    return {
        "scale": (features,),
        "centres": (max(centres, 1), features),
        "weights": (centres, MEAN_JOINTS + dof),
        "factor": (centres * (centres + 1) // 2,),
        "trust": (8,),
    }


def _of_hybrid(limb: Limb, draws: int) -> Shapes:
    estimator = limb.estimator
    axes = limb.robot.chain.axes
    centres = len(estimator.centres)
    harmonic_columns = estimator.terms.shape[1] - first_harmonic(axes)
    harmonics = int(np.clip(harmonic_columns // 2, 0, MAX_HARMONICS))
    shapes = {
        "frames": (axes + 1, 4, 4),
        "prismatic": (axes,),
        "phase_rate": (axes,),
        "mass_share": (axes,),
        "gravity": (3,),
        "terms": (axes, first_harmonic(axes) + 2 * harmonics),
        "scale": (2 * axes,),
        "centres": (centres, 2 * axes),
        "weights": (centres, 6 if estimator.weights.shape[1] == 6 else 3),
        "plausible_errors": (draws, estimator.parameter_count),
        "tool_errors": (draws if len(estimator.tool_errors) else 0, 6),
        "anchors": (min(len(estimator.anchors), MAX_ANCHORS), 2 * axes),
    }
    if len(estimator.compliances):
        shapes["compliances"] = (KINDS_OF_LOAD, axes, 3)
    return shapes
