"""How far a model expects to miss, for one link in one frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.predict import geometry_sections
from crisp_ik.engine.forward.uncertainty import single_uncertainty, uncertainty
from crisp_ik.engine.inverse.goal import FIRST_JOINT, LOOSENESS
from crisp_ik.learning.crisp.postures import Postures
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.model.contents import Contents
from crisp_ik.model.loading import Load
from crisp_ik.model.places import Place

_FAR = 2.0  # a remoteness that is past the edge of the data


@dataclass(frozen=True, eq=False)
class ExpectedError:
    """The `Uncertainty` of a model's answers. It does no work before it is first asked.

    Attributes:
        end_in_link: The 4x4 pose in the link at which the estimator's chain ends.
        backlash_share: 1 if backlash whose side is unknown counts as error, or else 0.
    """

    contents: Contents
    frame: Place
    link: Place
    end_in_link: Array
    backlash_share: float

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code stays behind when an answer is sent to another process."""
        return ExpectedError, tuple(getattr(self, item.name) for item in fields(self))

    def of_rows(self, joints: Array, looseness: Array) -> Array:
        if self.contents.method == "hybrid":
            return uncertainty(self._packed, joints, self.backlash_share * looseness)
        if self.contents.method == "crisp":
            return self._postures.uncertainty(joints)
        return np.tile([math.nan, 0.0], (len(joints), 1))

    def of_answer(self, row: Array) -> tuple[float, float]:
        if self._of_one is not None:
            return self._of_one(row, self.backlash_share)
        return _by_rows(self, row)

    @cached_property
    def loadable(self) -> Packed:
        """One that takes loads. Unless the model is hybrid, it holds their part alone."""
        if self.contents.method == "hybrid":
            return self._packed_of(self._estimator.with_compliances())
        return self._packed_of(Limb.as_drawn(self.contents.robot).estimator.with_compliances())

    @cached_property
    def _of_one(self) -> Callable[[Array, float], tuple[float, float]] | None:
        return single_uncertainty(self._packed) if self.contents.method == "hybrid" else None

    @cached_property
    def _packed(self) -> Packed:
        return self._packed_of(self._estimator)

    def _packed_of(self, arm: Hybrid) -> Packed:
        # An older model knows the error of its first marker alone.
        is_older = self.link.errors is None and not len(arm.tool_errors)
        end_in_link = np.eye(4) if is_older else self.end_in_link
        return Packed(geometry_sections(arm.chain, np.eye(4), end_in_link) | arm.sections())

    @cached_property
    def _estimator(self) -> Hybrid:
        """With the plausible errors of this link, in this frame."""
        arm = self.contents.estimator
        assert isinstance(arm, Hybrid)
        if self.link.errors is None and not len(arm.tool_errors):
            return arm
        link_errors = arm.tool_errors if self.link.errors is None else self.link.errors
        base_errors = None if self.frame.errors is None else -self.frame.errors
        floor = self.link.error_floor or arm.error_floor
        return replace(arm.as_seen_with(base_errors, link_errors), error_floor=floor)

    @cached_property
    def _postures(self) -> Postures:
        contents = self.contents
        held_out = contents.summary.held_out.get("model_rms_mm", math.nan) / 1e3
        return Postures(contents.robot.chain, contents.samples, held_out)


class ErrorUnderLoad:
    """The same, for a model that bears a `load`."""

    def __init__(self, plain: ExpectedError, load: Load) -> None:
        self._plain = plain
        self._load = load

    def __reduce__(self) -> tuple[Any, ...]:
        return ErrorUnderLoad, (self._plain, self._load)

    def of_rows(self, joints: Array, looseness: Array) -> Array:
        plain = self._plain
        rows = uncertainty(self._packed, joints, plain.backlash_share * looseness)
        if plain.contents.method != "hybrid":
            of_the_load = rows[:, 0]
            rows = plain.of_rows(joints, looseness)
            rows[:, 0] = np.hypot(rows[:, 0], of_the_load)
        if self._is_far:
            rows[:, 1] = np.maximum(rows[:, 1], _FAR)
        return rows

    def of_answer(self, row: Array) -> tuple[float, float]:
        if self._plain.contents.method != "hybrid":
            return _by_rows(self, row)
        expected, remoteness = self._of_one(row, self._plain.backlash_share)
        return expected, _FAR if self._is_far else remoteness

    @property
    def _is_far(self) -> bool:
        return self._load.is_far and self._plain.contents.method != "nominal"

    @cached_property
    def _packed(self) -> Packed:
        return self._plain.loadable.with_loads(self._load.loads, self._load.deviations)

    @cached_property
    def _of_one(self) -> Callable[[Array, float], tuple[float, float]]:
        return single_uncertainty(self._packed)


def _by_rows(error: ExpectedError | ErrorUnderLoad, row: Array) -> tuple[float, float]:
    expected, remoteness = error.of_rows(row[None, FIRST_JOINT:], row[None, LOOSENESS])[0]
    return float(expected), float(remoteness)
