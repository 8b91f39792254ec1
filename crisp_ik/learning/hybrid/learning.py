"""Growing a fit: frames, geometry, physical terms, and a kernel on what those leave.

There is one rule. More unknowns are offered, the noise is learned again with them, and they stay
only if the evidence is then clearly higher.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from crisp_ik.arrays import some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.loads import FIRST_MASS, KINDS_OF_LOAD, LINK_WEIGHTS, PAYLOAD
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.kernel_choice import observation_count, with_new_kernel
from crisp_ik.learning.hybrid.noise import LEAST_NOISE, NoiseLevels
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.learning.hybrid.problem import Problem, drawn_limbs
from crisp_ik.learning.hybrid.terms import TERMS, Compliance, Situation, harmonics_for
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup

STAGES = ("frames", "geometry", "physical", "all")
SEARCH_ROWS = 3000  # on which the terms are chosen and the noise is learned
_CLEAR_GAIN = 3.0  # nats: odds of twenty to one
_FEW_ROWS = 200
# A branch counts as a load if its moves change the moment on a link by this share of the limb's.
_NOTABLE_SWING = 0.002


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
    problem = Problem(robot, drawn_limbs(robot, data, guesses, harmonics), data, guesses)
    groups = problem.groups + problem.end_groups()
    return Fit.start(problem, data, groups, with_scatter).converged(3, roughly=True)


def with_geometry(fit: Fit, roughly: bool = False) -> Fit:
    """And with the compliances under any payload, which would otherwise pass for a change.

    `roughly` is for a fit that goes on to further terms.
    """
    misses = [np.median(fit.estimate.distances(i, rows)) for i, rows in enumerate(fit.data)]
    fit = fit.with_groups(fit.problem.link_groups(max(misses)))
    if any(rows.conditions.payloads is not None for rows in fit.data):
        for tip in _measured_limbs(fit):
            offered = Compliance().groups(_situation(fit, tip, 0.0))
            fit = _with_named(fit, tip, [group for group in offered if not group.is_optional])
    return fit.converged(roughly=roughly)


def _with_named(fit: Fit, tip: str, offered: list[Group]) -> Fit:
    """With those of a limb's groups that it does not have yet."""
    named = [group.renamed(fit.problem.named(group.name, tip)) for group in offered]
    return fit.with_groups(_not_taken(named, fit.groups))


def configuration_count(data: Sequence[Measurements]) -> int:
    return sum(len(np.unique(rows.configurations)) for rows in data if len(rows))


class Learner:
    """Grows fits of one arm up to a `stage` of `STAGES`. `report` is told each time it advances.

    A fit that stops short of the arm's sag is more exact without the joints' scatter, which would
    excuse that sag. It needs `with_scatter` only to be compared with fits that have it.
    With a `row_weight` under 1, the rows count for less against the priors.
    """

    def __init__(
        self,
        stage: str,
        report: Callable[[], object] = lambda: None,
        row_weight: float = 1.0,
        with_scatter: bool = True,
    ) -> None:
        self._with_scatter = with_scatter and stage != "frames"
        self._row_weight = row_weight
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
        if self._reaches("geometry"):
            fit = with_geometry(fit, roughly=self._reaches("physical"))
        else:
            fit = fit.converged()
        self._size = _size_of_what_is_left(fit)
        return self.grown(fit, data, rounds)

    def grown(self, fit: Fit, data: Sequence[Measurements], rounds: int) -> Fit:
        """A fit of `data` that goes on from another, of some of its rows.

        Each term, and the kernel, is offered at most `rounds` times.
        """
        fit = replace(fit, data=searched(data), row_weight=1.0).converged(2)
        offers = self._offers(fit)
        # What one offer explains may uncover what an earlier one could not see. So an offer is
        # made again, unless the noise is still as it was the last time.
        noise_at_offer: dict[int, NoiseLevels] = {}
        for _, (number, (tip, offer)) in product(range(rounds), enumerate(offers)):
            if number not in noise_at_offer or not fit.noise.is_near(noise_at_offer[number], 0.1):
                noise_at_offer[number] = fit.noise
                fit = fit if tip is None else fit.with_kernel_of(tip)
                wider = offer(fit)
                if wider is not None and wider.log_evidence > fit.log_evidence + _CLEAR_GAIN:
                    fit = wider
            self._report()
        if sum(map(len, fit.data)) < sum(map(len, data)):
            fit = replace(fit, data=data).step(learn_noise=False)
        if self._row_weight < 1:
            fit = replace(fit, row_weight=self._row_weight).converged(3, learn_noise=False)
        return fit

    def _offers(self, fit: Fit) -> list[tuple[str | None, Callable[[Fit], Fit | None]]]:
        """Each comes with the tip of the limb whose kernel it needs to move, if it needs one."""
        offers: list[tuple[str | None, Callable[[Fit], Fit | None]]] = []
        if self._reaches("physical") and _has_something_to_tell(fit):
            ranks = sorted({term.rank for term in TERMS})
            offers += [(None, partial(self._with_terms, rank)) for rank in ranks]
            offers.append((None, _with_dropped_unknowns))
            if self._reaches("all"):
                offers += [(tip, partial(with_new_kernel, tip)) for tip in _measured_limbs(fit)]
        return offers

    def _reaches(self, stage: str) -> bool:
        return STAGES.index(self._stage) >= STAGES.index(stage)

    def _with_terms(self, rank: int, fit: Fit) -> Fit | None:
        terms = [term for term in TERMS if term.rank == rank]
        wider = fit
        for tip in _measured_limbs(fit):
            limb = _situation(fit, tip, self._size)
            if any(term.needs_equations for term in terms):
                if not _is_rough(fit, limb):
                    continue
                harmonics = limb.layout.harmonics.ravel()
                equations = fit.equations(fit.weighed(), harmonics, with_kernel=False)
                limb = replace(limb, equations=equations, groups=tuple(fit.groups))
            offered = [group for term in terms for group in term.groups(limb)]
            wider = _with_named(wider, tip, offered)
        if len(wider.groups) == len(fit.groups):
            return None
        # On few rows the joints' scatter stands in for the first terms, and is slow to give way.
        of_the_robot = [g for g in fit.groups if g.columns[0] < fit.problem.robot_count]
        are_the_first = not any(group.is_optional for group in of_the_robot)
        for _ in range(3 if are_the_first and configuration_count(fit.data) < _FEW_ROWS else 1):
            wider = wider.step(prune=False)
        wider = wider.step()
        has_new_groups = {g.name for g in wider.groups} - {g.name for g in fit.groups}
        return wider.converged(3) if has_new_groups else None


def _with_dropped_unknowns(fit: Fit) -> Fit | None:
    """A board's slide or a depth scale may have been hidden by the arm's error at first."""
    wider = fit.with_groups(fit.problem.groups)
    return None if len(wider.groups) == len(fit.groups) else wider.step(prune=False).converged(3)


def _not_taken(offered: list[Group], groups: list[Group]) -> list[Group]:
    """A parameter has one plain prior. A group with a basis comes on top of that."""
    taken = np.concatenate([group.columns for group in groups if group.basis is None])
    left = [
        replace(group, columns=np.setdiff1d(group.columns, taken)) if group.basis is None else group
        for group in offered
    ]
    return [group for group in left if len(group.columns)]


def _setups_on(fit: Fit, tip: str) -> list[int]:
    robot = fit.problem.robot
    guesses = enumerate(fit.problem.guesses)
    return [i for i, guess in guesses if tip in guess.carriers(robot) and len(fit.data[i])]


def _measured_limbs(fit: Fit) -> list[str]:
    return [tip for tip in fit.problem.limbs if _setups_on(fit, tip)]


def _situation(fit: Fit, tip: str, size: float) -> Situation:
    problem = fit.problem
    indices = _setups_on(fit, tip)
    inputs = [fit.estimate.inputs(tip, index, fit.data[index]) for index in indices]
    situation = Situation(
        problem.limbs[tip],
        problem.layouts[tip],
        configuration_count([fit.data[index] for index in indices]),
        size,
        has_approach=any(each.approach.any() for each in inputs),
        shared_axes=problem.shared_axes(tip),
    )
    all_loads = [each.loads[:, FIRST_MASS:] for each in inputs if each.loads is not None]
    if not all_loads:
        return situation
    axes = situation.limb.robot.chain.axes
    loads = np.concatenate(all_loads).reshape(-1, KINDS_OF_LOAD, axes, 4)
    weights = loads[:, LINK_WEIGHTS]
    whole_moment = weights[0, :, 0].sum() * situation.limb.robot.chain.length
    swings = np.ptp(weights[..., 1:], axis=0).max(axis=1)
    side_loaded = np.flatnonzero(swings > _NOTABLE_SWING * whole_moment).max(initial=-1) + 1
    has_payloads = np.ptp(loads[:, PAYLOAD, -1, 0]) > 0
    # The masses are the whole tree's, so the first limb alone offers them.
    masses_matter = np.isin(problem.mass_columns, fit.estimate.load_columns(indices[0])).any()
    is_the_first = tip == _measured_limbs(fit)[0]
    return replace(
        situation,
        side_loaded_axes=int(side_loaded),
        has_payloads=bool(has_payloads),
        mass_columns=problem.mass_columns if masses_matter and is_the_first else None,
    )


def _is_rough(fit: Fit, arm: Situation) -> bool:
    """Whether any of the higher harmonics is in use."""
    return bool(fit.estimate.values[arm.layout.harmonics[:, 4:]].any())


def _has_something_to_tell(fit: Fit) -> bool:
    """Not if the geometry already fits to rounding, or has more unknowns than there are numbers."""
    is_exact = max(each.max() for each in fit.noise.levels) < 1.5 * LEAST_NOISE
    if is_exact and fit.noise.scatter < 1.5 * LEAST_NOISE:
        return False
    return observation_count(fit) >= fit.problem.layouts[_measured_limbs(fit)[0]].frames.size


def _size_of_what_is_left(fit: Fit) -> float:
    """In radians of a joint."""
    index = int(np.argmax([len(rows) for rows in fit.data]))
    rows = fit.data[index]
    distances, angles = rows.errors(fit.estimate.poses(index, rows), fit.estimate.own(index))
    of_angles = 0.2 * np.median(angles) if np.isfinite(angles).all() else 0.0
    return float(max(2 * np.median(distances) / fit.problem.robot.chain.length, of_angles, 1e-9))
