"""What may have changed since a model was made, and how well each explains some fresh rows.

A cause is a few unknowns with a normal prior, and is scored by its marginal likelihood in the
linearised problem. The model's own plausible errors are unknowns beside each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, rms
from crisp_ik.description.masses import usual_compliances
from crisp_ik.description.payload import Payload
from crisp_ik.engine.forward.loads import PAYLOAD
from crisp_ik.learning.hybrid.estimate import Estimate
from crisp_ik.learning.hybrid.evidence import Equations, KernelBlock, posterior_of
from crisp_ik.learning.hybrid.linear import Linearised, Piece
from crisp_ik.learning.hybrid.noise import NoiseLevels
from crisp_ik.learning.hybrid.placing import problem_with_free_ends
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.model.contents import Contents

NOTHING = "nothing"
LOAD = "payload"
# The priors of a change: of a pose (m, then rad), of a joint's zero, and of a lens as a share of a
# factory's error.
_POSE_DEVIATIONS = np.repeat([3e-3, 6e-3], 3)
_JOINT_DEVIATION = 4e-3
_LENS_SHARE = 0.5
# And of a load: its mass in kg over the arm's length squared, and its centre in arm lengths.
_MASS_PER_AREA = 1.0
_CENTRE_IN_LENGTHS = 0.07
_UNMEASURED_IN_USUALS = 2.0  # how soft an arm is taken to be, if it was never loaded
_SECOND_EVENT = 2.0  # nats: two changes at once are rarer than one


class Explanation(NamedTuple):
    log_evidence: float
    cause: str
    extent: float  # of the change, in units of its prior's deviation
    size: float  # its first unknown, in its own unit
    misfit: float  # what it leaves, in units of the noise


class Causes:
    """Of rows whose set-up is as `setup` has it.

    Attributes:
        miss: Their RMS miss in metres.
    """

    def __init__(
        self, contents: Contents, setup: Setup, rows: Measurements, noise: NoiseLevels
    ) -> None:
        limbs = {tip: limb.with_compliances() for tip, limb in contents.limbs.items()}
        problem = problem_with_free_ends(contents.robot, limbs, rows, setup)
        self._estimate = Estimate(problem, np.zeros(problem.count))
        self._linear = linear = self._linearised(rows)
        self._covariance = linear.covariance(noise)
        self.miss = rms(self._estimate.distances(0, rows))
        draws = problem.plausible_errors()
        self._of_the_model = linear.changes(draws) / np.sqrt(draws.shape[1])

        # For each cause: the Jacobian by its unknowns in units of their priors, and the first unit.
        self._causes = {MARKER: (linear.by_marker * _POSE_DEVIATIONS, 0.0)}
        if rows.has_frame:
            self._causes[FRAME] = linear.by_frame * _POSE_DEVIATIONS, 0.0
        for joint, name in enumerate(linear.joint_names):
            self._causes[name] = _JOINT_DEVIATION * linear.by_joints[..., [joint]], _JOINT_DEVIATION
        for part in rows.parts(len(setup.unknowns)):
            if part.may_change and part.owner:
                self._causes[part.name] = _LENS_SHARE * linear.by_own[..., part.place], 0.0
        self._causes[LOAD] = self._by_a_load(rows)

    def explanations(self, moved: str | None, harmless: str | None) -> Iterator[Explanation]:
        """First with no harmful cause, then with each. The end that is `moved` is free in all."""
        always = self._of_the_model
        if moved is not None:
            always = np.dstack([always, self._causes[moved][0]])
        yield self._explained(NOTHING, always, always[..., :0], 0.0)
        for cause, (jacobian, unit) in self._causes.items():
            if cause != harmless:
                found = self._explained(cause, always, jacobian, unit)
                penalty = 0.0 if moved is None else _SECOND_EVENT
                yield found._replace(log_evidence=found.log_evidence - penalty)

    def _linearised(self, rows: Measurements) -> Linearised:
        return Linearised.of(Piece(0, rows, np.ones(len(rows))), self._estimate)

    def _by_a_load(self, rows: Measurements) -> tuple[Array, float]:
        """Its mass comes first. Then its centre; or each compliance, if those are not known."""
        problem = self._estimate.problem
        hand = problem.factors[0].hand
        limb = problem.limbs[hand]
        length = limb.robot.chain.length
        mass = _MASS_PER_AREA * length**2
        columns = problem.layouts[hand].compliances[PAYLOAD].ravel()
        unit_steps = np.zeros((problem.count, len(columns)))
        unit_steps[columns] = np.eye(len(columns))

        def by_compliances(x: float, y: float, z: float) -> Array:
            return self._linearised(rows.given(Payload(mass, (x, y, z)))).changes(unit_steps)

        at_the_tip = by_compliances(0.0, 0.0, 0.0)
        fitted = limb.estimator.compliances[PAYLOAD].ravel()
        if not fitted.any():
            usual = _UNMEASURED_IN_USUALS * usual_compliances(limb.robot).ravel()
            return np.dstack([at_the_tip @ usual, 0.5 * at_the_tip * usual]), mass
        off_centre = [by_compliances(*centre) for centre in _CENTRE_IN_LENGTHS * length * np.eye(3)]
        by_centre = [(each - at_the_tip) @ fitted for each in off_centre]
        return np.dstack([at_the_tip @ fitted, *by_centre]), mass

    def _explained(self, cause: str, always: Array, own: Array, unit: float) -> Explanation:
        covariance = self._covariance
        jacobian = np.dstack([always, own])
        residuals = np.nan_to_num(self._linear.residuals)
        scaled = covariance.scaled(np.dstack([jacobian, residuals]))
        sums = np.tensordot(scaled, covariance.projected(scaled), axes=([0, 1], [0, 1]))
        columns = np.arange(jacobian.shape[2])
        equations = Equations(columns, np.zeros(len(columns)), sums[:-1, :-1], sums[:-1, -1])
        no_kernel = KernelBlock(equations, np.empty(0))
        posterior = posterior_of(equations, no_kernel, [Group(cause, columns, 1.0)])
        others, step = np.split(posterior.mean, [always.shape[2]])

        # What the cause does not explain is in the residuals, and in the model's other unknowns.
        # A picture's many corners would hide what is left of its pose, so only that counts.
        left = residuals - jacobian @ posterior.mean
        left[:, 6:] = 0.0
        unexplained = covariance.squares(left).sum() + others @ others
        misfit = np.sqrt(unexplained / np.isfinite(self._linear.residuals[:, :6]).sum())
        log_evidence = posterior.log_evidence - sums[-1, -1] / 2
        of_the_cause = columns[always.shape[2] :]
        information = sums[np.ix_(of_the_cause, of_the_cause)]
        extent = _as_the_first_unknown(step, information) if unit else np.linalg.norm(step)
        size = unit * step[:1].sum()
        return Explanation(float(log_evidence), cause, float(extent), float(size), float(misfit))


def _as_the_first_unknown(step: Array, information: Array) -> float:
    """How large the first unknown alone would be, to change the rows as much as `step` does.

    A load's other unknowns only shape its sag. They are many, so their norm is never small.
    """
    if information[0, 0] <= 0:
        return 0.0
    return float(np.sqrt(max(step @ information @ step, 0.0) / information[0, 0]))
