"""Finding which joints share one error curve, and how it lies on each.

Joint j's error is s g(s q + phase), with s = 1 or -1, plus a smaller part of its own. Given the
signs and the phases, that is linear in the harmonics of g. They are searched by evidence.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from crisp_ik.arrays import Array, rms
from crisp_ik.learning.hybrid.evidence import Equations, marginal_of
from crisp_ik.learning.hybrid.priors import Group

LOWEST = 3
HIGHEST = 34
_ORDERS = np.arange(LOWEST, HIGHEST + 1)
_PHASES = np.radians(np.arange(0, 360, 0.1))
# A UR10's joints correlate by 0.74 to 0.94, so about this share of the variance is common.
_COMMON_SHARE = 0.8
# About 480 placings of a curve can be told apart, so a link must gain more than chance would give.
# The first pair is the best of many, and must gain more still.
_LEAST_GAIN = np.log(480)
_FIRST_PAIR = 3.0
_CANDIDATES = 2  # for each joint, this many of the best placings are tried in full


def shared_curve_basis(
    equations: Equations, groups: Sequence[Group], columns: Array
) -> tuple[Array, float] | None:
    """From the curve's harmonics to `columns`, (joints, harmonics); and their likely size.

    None unless the rows clearly favour a shared curve.
    """
    variances = np.zeros(equations.columns.max() + 1)
    for group in groups:
        variances[group.columns] = group.deviation**2
    deviation = rms(np.sqrt(variances[columns]))
    if deviation == 0 or len(columns) < 2:
        return None
    others = [group for group in groups if not np.isin(group.columns, columns).any()]
    search = _Search(*marginal_of(equations, others, columns.ravel()), len(columns), deviation)

    joints = range(len(columns))
    unshifted = np.eye(columns.shape[1])
    trials = [t for a, b in combinations(joints, 2) for t in search.with_joint({a: unshifted}, b)]
    links: dict[int, Array] = {}
    needed = search.log_evidence(links) + _LEAST_GAIN + _FIRST_PAIR
    while trials:
        evidences = [search.log_evidence(trial) for trial in trials]
        if max(evidences) < needed:
            break
        links = trials[int(np.argmax(evidences))]
        needed = max(evidences) + _LEAST_GAIN
        trials = [
            t for joint in joints if joint not in links for t in search.with_joint(links, joint)
        ]
    return (search.basis(links), deviation) if links else None


class _Search:
    """`links` gives, for each joint that shares the curve, the matrix from the curve to its own."""

    def __init__(self, gram: Array, moment: Array, joints: int, deviation: float) -> None:
        self._gram = deviation**2 * gram
        self._moment = deviation * moment
        self._joints = joints
        self._width = len(moment) // joints
        self._covariance = np.linalg.inv(self._gram + np.eye(len(moment)))

    def basis(self, links: dict[int, Array]) -> Array:
        none = np.zeros((self._width, self._width))
        return np.vstack([links.get(joint, none) for joint in range(self._joints)])

    def log_evidence(self, links: dict[int, Array]) -> float:
        return self._solved(links)[0]

    def with_joint(self, links: dict[int, Array], joint: int) -> list[dict[int, Array]]:
        """The likeliest ways to add a joint, by a matched filter that takes the curve as known."""
        curve = _as_complex(self._solved(links)[1])
        gram, moment = self._of_joint(joint)
        peaks = []
        for sign in (1, -1):
            shifted = curve * np.exp(1j * np.outer(_PHASES, _ORDERS))
            placed = np.stack([shifted.real, sign * shifted.imag], axis=2).reshape(len(_PHASES), -1)
            scores = placed @ moment - 0.5 * np.sum(placed @ gram * placed, axis=1)
            is_peak = (scores > np.roll(scores, 1)) & (scores >= np.roll(scores, -1))
            peaks += [(scores[i], sign, _PHASES[i]) for i in np.flatnonzero(is_peak)]
        best = sorted(peaks, reverse=True)[:_CANDIDATES]
        return [links | {joint: _placing(sign, phase)} for _, sign, phase in best]

    def _solved(self, links: dict[int, Array]) -> tuple[float, Array]:
        """The log evidence, and the likeliest shared curve."""
        shared = _COMMON_SHARE**0.5 * self.basis(links)
        own = [1 - _COMMON_SHARE if joint in links else 1.0 for joint in range(self._joints)]
        own_roots = np.sqrt(np.repeat(own, self._width))
        by_unknowns = np.hstack([self._gram * own_roots, self._gram @ shared])
        precision = np.vstack([own_roots[:, None] * by_unknowns, shared.T @ by_unknowns])
        moment = np.concatenate([own_roots * self._moment, shared.T @ self._moment])
        factor = cho_factor(precision + np.eye(len(moment)), check_finite=False)
        mean = cho_solve(factor, moment)
        log_evidence = 0.5 * moment @ mean - np.log(factor[0].diagonal()).sum()
        return float(log_evidence), _COMMON_SHARE**0.5 * mean[-self._width :]

    def _of_joint(self, joint: int) -> tuple[Array, Array]:
        """Normal equations for the shared part of one joint, with all else integrated out."""
        own = slice(joint * self._width, (joint + 1) * self._width)
        identity = np.eye(self._width)
        precision = np.linalg.inv(self._covariance[own, own])
        gram = precision - identity
        moment = precision @ self._covariance[own] @ self._moment
        loosening = np.linalg.inv(identity + (1 - _COMMON_SHARE) * gram)
        return loosening @ gram, loosening @ moment


def _as_complex(harmonics: Array) -> Array:
    """a sin(kq) + b cos(kq) is the imaginary part of (a + ib) exp(ikq)."""
    return harmonics[0::2] + 1j * harmonics[1::2]


def _placing(sign: int, phase: float) -> Array:
    """From the harmonics of g to those of s g(s q + phase)."""
    cosines = np.cos(_ORDERS * phase)
    sines = np.sin(_ORDERS * phase)
    return block_diag(
        *([[c, -s], [sign * s, sign * c]] for c, s in zip(cosines, sines, strict=True))
    )
