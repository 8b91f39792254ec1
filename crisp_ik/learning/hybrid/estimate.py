"""What one value of a problem's parameters predicts."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.loads import LINK_WEIGHTS
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.kernel import KernelTerm
from crisp_ik.learning.hybrid.limb import Inputs, Limb
from crisp_ik.learning.hybrid.problem import Attachment, Body, Problem
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import adjoint, inverted, motions

# A fit asks for the inputs of the same rows at every step.
_INPUTS: WeakKeyDictionary[Measurements, dict[tuple[Limb, str], Inputs]] = WeakKeyDictionary()
_MOST_REMEMBERED = 8


class Estimate:
    """`kernels` has the kernel of each limb that has one. `index` is always a set-up's number."""

    def __init__(
        self, problem: Problem, values: Array, kernels: Mapping[str, KernelTerm] | None = None
    ) -> None:
        self.problem = problem
        self.values = values
        self._kernels = kernels or {}
        self._estimators: dict[str, Hybrid] = {}
        self._pivots: dict[int, Array] = {}
        self._poses: dict[tuple[int, Measurements], Array] = {}
        self._residuals: dict[tuple[int, Measurements], Array] = {}

    def estimator(self, tip: str) -> Hybrid:
        if tip not in self._estimators:
            start = self.problem.limbs[tip].estimator
            changed = start.changed_by(self.values[self.problem.layouts[tip].all])
            kernel = self._kernels.get(tip)
            self._estimators[tip] = changed if kernel is None else kernel.added_to(changed)
        return self._estimators[tip]

    def limb(self, tip: str) -> Limb:
        """With its tip where the tool was fitted."""
        end = inverted(self.pivot(self.problem.tools[tip]))
        start = self.problem.limbs[tip]
        masses = start.masses if self.masses is None else self.masses
        return Limb(start.robot, self.estimator(tip), end, masses)

    def inputs(self, tip: str, index: int, rows: Measurements) -> Inputs:
        limb = self.problem.limbs[tip]
        hand = self.problem.factors[index].hand
        centre = self.payload_centre(index)
        if centre is not None or self.masses is not None:
            return limb.inputs(rows, hand, centre, self.masses)
        known = _INPUTS.setdefault(rows, {})
        if (limb, hand) not in known:
            known[limb, hand] = limb.inputs(rows, hand)
        return known[limb, hand]

    @cached_property
    def masses(self) -> Array | None:
        """None while they are the limbs' own."""
        changes = self.values[self.problem.mass_columns]
        if self.problem.masses is None or not changes.any():
            return None
        masses = self.problem.masses.copy()
        masses[:, LINK_WEIGHTS] += changes
        return masses

    def load_columns(self, index: int) -> Array:
        """The parameters of a set-up's loads that have any effect: a centre, and masses."""
        problem = self.problem
        compliances = (self.estimator(tip).compliances for tip in problem.limbs)
        links_bend = any(each[LINK_WEIGHTS : LINK_WEIGHTS + 1].any() for each in compliances)
        of_masses = problem.mass_columns.ravel()[: None if links_bend else 0]
        return np.concatenate([problem.factors[index].payload_centre, of_masses])

    def payload_centre(self, index: int) -> Array | None:
        """None unless it is fitted."""
        columns = self.problem.factors[index].payload_centre
        if not len(columns):
            return None
        guess = self.problem.guesses[index].payload_centre
        return self.values[columns] + (0.0 if guess is None else guess)

    def with_load_changed(self, column: int, shift: float) -> "Estimate":
        """With one of the `load_columns` changed."""
        values = self.values.copy()
        values[column] += shift
        moved = Estimate(self.problem, values, self._kernels)
        moved._estimators = self._estimators
        return moved

    def pivot(self, body: Body) -> Array:
        """Where a body's pivot is now, in its carrier."""
        if not len(body.columns):
            return body.pivot
        key = int(body.columns[0])
        if key not in self._pivots:
            self._pivots[key] = body.pivot @ motions(self.values[body.columns])
        return self._pivots[key]

    def in_carrier(self, attachment: Attachment) -> Array:
        body = attachment.body
        return self.pivot(body) @ np.linalg.solve(body.pivot, attachment.guess)

    def own(self, index: int) -> Array:
        columns, guess, units = self.problem.factors[index].own
        return guess + units * self.values[columns]

    def poses(self, index: int, rows: Measurements) -> Array:
        """Of a set-up's marker in its frame."""
        if (index, rows) in self._poses:
            return self._poses[index, rows]
        factor = self.problem.factors[index]
        frames, markers = (self._in_base(end, index, rows) for end in (factor.frame, factor.marker))
        return self._remembered(self._poses, index, rows, inverted(frames) @ markers)

    def residuals(self, index: int, rows: Measurements) -> Array:
        if (index, rows) in self._residuals:
            return self._residuals[index, rows]
        residuals = rows.residuals(self.poses(index, rows), self.own(index))
        return self._remembered(self._residuals, index, rows, residuals)

    def distances(self, index: int, rows: Measurements) -> Array:
        """Each row's miss in metres."""
        return rows.errors(self.poses(index, rows), self.own(index))[0]

    def setup(self, index: int) -> Setup:
        """As a model keeps it, with no errors yet."""
        problem = self.problem
        factor = problem.factors[index]
        guess = problem.guesses[index]
        poses = []
        for attachment, end in zip(factor[:2], guess.ends(problem.robot), strict=True):
            pose = self.in_carrier(attachment)
            if end.carrier in problem.tools:
                pose = inverted(self.pivot(problem.tools[end.carrier])) @ pose
            poses.append(end.pose if end.is_link else pose)
        return replace(
            guess,
            base_in_frame=inverted(poses[0]),
            marker_in_tip=poses[1],
            unknowns=self.own(index),
            payload_centre=self.payload_centre(index),
        )

    def errors_of(self, body: Body, draws: Array) -> Array:
        """A body's shift and turn in its carrier, for draws of all parameters, one a row."""
        if not len(body.columns):
            return np.zeros((len(draws), 6))
        return draws[:, body.columns] @ adjoint(self.pivot(body)).T

    def _in_base(self, attachment: Attachment, index: int, rows: Measurements) -> Array:
        tip = attachment.body.carrier
        pose = self.in_carrier(attachment)
        if tip not in self.problem.limbs:
            return pose
        return self.estimator(tip).forward(*self.inputs(tip, index, rows)) @ pose

    @staticmethod
    def _remembered(known: dict, index: int, rows: Measurements, values: Array) -> Array:
        """A step asks three times. Only a few are kept, so that a long table takes no memory."""
        if len(known) < _MOST_REMEMBERED:
            known[index, rows] = values
        return values
