"""A packed model for one frame and link, and its queries on checked input."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import chain, product

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.engine import packed as keys
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.approach import DRIVES, unknown_approach
from crisp_ik.engine.forward.deflection import BACKLASH, FIRST_OFFSET
from crisp_ik.engine.forward.predict import Predictor, predict, single_predictor
from crisp_ik.engine.inverse.branches import MOST_FOUND, branch_solver
from crisp_ik.engine.inverse.entry import Asked, follow_rows, single_solver, solve_rows
from crisp_ik.engine.inverse.follow import SETTLE
from crisp_ik.engine.inverse.goal import DIRECTED, FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.limits import MAX_WINDINGS, require_at_most
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import Options

_FEWEST_POSES_A_THREAD = 250  # Fewer would not pay for starting it.
_PARTS_A_THREAD = 8  # Some poses take far longer than others, so the work is dealt out in parts.
# An answer with every joint this near to the seed is taken as the nearest.
_NEAR = 0.15
# One that is further than this may have slid along a singularity.
_SLID = 0.005
_SCATTERED_SEEDS = 48  # round the seed, when its own answer is far
_CANDIDATES = 8  # of their answers, which are drawn toward the seed
_CLEAR_ATTEMPTS = 128  # restarts before a pose counts as in collision
# Each round moves the candidates this share of the way to the seed, and solves them again.
_PULLS = (0.5, 0.5, 0.3, 0.3, 0.3, 0.15, 0.15, 0.15, 0.0)


class Solver:
    """Each query returns result rows, as `engine.inverse.goal` lays them out."""

    def __init__(self, sections: keys.Sections) -> None:
        self.packed = Packed(sections)
        self.length = float(np.asarray(sections[keys.LENGTH]))
        self.dof = self.packed.dof
        self.starts = np.asarray(sections[keys.START_JOINTS])[:, : self.dof].copy()
        terms = np.asarray(sections.get(keys.TERMS, np.zeros((self.packed.axes, FIRST_OFFSET))))
        drives = np.abs(self.packed.approach(np.eye(DRIVES * self.dof), DRIVES * self.dof))
        self.backlash = drives @ np.abs(terms[:, BACKLASH:FIRST_OFFSET].ravel())
        self._is_periodic = np.asarray(sections[keys.PERIODIC])
        self._take_limits(np.asarray(sections[keys.LOWER]), np.asarray(sections[keys.UPPER]))

    @cached_property
    def predict_one(self) -> Predictor:
        return single_predictor(self.packed)

    @cached_property
    def solve_one(self) -> Callable[..., bool]:
        return single_solver(self.packed)

    @cached_property
    def solve_all(self) -> Callable[..., int]:
        return branch_solver(self.packed)

    def narrowed(self, lower: Array, upper: Array) -> "Solver":
        """The same solver inside tighter limits."""
        narrowed = self._with_packed(self.packed.with_limits(lower, upper))
        narrowed.starts = np.clip(self.starts, lower, upper)
        narrowed._take_limits(lower, upper)
        return narrowed

    def under(self, loads: Array, deviations: Array) -> "Solver":
        """The same solver under other loads."""
        return self._with_packed(self.packed.with_loads(loads, deviations))

    def _with_packed(self, packed: Packed) -> "Solver":
        other = Solver.__new__(Solver)
        fields = vars(other)
        fields.update(vars(self), packed=packed)
        for bound_to_the_array in ("predict_one", "solve_one", "solve_all"):
            fields.pop(bound_to_the_array, None)
        return other

    def _take_limits(self, lower: Array, upper: Array) -> None:
        self.lower = lower
        self.upper = upper
        self._turns_freely = (upper - lower >= TURN) & self._is_periodic
        limited = np.isfinite(upper - lower)
        self.middle = np.clip(np.zeros(self.dof), lower, upper)
        self.middle[limited] = (lower[limited] + upper[limited]) / 2

    def forward(self, joints: Array) -> Array:
        """4x4 poses by the geometry and any hybrid correction."""
        return predict(self.packed, joints, unknown_approach(joints))

    def many(
        self,
        poses: Array,
        seeds: Array | None,
        options: Options,
        threads: int | None = 1,
        is_clear: IsClear | None = None,
    ) -> Array:
        """Each pose on its own, from one seed or a seed each."""
        deadline = options.deadline()
        starts = self.middle[None] if seeds is None else seeds

        def work(part: slice) -> Array:
            own = starts if len(starts) == 1 else starts[part]
            return solve_rows(
                self.packed, poses[part], own, seeds is not None, options.goal, deadline
            )

        threads = min(threads or os.cpu_count() or 1, len(poses) // _FEWEST_POSES_A_THREAD)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                parts = blocks(len(poses), math.ceil(len(poses) / (_PARTS_A_THREAD * threads)))
                rows = np.concatenate(list(pool.map(work, parts)))
        else:
            rows = work(slice(None))
        if is_clear is not None:
            for index in np.flatnonzero(rows[:, STATUS] == Status.SOLVED.value):
                row = rows[index]
                if len(rows) > 1 and time.monotonic() > deadline:
                    row[STATUS] = Status.TIMED_OUT.value
                elif not is_clear(row[FIRST_JOINT:]):
                    row[:] = self.first_clear(poses[index], row, options.goal, deadline, is_clear)
        if options.max_step < math.inf:
            self._bound_steps(poses, starts, options, is_clear, rows)
        return rows

    def _bound_steps(
        self,
        poses: Array,
        seeds: Array,
        options: Options,
        is_clear: IsClear | None,
        rows: Array,
    ) -> None:
        """Replace each answer that is too far from its seed by a nearer one, or refuse it."""
        seeds = np.broadcast_to(seeds, (len(rows), self.dof))
        most = options.max_step
        is_solved = rows[:, STATUS] == Status.SOLVED.value
        steps = np.abs(rows[:, FIRST_JOINT:] - seeds).max(axis=1)
        unbounded = replace(options, max_step=math.inf)
        for index in np.flatnonzero(is_solved & (steps > most)):
            rows[index, STATUS] = Status.TOO_FAR.value
            bounded = self.around(seeds[index], most)
            if bounded is None:
                continue
            nearer = bounded.many(poses[index, None], seeds[index, None], unbounded, 1, is_clear)[0]
            if not nearer[STATUS]:
                rows[index] = nearer

    def around(self, joints: Array, most: float) -> "Solver | None":
        """The solver for answers with no joint further than `most` from these, if any can be."""
        # A hair inside, since the sum rounds.
        lower = np.maximum(self.lower, joints - most * (1 - 1e-9))
        upper = np.minimum(self.upper, joints + most * (1 - 1e-9))
        return self.narrowed(lower, upper) if (lower <= upper).all() else None

    def first_clear(
        self, pose: Array, row: Array, asked: Asked, deadline: float, is_clear: IsClear
    ) -> Array:
        """For a pose (7,) whose solved row `is_clear` has vetoed: a row it accepts, or a failure.

        Seeds spread out from the vetoed joints, so a near answer tends to come first.
        """
        other = np.empty_like(row)
        row[STATUS] = Status.IN_COLLISION.value
        for seed in chain(row[FIRST_JOINT:] + self._escapes, self.starts[:_CLEAR_ATTEMPTS]):
            left = deadline - time.monotonic()
            if left <= 0:
                row[STATUS] = Status.TIMED_OUT.value
                break
            answered = self.solve_one(
                pose, False, seed, True, asked[0] % DIRECTED, *asked[1:], left, other
            )
            if answered and not other[STATUS] and is_clear(other[FIRST_JOINT:]):
                return other
        return row

    @cached_property
    def _escapes(self) -> Array:
        """Offsets from vetoed joints, large enough that a descent does not come straight back."""
        directions = np.random.default_rng(0).normal(size=(_SCATTERED_SEEDS // 4, self.dof))
        return directions * np.linspace(0.5, 1.5, len(directions))[:, None]

    def first_of_path(
        self, pose: Array, seed: Array | None, options: Options, is_clear: IsClear | None
    ) -> Array:
        """The row to start a path from: the nearest solution that is clear, or a failure."""
        rows = self.many(pose, None, options) if seed is None else self.nearest(pose, seed, options)
        if rows[0, STATUS] or is_clear is None or is_clear(rows[0, FIRST_JOINT:]):
            return rows[0]
        undirected = replace(options, directed=False)
        clear_rows, _ = self.distinct(pose, rows[:, FIRST_JOINT:], 1, undirected, is_clear)
        return clear_rows[0]

    def distinct(
        self,
        pose: Array,
        seed: Array | None,
        count: int,
        options: Options,
        is_clear: IsClear | None,
        windings: bool = False,
    ) -> tuple[Array, bool]:
        """Up to `count` solutions of a pose (1, 7), nearest to the seed first; or a failure.

        Also returns whether those are all that there are.
        """
        sifted = is_clear is not None or windings or options.max_step < math.inf
        rows = np.empty((MOST_FOUND if sifted else min(count, MOST_FOUND), FIRST_JOINT + self.dof))
        near = self.middle if seed is None else seed[0]
        solve_all = self.solve_all
        deadline = options.deadline()
        code = solve_all(
            np.ascontiguousarray(pose[0]),
            False,
            np.ascontiguousarray(near),
            seed is not None,
            *options.goal,
            options.time_limit,
            rows,
        )
        found, is_complete = divmod(code, 2)
        rows = rows[:found]
        if rows[0, STATUS] or not sifted:
            return rows, bool(is_complete)
        if windings:
            rows = self._wound(pose, rows, near, options)

        failure = rows[:1].copy()
        failure[0, STATUS] = Status.TOO_FAR.value
        kept: list[int] = []
        steps = np.abs(rows[:, FIRST_JOINT:] - near).max(axis=1)
        for index in np.flatnonzero(steps <= options.max_step).tolist():
            if len(kept) == count:
                return rows[kept], False
            if is_clear is None or is_clear(rows[index, FIRST_JOINT:]):
                kept.append(index)
            elif time.monotonic() > deadline:
                failure[0, STATUS] = Status.TIMED_OUT.value
                is_complete = False
                break
            else:
                failure[0, STATUS] = Status.IN_COLLISION.value
        return rows[kept] if kept else failure, bool(is_complete)

    def windings(self, joints: Array) -> Array:
        """These joints with every choice of whole turns that is inside the limits: (n, dof).

        A joint without limits has no others, since all of its turns are alike.
        """
        turning = self._turns_freely & np.isfinite(self.upper - self.lower)
        choices = [np.array([angle]) for angle in joints]
        for joint in np.flatnonzero(turning):
            fewest = np.ceil((self.lower[joint] - joints[joint]) / TURN)
            most = np.floor((self.upper[joint] - joints[joint]) / TURN)
            choices[joint] = joints[joint] + TURN * np.arange(fewest, most + 1)
        require_at_most(math.prod(map(len, choices)), MAX_WINDINGS, "windings of one solution")
        return np.array(list(product(*choices)))

    def _wound(self, pose: Array, rows: Array, near: Array, options: Options) -> Array:
        """Each is solved again from its own joints, and so passes the gate there."""
        seeds = np.vstack([self.windings(row[FIRST_JOINT:]) for row in rows])
        wound = self.solved_from(pose, seeds, options, math.inf)
        distances = np.linalg.norm(wound[:, FIRST_JOINT:] - near, axis=1)
        return wound[np.argsort(distances, kind="stable")]

    def nearest(self, pose: Array, seed: Array, options: Options) -> Array:
        """The result row, (1, n), of the solution of a pose that is least far from `seed`.

        Near a singularity or a limit the descent from the seed can slide a long way, or give up
        and restart on another branch. So a far answer is compared with those from seeds all
        round, and on a redundant arm the best of them are drawn in along the spare motion.
        """
        deadline = options.deadline()
        best = self.many(pose, seed, options)
        near = self._inside(seed[0])
        if best[0, STATUS]:
            return best
        slid = np.abs(best[0, FIRST_JOINT:] - near).max() > _SLID
        stay = self._polished(pose, near, options) if slid else None
        if stay is not None:
            best = min(best, stay, key=lambda rows: np.linalg.norm(rows[0, FIRST_JOINT:] - near))
        if np.abs(best[0, FIRST_JOINT:] - near).max() < _NEAR:
            return best
        seeds = self.scattered(near)
        for share in _PULLS:
            rows = np.vstack([best, self.solved_from(pose, seeds, options, deadline)])
            distances = np.linalg.norm(rows[:, FIRST_JOINT:] - near, axis=1)
            best = rows[np.argsort(distances, kind="stable")[:_CANDIDATES]]
            seeds = best[:, FIRST_JOINT:] + share * (near - best[:, FIRST_JOINT:])
        return best[:1]

    def _polished(self, pose: Array, joints: Array, options: Options) -> Array | None:
        """The solved row, if any, that the whole model leads to from nearly right joints.

        A usual descent leaves the kernel out at first, and near a singularity slides off to allow
        for that.
        """
        guess = joints[None]
        asked = replace(options, directed=False).goal
        rows, solved = follow_rows(
            self.packed, pose, guess, joints, SETTLE, unknown_approach(guess), asked, 1.0, math.inf
        )
        return rows if solved else None

    def scattered(self, near: Array) -> Array:
        """Seeds all round some joints, from close by to anywhere."""
        scatter = np.random.default_rng(0).normal(size=(_SCATTERED_SEEDS, self.dof))
        seeds = near + scatter * np.geomspace(0.03, 1.0, _SCATTERED_SEEDS)[:, None]
        return np.vstack([seeds, self._nearest_turn(self.starts[:_SCATTERED_SEEDS], near)])

    def solved_from(self, pose: Array, seeds: Array, options: Options, deadline: float) -> Array:
        """The rows that are solutions of one pose, from each of many seeds."""
        poses = pose.repeat(len(seeds), axis=0)
        asked = replace(options, directed=False).goal  # The arm does not come from these seeds.
        rows = solve_rows(self.packed, poses, seeds, True, asked, deadline)
        return rows[rows[:, STATUS] == Status.SOLVED.value]

    def _inside(self, joints: Array) -> Array:
        return np.clip(joints, self.lower, self.upper)

    def _nearest_turn(self, joints: Array, near: Array) -> Array:
        turn = np.where(self._turns_freely, TURN, 0.0)
        turned = joints - turn * np.round((joints - near) / TURN)
        turned = np.where(turned < self.lower, turned + turn, turned)
        turned = np.where(turned > self.upper, turned - turn, turned)
        return self._inside(turned)
