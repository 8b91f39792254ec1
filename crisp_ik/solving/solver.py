"""A packed model for one frame and link, and its queries on checked input."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.engine import packed as keys
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.engine.forward.deflection import BACKLASH, FIRST_OFFSET
from crisp_ik.engine.forward.predict import predict
from crisp_ik.engine.inverse.entry import solve_rows
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.solving.options import Options

IsClear = Callable[[Array], bool]

_FEWEST_POSES_A_THREAD = 250
# Two solutions are distinct if some joint differs by this much.
_DISTINCT = 0.2


class Solver:
    """Each query returns result rows, as `engine.inverse.goal` lays them out."""

    def __init__(self, sections: keys.Sections) -> None:
        self._sections = sections
        self.packed = keys.pack(sections)
        self.lower, self.upper = np.asarray(sections[keys.LOWER]), np.asarray(sections[keys.UPPER])
        self.length = float(np.asarray(sections[keys.LENGTH]))
        self.dof = len(self.lower)
        self.starts = np.asarray(sections[keys.START_JOINTS])[:, : self.dof]
        terms = np.asarray(sections.get(keys.TERMS, np.zeros((self.dof, FIRST_OFFSET))))
        self.backlash = terms[:, BACKLASH:FIRST_OFFSET].ravel()
        sliding = np.asarray(sections[keys.PRISMATIC])
        self._turns_freely = (self.upper - self.lower >= TURN) & ~sliding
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
        rows, deadline = np.empty((len(poses), FIRST_JOINT + self.dof)), options.deadline()
        starts = self.middle[None] if seeds is None else np.ascontiguousarray(seeds)

        def work(part: slice) -> None:
            own = starts if len(starts) == 1 else starts[part]
            solve_rows(
                self.packed,
                poses[part],
                own,
                seeds is not None,
                *options.goal,
                deadline,
                rows[part],
            )

        threads = min(threads or os.cpu_count() or 1, len(poses) // _FEWEST_POSES_A_THREAD)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, blocks(len(poses), -(-len(poses) // (8 * threads)))))
        else:
            work(slice(None))
        for index in np.flatnonzero(rows[:, STATUS] == Status.SOLVED.value) if is_clear else ():
            if (left := deadline - time.monotonic()) <= 0:
                rows[index, STATUS] = Status.TIMED_OUT.value
                continue
            seed = None if seeds is None else starts[index % len(starts)][None]
            rows[index] = self.distinct(
                poses[index][None], seed, 1, replace(options, time_limit=left), is_clear
            )[0]
        return rows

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
        starts = self.starts[: 128 + 8 * count]
        left = replace(options, time_limit=max(deadline - time.monotonic(), 1e-6))
        rows = np.vstack([first, self.many(pose.repeat(len(starts), axis=0), starts, left)])
        rows = rows[rows[:, STATUS] == Status.SOLVED.value]
        near = first[0, FIRST_JOINT:] if seed is None else seed[0]
        joints = rows[:, FIRST_JOINT:] = self._nearest_turn(rows[:, FIRST_JOINT:], near)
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

    def _nearest_turn(self, joints: Array, near: Array) -> Array:
        turned = joints - self._whole_turns(joints - near)
        turned += TURN * self._turns_freely * (1 * (turned < self.lower) - (turned > self.upper))
        return np.clip(turned, self.lower, self.upper)

    def _whole_turns(self, gaps: Array) -> Array:
        return TURN * np.round(gaps / TURN) * self._turns_freely
