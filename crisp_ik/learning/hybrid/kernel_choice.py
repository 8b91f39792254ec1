"""Choosing a limb's kernel: its length scales, and the fewest centres that serve."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.learning.hybrid.evidence import posterior_of
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.kernel import KernelTerm
from crisp_ik.learning.hybrid.length_scales import learn_scale
from crisp_ik.learning.kernels import NystromBasis

_SCALE_ROWS = 800  # on which the length scales are learned, at a cost of their cube
_MOST_CENTRES = 512
# A joint whose scale is under this share of the largest is left out of the kernel.
_IDLE_SCALE = 0.05
# Centres must raise the log evidence by this much an observation: about 0.5% of the error.
_WORTHWHILE = 0.005
# A kernel whose deviation falls to this share of what is left has found nothing.
_IDLE_DEVIATION = 0.2


def observation_count(fit: Fit) -> int:
    return sum(len(rows) * min(sum(g.width for g in rows.noise), 6) for rows in fit.data)


def with_new_kernel(tip: str, fit: Fit) -> Fit | None:
    """With a new kernel, whose length scales suit what the other terms leave."""
    joints, twists = _left_for_the_kernel(fit, tip)
    start = fit.problem.limbs[tip].estimator
    phases = start.phases(joints)
    chosen = some_rows(len(joints), _SCALE_ROWS)
    before = None if fit.kernel is None else np.maximum(fit.kernel.scale, 0.01)
    scale = learn_scale(phases[chosen], twists[chosen, :3], before)
    scale = np.where(scale < _IDLE_SCALE * scale.max(), 0.0, scale)
    basis = NystromBasis.choose("gaussian", phases * scale, _MOST_CENTRES, 1e-9)
    deviations = [rms(twists[:, :3])]
    if any(rows.oriented for rows in fit.data):
        deviations.append(rms(twists[:, 3:]))
    kernel = KernelTerm.at_zero(tip, scale, basis, np.maximum(deviations, 1e-8))
    if fit.kernel is not None:
        kernel = _resembling(fit, replace(kernel, deviations=fit.kernel.deviations), joints)
    wider = replace(fit, kernel=kernel).step()
    if wider.kernel is None or wider.kernel.deviations[0] < _IDLE_DEVIATION * kernel.deviations[0]:
        return None
    smallest = _with_fewest_centres(wider)
    if smallest is None:
        return None
    wider = smallest.converged(4)
    if fit.kernel is not None:
        return wider
    # The length scales were fitted too, which the evidence does not charge for.
    charge = len(start.frames) + _WORTHWHILE * observation_count(fit)
    return wider if wider.log_evidence > fit.log_evidence + charge else None


def _resembling(fit: Fit, kernel: KernelTerm, joints: Array) -> KernelTerm:
    """A new kernel that predicts about what the fit's own does, so that no row seems an outlier."""
    assert fit.kernel is not None
    model = fit.problem.limbs[kernel.tip].estimator
    old = fit.kernel.twists(fit.kernel.features(model, joints), fit.kernel.values)
    features = kernel.features(model, joints)
    gram = features.T @ features + 1e-3 * np.eye(features.shape[1])
    moments = features.T @ old
    values = [
        np.linalg.solve(gram[:size, :size], moments[:size, axis])
        for axis, size in enumerate(kernel.sizes)
    ]
    return replace(kernel, values=np.concatenate(values))


def _left_for_the_kernel(fit: Fit, tip: str) -> tuple[Array, Array]:
    """The joints of the rows that are no outliers, and the least twist that explains each."""
    joints = []
    twists = []
    for each in fit.weighed(tip):
        linear = each.linear
        if linear.sides[0].tip != tip:
            continue
        by_end = each.covariance.scaled(linear.by_end)
        residuals = each.covariance.scaled(np.nan_to_num(linear.residuals)[..., None])
        left = (np.linalg.pinv(by_end, 1e-6) @ residuals)[..., 0]
        features = linear.features_of(fit.kernel)
        if fit.kernel is not None and features is not None:
            left[:, : len(fit.kernel.sizes)] += fit.kernel.twists(features, fit.kernel.values)
        is_usual = each.weights > 0.1 * linear.piece.shares
        joints.append(linear.sides[0].inputs.joints[is_usual])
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
        if log_evidence >= best - _WORTHWHILE * observation_count(fit):
            return smaller if count else None
    return whole
