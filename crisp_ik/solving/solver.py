"""A packed model for one frame and link, and its queries on checked input."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.engine import packed as keys
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.approach import DRIVES, unknown_approach
from crisp_ik.engine.forward.deflection import BACKLASH, FIRST_OFFSET
from crisp_ik.engine.forward.predict import predict
from crisp_ik.engine.inverse.entry import Asked, single_solver, solve_rows
from crisp_ik.engine.inverse.goal import DIRECTED, FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import Options

_FEWEST_POSES_A_THREAD = 250
# Two solutions are distinct if some joint differs by this much.
_DISTINCT = 0.2
# An answer with every joint this near to the seed is taken as the nearest.
_NEAR = 0.15
_SCATTERED_SEEDS, _CANDIDATES, _CLEAR_ATTEMPTS = 48, 8, 128
# Each round moves the candidates this share of the way to the seed, and solves them again.
_PULLS = (0.5, 0.5, 0.3, 0.3, 0.3, 0.15, 0.15, 0.15, 0.0)


class Solver:
    """Each query returns result rows, as `engine.inverse.goal` lays them out."""

    def __init__(self, sections: keys.Sections) -> None:
        self._sections = sections
        self.packed = Packed(sections)
        self.solve_one = single_solver(self.packed)
        self.lower, self.upper = np.asarray(sections[keys.LOWER]), np.asarray(sections[keys.UPPER])
        self.length = float(np.asarray(sections[keys.LENGTH]))
        self.dof = len(self.lower)
        self.starts = np.asarray(sections[keys.START_JOINTS])[:, : self.dof].copy()
        terms = np.asarray(sections.get(keys.TERMS, np.zeros((self.packed.axes, FIRST_OFFSET))))
        drives = np.abs(self.packed.approach(np.eye(DRIVES * self.dof), DRIVES * self.dof))
        self.backlash = drives @ np.abs(terms[:, BACKLASH:FIRST_OFFSET].ravel())
        self._turns_freely = (self.upper - self.lower >= TURN) & np.asarray(sections[keys.PERIODIC])
        limited = np.isfinite(self.upper - self.lower)
        self.middle = np.clip(np.zeros(self.dof), self.lower, self.upper)
        self.middle[limited] = (self.lower[limited] + self.upper[limited]) / 2

    def narrowed(self, lower: Array, upper: Array) -> "Solver":
        """The same solver inside tighter limits."""
        starts = np.array(self._sections[keys.START_JOINTS])
        starts[:, : self.dof] = np.clip(self.starts, lower, upper)
        return Solver(
            self._sections | {keys.LOWER: lower, keys.UPPER: upper, keys.START_JOINTS: starts}
        )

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
        deadline, starts = options.deadline(), self.middle[None] if seeds is None else seeds

        def work(part: slice) -> Array:
            own = starts if len(starts) == 1 else starts[part]
            return solve_rows(
                self.packed, poses[part], own, seeds is not None, options.goal, deadline
            )

        threads = min(threads or os.cpu_count() or 1, len(poses) // _FEWEST_POSES_A_THREAD)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                parts = blocks(len(poses), -(-len(poses) // (8 * threads)))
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
        return rows

    def first_clear(
        self, pose: Array, row: Array, asked: Asked, deadline: float, is_clear: IsClear
    ) -> Array:
        """For a pose (7,) whose solved row `is_clear` has vetoed: a row it accepts, or a failure.

        Seeds spread out from the vetoed joints, so a near answer tends to come first.
        """
        other, row[STATUS] = np.empty_like(row), Status.IN_COLLISION.value
        for seed in chain(row[FIRST_JOINT:] + self._scatter, self.starts[:_CLEAR_ATTEMPTS]):
            if (left := deadline - time.monotonic()) <= 0:
                row[STATUS] = Status.TIMED_OUT.value
                break
            answered = self.solve_one(
                pose, False, seed, True, asked[0] % DIRECTED, *asked[1:], left, other
            )
            if answered and not other[STATUS] and is_clear(other[FIRST_JOINT:]):
                return other
        return row

    @cached_property
    def _scatter(self) -> Array:
        directions = np.random.default_rng(0).normal(size=(_SCATTERED_SEEDS // 4, self.dof))
        return directions * np.linspace(0.5, 1.5, len(directions))[:, None]

    def first_of_path(
        self,
        pose: Array,
        seed: Array | None,
        options: Options,
        is_clear: IsClear | None,
        count: int,
    ) -> Array:
        """Up to `count` rows to start a path from, nearest first; or a failure."""
        rows = self.many(pose, None, options) if seed is None else self.nearest(pose, seed, options)
        if rows[0, STATUS] or (count == 1 and is_clear is None):
            return rows
        return self.distinct(
            pose, rows[:, FIRST_JOINT:], count, replace(options, directed=False), is_clear
        )

    def distinct(
        self,
        pose: Array,
        seed: Array | None,
        count: int,
        options: Options,
        is_clear: IsClear | None,
    ) -> Array:
        """Up to `count` solutions of a pose (1, 7), nearest to the seed first; or a failure."""
        deadline, first = options.deadline(), self.many(pose, seed, options)
        if first[0, STATUS] or (
            count == 1 and (is_clear is None or is_clear(first[0, FIRST_JOINT:]))
        ):
            return first
        near = self._inside(first[0, FIRST_JOINT:] if seed is None else seed[0])
        found = self._solved_from(pose, self.starts[: 128 + 8 * count], options, deadline)
        # Each is solved again from its turn nearest to the seed, and so passes the gate there.
        turned = self._nearest_turn(found[:, FIRST_JOINT:], near)
        rows = np.vstack([first, self._solved_from(pose, turned, options, deadline)])
        joints = rows[:, FIRST_JOINT:]
        kept: list[int] = []
        first[0, STATUS] = Status.IN_COLLISION.value
        for index in np.argsort(np.linalg.norm(joints - near, axis=1), kind="stable"):
            gaps = joints[kept] - joints[index]
            if (np.abs(gaps - self._whole_turns(gaps)).max(axis=1) < _DISTINCT).any():
                continue
            if is_clear is None or is_clear(joints[index]):
                kept.append(index)
            elif time.monotonic() > deadline:
                first[0, STATUS] = Status.TIMED_OUT.value
                break
            if len(kept) == count:
                break
        return rows[kept] if kept else first

    def nearest(self, pose: Array, seed: Array, options: Options) -> Array:
        """The result row, (1, n), of the solution of a pose that is least far from `seed`.

        Near a singularity or a limit the descent from the seed can slide a long way, or give up
        and restart on another branch. So a far answer is compared with those from seeds all
        round, and on a redundant arm the best of them are drawn in along the spare motion.
        """
        deadline, best = options.deadline(), self.many(pose, seed, options)
        near = self._inside(seed[0])
        if best[0, STATUS] or np.abs(best[0, FIRST_JOINT:] - near).max() < _NEAR:
            return best
        scatter = np.random.default_rng(0).normal(size=(_SCATTERED_SEEDS, self.dof))
        seeds = near + scatter * np.geomspace(0.03, 1.0, _SCATTERED_SEEDS)[:, None]
        seeds = np.vstack([seeds, self._nearest_turn(self.starts[:_SCATTERED_SEEDS], near)])
        for share in _PULLS:
            rows = np.vstack([best, self._solved_from(pose, seeds, options, deadline)])
            distances = np.linalg.norm(rows[:, FIRST_JOINT:] - near, axis=1)
            best = rows[np.argsort(distances, kind="stable")[:_CANDIDATES]]
            seeds = best[:, FIRST_JOINT:] + share * (near - best[:, FIRST_JOINT:])
        return best[:1]

    def _solved_from(self, pose: Array, seeds: Array, options: Options, deadline: float) -> Array:
        """The rows that are solutions of one pose, from each of many seeds."""
        poses = pose.repeat(len(seeds), axis=0)
        asked = replace(options, directed=False).goal  # The arm does not come from these seeds.
        rows = solve_rows(self.packed, poses, seeds, True, asked, deadline)
        return rows[rows[:, STATUS] == Status.SOLVED.value]

    def _inside(self, joints: Array) -> Array:
        return np.clip(joints, self.lower, self.upper)

    def _nearest_turn(self, joints: Array, near: Array) -> Array:
        turned = joints - self._whole_turns(joints - near)
        turned += TURN * self._turns_freely * (1 * (turned < self.lower) - (turned > self.upper))
        return self._inside(turned)

    def _whole_turns(self, gaps: Array) -> Array:
        return TURN * np.round(gaps / TURN) * self._turns_freely
