"""Growing a fit: frames, geometry, physical terms, and a kernel on what those leave.

There is one rule. More unknowns are offered, the noise is learned again with them, and they stay
only if the evidence is then clearly higher.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import posterior_of
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.kernel import KernelTerm
from crisp_ik.learning.hybrid.length_scales import learn_scale
from crisp_ik.learning.hybrid.noise import LEAST_NOISE, Noise
from crisp_ik.learning.hybrid.terms import TERMS, Situation, harmonics_for
from crisp_ik.learning.hybrid.unknowns import Unknowns
from crisp_ik.learning.kernels import NystromBasis
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup

STAGES = ("frames", "geometry", "physical", "all")
SEARCH_ROWS = 3000  # on which the terms are chosen and the noise is learned
_SCALE_ROWS = 800  # on which the kernel's length scales are, at a cost of their cube
_CLEAR_GAIN = 3.0  # nats: odds of twenty to one
_FEW_ROWS = 200
_MOST_CENTRES = 512
# A joint whose scale is under this share of the largest is left out of the kernel.
_IDLE_SCALE = 0.05
# Centres must raise the log evidence by this much an observation: about 0.5% of the error.
_WORTHWHILE = 0.005
# A kernel whose spread falls to this share of what is left has found nothing.
_IDLE_SPREAD = 0.2


def end_index(data: Sequence[Measurements]) -> int:
    """The set-up whose marker the chain ends at: the largest, so that their order has no say."""
    return int(np.argmax([len(rows) for rows in data]))


def searched(data: Sequence[Measurements], most: int = SEARCH_ROWS) -> list[Measurements]:
    """At most about `most` of the rows, in their order."""
    each = max(most // len(data), 300)
    return [
        rows if len(rows) <= each else rows.take(np.sort(some_rows(len(rows), each)))
        for rows in data
    ]


def frames_fit(
    robot: Robot,
    data: Sequence[Measurements],
    guesses: Sequence[Setup],
    harmonics: int = 0,
    with_scatter: bool = True,
) -> Fit:
    """The URDF's links as they are, with the frames, the markers, the base and the tool fitted."""
    index = end_index(data)
    end = guesses[index]
    start = Hybrid.of_chain(robot, robot.chain.extended(end.marker_in_tip), harmonics)
    unknowns = Unknowns(robot, start, end.marker_in_tip, data, guesses, index)
    groups = unknowns.groups + unknowns.end_groups()
    return Fit.start(unknowns, data, groups, with_scatter).converged(3)


def with_geometry(fit: Fit) -> Fit:
    misses = [np.median(fit.estimate.distances(i, rows)) for i, rows in enumerate(fit.data)]
    return fit.with_groups(fit.unknowns.link_groups(max(misses))).converged()


def configuration_count(data: Sequence[Measurements]) -> int:
    return sum(len(np.unique(rows.configurations)) for rows in data if len(rows))


class Learner:
    """Grows fits of one arm up to a `stage` of `STAGES`. `report` is told each time it advances.

    A fit of the frames alone never has the joints' scatter: what it leaves is the URDF's error.
    """

    def __init__(
        self, stage: str, report: Callable[[], object] = lambda: None, with_scatter: bool = True
    ) -> None:
        self._with_scatter = with_scatter and stage != "frames"
        self._stage = stage
        self._report = report
        self._size = 0.0

    def fresh(
        self,
        robot: Robot,
        data: Sequence[Measurements],
        guesses: Sequence[Setup],
        rows: int,
        rounds: int = 2,
    ) -> Fit:
        """A fit from the URDF.

        `rows` is how many configurations it will have in the end. `rounds` is as for `grown`.
        """
        fit = frames_fit(robot, searched(data), guesses, harmonics_for(rows), self._with_scatter)
        fit = with_geometry(fit) if self._reaches("geometry") else fit.converged()
        self._size = _size_of_what_is_left(fit)
        return self.grown(fit, data, rounds)

    def grown(self, fit: Fit, data: Sequence[Measurements], rounds: int) -> Fit:
        """A fit of `data` that goes on from another, of some of its rows.

        Each term, and the kernel, is offered at most `rounds` times.
        """
        fit = replace(fit, data=searched(data)).converged(2)
        offers: list[Callable[[Fit], Fit | None]] = []
        if self._reaches("physical") and _has_something_to_tell(fit):
            ranks = sorted({term.rank for term in TERMS})
            offers = [partial(self._with_terms, rank) for rank in ranks]
            if self._reaches("all"):
                offers.append(_with_kernel)
        # What one offer explains may uncover what an earlier one could not see. So an offer is
        # made again, unless the noise is still as it was the last time.
        noise_at_offer: dict[int, Noise] = {}
        for _, (number, offer) in product(range(rounds), enumerate(offers)):
            if number not in noise_at_offer or not fit.noise.is_near(noise_at_offer[number], 0.1):
                noise_at_offer[number] = fit.noise
                wider = offer(fit)
                if wider is not None and wider.log_evidence > fit.log_evidence + _CLEAR_GAIN:
                    fit = wider
            self._report()
        if sum(map(len, fit.data)) < sum(map(len, data)):
            fit = replace(fit, data=data).step(learn_noise=False)
        return fit

    def _reaches(self, stage: str) -> bool:
        return STAGES.index(self._stage) >= STAGES.index(stage)

    def _with_terms(self, rank: int, fit: Fit) -> Fit | None:
        terms = [term for term in TERMS if term.rank == rank]
        unknowns = fit.unknowns
        has_approach = any(rows.approach.any() for rows in fit.data)
        count = configuration_count(fit.data)
        arm = Situation(unknowns.start, unknowns.robot.axis_names, count, self._size, has_approach)
        if any(term.needs_equations for term in terms):
            if not _is_rough(fit, arm):
                return None
            equations = fit.equations(fit.weighed(), arm.harmonics.ravel(), with_kernel=False)
            arm = replace(arm, equations=equations, groups=tuple(fit.groups))
        # A parameter has one plain prior. A group with a basis comes on top of that.
        taken = np.concatenate([group.columns for group in fit.groups if group.basis is None])
        offered = [group for term in terms for group in term.groups(arm)]
        wider = fit.with_groups(
            [g for g in offered if g.basis is not None or not np.isin(g.columns, taken).any()]
        )
        if len(wider.groups) == len(fit.groups):
            return None
        # On few rows the joints' scatter stands in for a term, and takes some steps to give way.
        for _ in range(3 if count < _FEW_ROWS else 1):
            wider = wider.step(prune=False)
        return wider.converged(4)


def _is_rough(fit: Fit, arm: Situation) -> bool:
    """Whether any of the higher harmonics is in use."""
    return bool(fit.estimate.values[arm.harmonics[:, 4:]].any())


def _has_something_to_tell(fit: Fit) -> bool:
    """Not if the geometry already fits to rounding, or has more unknowns than there are numbers."""
    is_exact = max(each.max() for each in fit.noise.levels) < 1.5 * LEAST_NOISE
    if is_exact and fit.noise.scatter < 1.5 * LEAST_NOISE:
        return False
    return _observation_count(fit) >= fit.unknowns.chain_columns.size


def _observation_count(fit: Fit) -> int:
    return sum(len(rows) * min(sum(g.width for g in rows.noise), 6) for rows in fit.data)


def _size_of_what_is_left(fit: Fit) -> float:
    """In radians of a joint."""
    index = end_index(fit.data)
    rows = fit.data[index]
    distances, angles = rows.errors(fit.estimate.poses(index, rows), fit.estimate.own(index))
    of_angles = 0.2 * np.median(angles) if np.isfinite(angles).all() else 0.0
    return float(max(2 * np.median(distances) / fit.unknowns.robot.chain.length, of_angles, 1e-9))


def _with_kernel(fit: Fit) -> Fit | None:
    """With a new kernel, whose length scales suit what the other terms leave."""
    joints, twists = _left_for_the_kernel(fit)
    phases = fit.unknowns.start.phases(joints)
    chosen = some_rows(len(joints), _SCALE_ROWS)
    before = None if fit.kernel is None else np.maximum(fit.kernel.scale, 0.01)
    scale = learn_scale(phases[chosen], twists[chosen, :3], before)
    scale = np.where(scale < _IDLE_SCALE * scale.max(), 0.0, scale)
    basis = NystromBasis.choose("gaussian", phases * scale, _MOST_CENTRES, 1e-9)
    spreads = [rms(twists[:, :3])]
    if any(rows.oriented for rows in fit.data):
        spreads.append(rms(twists[:, 3:]))
    kernel = KernelTerm.at_zero(scale, basis, np.maximum(spreads, 1e-8))
    if fit.kernel is not None:
        kernel = _resembling(fit, replace(kernel, spreads=fit.kernel.spreads), joints)
    wider = replace(fit, kernel=kernel).step()
    if wider.kernel is None or wider.kernel.spreads[0] < _IDLE_SPREAD * kernel.spreads[0]:
        return None
    smallest = _with_fewest_centres(wider)
    if smallest is None:
        return None
    wider = smallest.converged(4)
    if fit.kernel is not None:
        return wider
    # The length scales were fitted too, which the evidence does not charge for.
    charge = len(fit.unknowns.start.frames) + _WORTHWHILE * _observation_count(fit)
    return wider if wider.log_evidence > fit.log_evidence + charge else None


def _resembling(fit: Fit, kernel: KernelTerm, joints: Array) -> KernelTerm:
    """A new kernel that predicts about what the fit's own does, so that no row seems an outlier."""
    assert fit.kernel is not None
    model = fit.unknowns.start
    old = fit.kernel.twists(fit.kernel.features(model, joints), fit.kernel.values)
    features = kernel.features(model, joints)
    gram = features.T @ features + 1e-3 * np.eye(features.shape[1])
    moments = features.T @ old
    values = [
        np.linalg.solve(gram[:size, :size], moments[:size, axis])
        for axis, size in enumerate(kernel.sizes)
    ]
    return replace(kernel, values=np.concatenate(values))


def _left_for_the_kernel(fit: Fit) -> tuple[Array, Array]:
    """The joints of the rows that are no outliers, and the least twist that explains each."""
    joints = []
    twists = []
    for each in fit.weighed():
        linear = each.linear
        by_end = each.covariance.scaled(linear.by_end)
        residuals = each.covariance.scaled(np.nan_to_num(linear.residuals)[..., None])
        left = (np.linalg.pinv(by_end, 1e-6) @ residuals)[..., 0]
        if fit.kernel is not None:
            features = linear.features_of(fit.kernel)
            left[:, : len(fit.kernel.sizes)] += fit.kernel.twists(features, fit.kernel.values)
        is_usual = each.weights > 0.1 * linear.piece.shares
        joints.append(linear.piece.rows.joints[is_usual])
        twists.append(left[is_usual])
    return np.concatenate(joints), np.concatenate(twists)


def _with_fewest_centres(fit: Fit) -> Fit | None:
    """With the smallest kernel that explains the rows about as well; None if no kernel does.

    Each query pays for every centre.
    """
    assert fit.kernel is not None
    equations = fit.equations(fit.weighed())

    def solved(count: int) -> tuple[float, Fit]:
        assert fit.kernel is not None
        kernel, kept = fit.kernel.first(count)
        smaller = replace(fit, kernel=kernel)
        own = equations.with_kernel(kept)
        block = smaller.kernel_block(own)
        posterior = posterior_of(own, block, fit.groups)
        values = posterior.by_group(posterior.mean)
        kernel = replace(kernel, values=block.mean(fit.parameters_of(values)[own.columns]))
        return posterior.log_evidence + block.log_evidence, replace(
            fit, values=values, kernel=kernel
        )

    *smaller_sizes, largest = fit.kernel.basis.sizes()
    best, whole = solved(largest)
    for count in (0, *smaller_sizes):
        log_evidence, smaller = solved(count)
        if log_evidence >= best - _WORTHWHILE * _observation_count(fit):
            return smaller if count else None
    return whole
