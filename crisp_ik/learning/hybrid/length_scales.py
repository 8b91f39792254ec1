"""How fast the error that is left changes with each joint."""

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize

from crisp_ik.arrays import Array, rms
from crisp_ik.learning.kernels import kernel_matrix

# The other terms have taken the smooth part of the errors of a few rows, so what is left looks
# rougher than it is. A prior therefore holds each log scale near one that spans the samples. It
# has this standard deviation at this many rows, and fades quickly with more.
_DEVIATION = 0.3
_AT_ROWS = 100


def learn_scale(phases: Array, errors: Array, start: Array | None = None) -> Array:
    """A factor for each column of `phases` that is most probable for a Gaussian process.

    The columns of `errors` share the kernel. The signal's size is solved for, not searched. So
    the cost is the concentrated negative log likelihood, (n m / 2) log(tr(Y^T A^-1 Y)) + (m / 2)
    log det A, where A is the kernel matrix plus the noise, and Y has n rows of m errors.
    """
    errors = errors / (rms(errors) + 1e-300)
    rows, outputs = errors.shape
    deviations = np.sqrt(phases.var(axis=0).reshape(-1, 2).sum(axis=1))
    usual = -np.log(np.sqrt(len(deviations)) * np.maximum(deviations, 0.2))
    precision = (_DEVIATION * max(rows / _AT_ROWS, 1.0) ** 2) ** -2

    def cost_and_gradient(logs: Array) -> tuple[float, Array]:
        features = phases * np.repeat(np.exp(logs[:-1]), 2)
        noise = np.exp(logs[-1])
        gram = kernel_matrix("gaussian", features, features)
        factor = cholesky(gram + noise * np.eye(rows), lower=True, check_finite=False)
        solved = cho_solve((factor, True), errors, check_finite=False)
        signal = np.sum(errors * solved) / errors.size + 1e-300
        cost = 0.5 * errors.size * np.log(signal) + outputs * np.log(factor.diagonal()).sum()

        lower_triangle = dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = lower_triangle + np.tril(lower_triangle, -1).T
        by_gram = 0.5 * (outputs * inverse - solved @ solved.T / signal)
        by_exponent = by_gram * gram
        of_products = np.sum(features * (by_exponent @ features), axis=0)
        of_squares = by_exponent.sum(axis=0) @ features**2
        by_feature = 4 * (of_products - of_squares)
        by_joint = by_feature.reshape(-1, 2).sum(axis=1)

        from_usual = logs[:-1] - usual
        cost += 0.5 * precision * np.sum(from_usual**2)
        gradient = np.append(by_joint + precision * from_usual, noise * np.trace(by_gram))
        return cost / rows, gradient / rows

    bounds = [(np.log(0.01), np.log(8.0))] * len(usual) + [(np.log(1e-6), np.log(100.0))]
    first = np.append(usual if start is None else np.log(start[::2]), 0.0)
    options = {"maxfun": 40, "ftol": 1e-5}
    logs = minimize(
        cost_and_gradient, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    return np.repeat(np.exp(logs[:-1]), 2)
