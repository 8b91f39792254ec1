"""Sentences on what a fit to pictures found of the lens, the paper and the arm's repeatability."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from crisp_ik.arrays import Array, rms

if TYPE_CHECKING:
    from crisp_ik.measurements.corners import Corners

_NOTABLE_BOW = 2e-4  # m
# A lens that was this far off misplaces a target at half a metre by about half a millimetre.
_NOTABLE_LENS_ERROR = 1e-3
# The focal length varies if its pictures disagree by this many standard errors, in the RMS.
_CLEAR_VARIATION = 3.0


def remarks_on_pictures(rows: "Corners", poses: Array, unknowns: Array) -> list[str]:
    """`poses` and `unknowns` are the fitted ones."""
    return [
        *_on_the_given_lens(rows, unknowns),
        *_on_the_focus(rows, poses, unknowns),
        *_on_the_size(rows, unknowns),
    ]


def details_of_pictures(rows: "Corners", poses: Array, unknowns: Array) -> list[str]:
    return [*_on_the_bow(rows, unknowns), *_on_the_return(rows, poses, unknowns)]


def focal_errors(rows: "Corners", poses: Array, unknowns: Array) -> tuple[Array, Array]:
    """By what share each picture alone would change the focal length, and its standard error.

    Only what no move of the camera explains is used, so that the arm has no say.
    """
    by_focal = (rows.by_unknowns(poses, unknowns)[..., :2] @ unknowns[:2])[:, 6:]
    residuals = rows.residuals(poses, unknowns)[:, 6:]
    noise = np.sqrt(np.nanmean(residuals**2, axis=1))
    information = np.sum(by_focal**2, axis=1) + 1e-18
    return np.nansum(by_focal * residuals, axis=1) / information, noise / np.sqrt(information)


def _on_the_given_lens(rows: "Corners", unknowns: Array) -> Iterator[str]:
    if not rows.lens_is_known or rows.trusts_lens:
        return
    focal_change = np.mean(unknowns[:2] / rows.lens[:2]) - 1
    centre_change = np.linalg.norm(unknowns[2:4] - rows.lens[2:4])
    words = (
        f"the fit moved the given lens by {focal_change:+.2%} in focal length, and its centre by "
        f"{centre_change:.1f} px"
    )
    error = np.hypot(focal_change, centre_change / rows.lens[0])
    if error > _NOTABLE_LENS_ERROR:
        distance = np.median(np.linalg.norm(rows.boards[:, :3], axis=1))
        words += (
            f". With the old lens, your own vision code misplaces a target at {distance:.1f} m by "
            f"about {1e3 * error * distance:.1f} mm, so give it the new .lens.yaml"
        )
    yield words


def _on_the_focus(rows: "Corners", poses: Array, unknowns: Array) -> Iterator[str]:
    if len(rows.points) < 12:
        return
    errors, standard_errors = focal_errors(rows, poses, unknowns)
    is_clear = rms(errors / (standard_errors + 1e-12)) > _CLEAR_VARIATION
    spread = np.sqrt(np.average(errors**2, weights=1 / (standard_errors**2 + 1e-18)))
    if is_clear and spread > _NOTABLE_LENS_ERROR:
        yield (
            f"the lens seems to change between pictures, by {spread:.2%} in focal length. Turn "
            "autofocus off, and let the camera warm up"
        )


def _on_the_size(rows: "Corners", unknowns: Array) -> Iterator[str]:
    excess = rows.scale_excess(unknowns)
    if abs(excess) > max(2 * rows.scale_slack, 1e-4):
        yield (
            f"against the arm's own lengths, the squares are {excess:+.1%} off. Measure "
            "the printed ruler, and train again with --square and --tag"
        )


def _on_the_bow(rows: "Corners", unknowns: Array) -> Iterator[str]:
    bow = np.ptp(rows.printed(unknowns)[:, 2] - rows.points[:, 2])
    if bow > _NOTABLE_BOW:
        yield (
            f"the board is bowed by {1e3 * bow:.1f} mm; that was fitted, and must not have changed "
            "between pictures"
        )


def _on_the_return(rows: "Corners", poses: Array, unknowns: Array) -> Iterator[str]:
    if rows.configurations[-1] == 0:
        shifts = rows.twists(poses, unknowns)[:, :3]
        yield (
            "back at the first view, the camera saw the board "
            f"{1e3 * np.linalg.norm(shifts[-1] - shifts[0]):.2g} mm from where it had; that is the "
            "arm's repeatability, with any drift"
        )
