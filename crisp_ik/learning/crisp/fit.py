"""Fitting the paper's estimator, with width and regularisation from a validation split."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_solve
from scipy.linalg.blas import dtrsm

from crisp_ik.arrays import Array, blocks, require_positive, rms, some_rows
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.forward.kernel_sum import KERNELS, MEASURED_POSE, URDF_POSE
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.crisp.estimator import Crisp, mean_pose, outputs_of, pose_features
from crisp_ik.learning.kernels import NystromBasis, kernel_matrix
from crisp_ik.limits import require_memory
from crisp_ik.measurements.point import Points
from crisp_ik.poses import pose_difference, to_columns, to_matrices

_WIDTHS_IN_SPREADS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_REGULARISATIONS = tuple(10.0**-power for power in range(2, 14))
_MOST_EXACT_ROWS = 1000
_MOST_CENTRES = 1024
# The width is chosen with a small fit, since each candidate needs one of its own.
_SEARCH_ROWS = 3000
_SEARCH_CENTRES = 400
_VALIDATION_ROWS = 1500  # at most
# A validation split cannot tell losses this close apart, so the smoother fit is taken.
_AS_GOOD = 1.02
_RANK_TOLERANCE = 1e-13
_CHOLESKY_BLOCK = 768


@dataclass(frozen=True)
class CrispSettings:
    """What is None is chosen from the data."""

    kernel: str = "gaussian"
    width: float | None = None
    regularisation: float | None = None
    exact: bool = False
    centres: int | None = None
    position_weight: float | None = None  # per metre
    orientation_weight: float = 1.0  # per radian

    def __post_init__(self) -> None:
        if self.kernel not in KERNELS:
            raise InputError(f"the kernel is one of {', '.join(KERNELS)}, not {self.kernel!r}")
        for name in ("width", "regularisation", "centres", "position_weight", "orientation_weight"):
            if getattr(self, name) is not None:
                require_positive(getattr(self, name), name)
        if self.exact and self.centres:
            raise InputError(
                "an exact fit has no centres to limit: give exact or centres, not both"
            )


@dataclass(frozen=True, eq=False)
class _Samples:
    features: Array  # weighted, but not yet divided by the width
    outputs: Array
    weights: Array

    def take(self, rows: Array) -> "_Samples":
        return _Samples(self.features[rows], self.outputs[rows], self.weights)

    def loss(self, sums: Array) -> float:
        """The paper's loss, RMS, between the predicted means and these samples' URDF poses."""
        means = to_columns(mean_pose(sums, URDF_POSE))
        misses = means - self.outputs[:, URDF_POSE:MEASURED_POSE]
        of_the_features = misses[:, -len(self.weights) :]  # Without orientation, the position.
        return rms(of_the_features * self.weights)


def fit_crisp(
    chain: Chain, data: Points, settings: CrispSettings, report: Callable[[float], None]
) -> Crisp:
    """Fit on all of `data`. `report` is told the fraction of the work that is done."""
    if len(data) < 4:
        raise DataError("the crisp method needs at least 4 rows with measured poses")
    require_room(len(data), settings)
    measured = to_matrices(data.poses)
    features = pose_features(measured, data.oriented)
    weights = _feature_weights(features, settings)
    samples = _Samples(features * weights, outputs_of(chain, data), weights)
    order = np.random.default_rng(1).permutation(len(data))
    held = min(max(len(data) // 5, 1), _VALIDATION_ROWS)
    validation = samples.take(order[:held])
    training = samples.take(order[held:])

    width = settings.width or _best_width(training, validation, settings, report)
    exact = settings.exact or (settings.centres is None and len(data) <= _MOST_EXACT_ROWS)
    most = int(settings.centres or _MOST_CENTRES)
    ridge = _Ridge(settings.kernel, training, width, most)
    report(0.8)
    regularisation = ridge.best_regularisation(validation, settings)[1]
    count = len(ridge.basis)
    if not (exact or settings.centres):
        count = ridge.fewest_centres(validation, regularisation)
    trust = _trust(ridge.sums(validation, regularisation, count), measured, order[:held])
    if exact:
        centres = samples.features / width
        factor = exact_factor(settings.kernel, centres, regularisation)
        kernel_weights = cho_solve((factor, True), samples.outputs, check_finite=False)
    else:
        ridge.add(validation)
        basis = ridge.basis.first(count)
        inner_factor, coefficients = ridge.solve(regularisation, count)
        centres = basis.centres
        factor = basis.factor @ inner_factor
        kernel_weights = basis.kernel_weights(coefficients)
    triangle = np.concatenate([column[i:] for i, column in enumerate(factor.T)])
    arrays = weights / width, centres, kernel_weights, triangle, trust
    return Crisp(settings.kernel, width, regularisation, exact, *arrays)


def require_room(rows: int, settings: CrispSettings) -> None:
    """Refuse a fit that cannot fit in memory, before any work is done."""
    if settings.exact:
        advice = "use Nystrom centres instead (--centres 1000, or leave out --exact)"
        # The matrix, and the triangle that the model keeps.
        require_memory(12.5 * rows**2, f"an exact fit on {rows:,} rows", advice)
    elif settings.centres:
        candidates = min(3 * settings.centres, rows)
        require_memory(24 * candidates**2, f"a fit with {settings.centres:,} centres", "use fewer")


def _feature_weights(features: Array, settings: CrispSettings) -> Array:
    if features.shape[1] == 3:
        return np.full(3, settings.position_weight or 1.0)
    # A small turn moves the nine entries of a rotation matrix by sqrt(2) times its angle.
    turn_spread = np.sqrt(features[:, :9].var(axis=0).sum() / 2)
    shift_spread = np.sqrt(features[:, 9:].var(axis=0).sum())
    balanced = np.clip(turn_spread / (shift_spread + 1e-12), 1.0, 100.0)
    weights = settings.orientation_weight / np.sqrt(2), settings.position_weight or balanced
    return np.repeat(weights, (9, 3))


def _best_width(
    training: _Samples,
    validation: _Samples,
    settings: CrispSettings,
    report: Callable[[float], None],
) -> float:
    spread = float(np.sqrt(training.features.var(axis=0).sum())) or 1.0
    if settings.kernel == "linear":
        return spread
    subset = training.take(some_rows(len(training.features), _SEARCH_ROWS))
    most = int(min(settings.centres or _SEARCH_CENTRES, _SEARCH_CENTRES))
    losses = {}
    for done, factor in enumerate(_WIDTHS_IN_SPREADS):
        report(0.6 * done / len(_WIDTHS_IN_SPREADS))
        ridge = _Ridge(settings.kernel, subset, factor * spread, most)
        losses[factor * spread] = ridge.best_regularisation(validation, settings)[0]
    return min(losses, key=losses.__getitem__)


class _Ridge:
    """Normal equations of a Nystrom fit. One pass over the rows serves every lambda and size."""

    def __init__(self, kernel: str, samples: _Samples, width: float, most: int) -> None:
        self.width = width
        self.rows = 0
        self.basis = NystromBasis.choose(kernel, samples.features / width, most, _RANK_TOLERANCE)
        self.gram = np.zeros((len(self.basis), len(self.basis)))
        self.moments = np.zeros((len(self.basis), samples.outputs.shape[1]))
        self.add(samples)

    def add(self, samples: _Samples) -> None:
        self.rows += len(samples.features)
        for rows in blocks(len(samples.features)):
            embedded = self.basis.embed(samples.features[rows] / self.width)
            self.gram += embedded.T @ embedded
            self.moments += embedded.T @ samples.outputs[rows]

    def solve(self, regularisation: float, count: int) -> tuple[Array, Array]:
        """The Cholesky factor and the coefficients, on the first `count` centres."""
        system = self.gram[:count, :count] + self.rows * regularisation * np.eye(count)
        try:
            factor = np.linalg.cholesky(system)
        except LinAlgError as error:
            raise _too_small(regularisation) from error
        return factor, cho_solve((factor, True), self.moments[:count], check_finite=False)

    def sums(self, samples: _Samples, regularisation: float, count: int) -> Array:
        embedded = self.basis.first(count).embed(samples.features / self.width)
        return embedded @ self.solve(regularisation, count)[1]

    def losses(self, validation: _Samples, choices: Iterable[tuple[float, int]]) -> list[float]:
        embedded = self.basis.embed(validation.features / self.width)
        return [validation.loss(embedded[:, :m] @ self.solve(lam, m)[1]) for lam, m in choices]

    def best_regularisation(
        self, validation: _Samples, settings: CrispSettings
    ) -> tuple[float, float]:
        """The validation loss of the largest lambda that is as good as any, and that lambda."""
        grid = (settings.regularisation,) if settings.regularisation else _REGULARISATIONS
        losses = self.losses(validation, [(lam, len(self.basis)) for lam in grid])
        pairs = zip(losses, grid, strict=True)
        return next(pair for pair in pairs if pair[0] <= _AS_GOOD * min(losses))

    def fewest_centres(self, validation: _Samples, regularisation: float) -> int:
        sizes = self.basis.sizes()
        losses = np.array(self.losses(validation, [(regularisation, count) for count in sizes]))
        return sizes[int(np.argmax(losses <= 1.002 * losses.min()))]


def exact_factor(kernel: str, features: Array, regularisation: float) -> Array:
    """The lower Cholesky factor of K + n lambda I."""
    matrix = kernel_matrix(kernel, features, features).T  # Symmetric, and now in LAPACK's order.
    matrix[np.diag_indices_from(matrix)] += len(matrix) * regularisation
    # In place and by blocks of columns: in one call, OpenBLAS crashes on tens of thousands of rows.
    for block in blocks(len(matrix), _CHOLESKY_BLOCK):
        done = slice(block.start)
        below = slice(block.stop, None)
        matrix[block.start :, block] -= (matrix[block, done] @ matrix[block.start :, done].T).T
        try:
            corner = np.linalg.cholesky(matrix[block, block])
        except LinAlgError as error:
            raise _too_small(regularisation) from error
        matrix[block, block] = corner
        if block.stop < len(matrix):
            matrix[below, block] = dtrsm(
                1.0, corner, matrix[below, block], side=1, lower=1, trans_a=1
            )
        matrix[done, block] = 0.0
    return matrix


def _too_small(regularisation: float) -> InputError:
    return InputError(f"a regularisation of {regularisation:g} leaves the kernel matrix singular")


def _trust(validation_sums: Array, measured: Array, validation_rows: Array) -> Array:
    """Queries must be given back about as well as unseen samples are, and lie around their box."""
    misses = pose_difference(measured[validation_rows], mean_pose(validation_sums, MEASURED_POSE))
    echo = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2)
    tolerances = np.maximum(2 * np.quantile(echo, 0.99, axis=0), (1e-3, 1e-2))
    lower, upper = measured[:, :3, 3].min(axis=0), measured[:, :3, 3].max(axis=0)
    margin = 0.1 * (upper - lower).max() + 1e-3
    return np.concatenate([tolerances, lower - margin, upper + margin])
