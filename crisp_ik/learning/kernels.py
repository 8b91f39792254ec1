"""Kernel matrices, and the Nystrom basis that stands in for a large one."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.spatial.distance import cdist

from crisp_ik.arrays import Array, some_rows


def kernel_matrix(kind: str, first: Array, second: Array) -> Array:
    """exp(-d^2), exp(-d) or 1 + a.b between rows of features that are already scaled."""
    if kind == "linear":
        return 1.0 + first @ second.T
    values = cdist(first, second, "sqeuclidean" if kind == "gaussian" else "euclidean")
    # In place, since it may be large. The cap keeps products out of the slow subnormal range.
    np.minimum(values, 80.0, out=values)
    np.negative(values, out=values)
    return np.exp(values, out=values)


@dataclass(frozen=True, eq=False)
class NystromBasis:
    """Centres, most useful first, so that any leading part is a good smaller basis."""

    kind: str
    rows: Array
    centres: Array
    factor: Array  # lower Cholesky factor of the centres' kernel matrix

    @classmethod
    def choose(cls, kind: str, features: Array, most: int, tolerance: float) -> "NystromBasis":
        """Keep adding the row that the centres so far describe worst (pivoted Cholesky)."""
        candidates = some_rows(len(features), max(3 * most, 1000))
        gram = kernel_matrix(kind, features[candidates], features[candidates])
        floor = tolerance * gram.diagonal().max()
        factor, pivots, rank, _ = dpstrf(gram.T, tol=floor, lower=True, overwrite_a=True)
        count = min(rank, most)
        rows = candidates[pivots[:count] - 1]
        return cls(kind, rows, features[rows], np.tril(factor[:count, :count]))

    def __len__(self) -> int:
        return len(self.rows)

    def first(self, count: int) -> "NystromBasis":
        factor = self.factor[:count, :count]
        return NystromBasis(self.kind, self.rows[:count], self.centres[:count], factor)

    def sizes(self) -> list[int]:
        """Numbers of centres worth comparing."""
        doubling = (round(2 ** (half / 2)) for half in range(10, 40))
        return [count for count in doubling if count < len(self)] + [len(self)]

    def embed(self, features: Array) -> Array:
        """Coordinates in which kernel regression is plain ridge regression: (n, centres)."""
        values = kernel_matrix(self.kind, features, self.centres).T
        return solve_triangular(
            self.factor, values, lower=True, overwrite_b=True, check_finite=False
        ).T

    def kernel_weights(self, coefficients: Array) -> Array:
        """Ridge coefficients as weights on the kernel row."""
        return solve_triangular(self.factor, coefficients, lower=True, trans="T")
