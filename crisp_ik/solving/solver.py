"""A packed model for one frame and link, and its queries on checked input."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.kinematics import packed as keys
from crisp_ik.kinematics.approach import DRIVES, approach_along, unknown_approach
from crisp_ik.kinematics.deflection import BACKLASH, FIRST_OFFSET
from crisp_ik.kinematics.predict import predict
from crisp_ik.solving.entry import follow_rows, solve_rows
from crisp_ik.solving.follow import COAST, LEAN, SETTLE, STEP
from crisp_ik.solving.goal import FIRST_JOINT, STATUS
from crisp_ik.solving.options import Options
from crisp_ik.solving.status import Status
from crisp_ik.solving.step import TURN

IsClear = Callable[[Array], bool]

_FEWEST_POSES_A_THREAD = 250
# Two solutions are distinct if some joint differs by this much.
_DISTINCT = 0.2
_PATH_POSTURES = 24


class Solver:
    """Each query returns result rows, as `solving.goal` lays them out."""

    def __init__(self, sections: keys.Sections) -> None:
        self._sections = sections
        self.packed = keys.pack(sections)
        self.lower, self.upper = np.asarray(sections[keys.LOWER]), np.asarray(sections[keys.UPPER])
        self.length = float(np.asarray(sections[keys.LENGTH]))
        self.dof = len(self.lower)
        self._starts = np.asarray(sections[keys.START_JOINTS])[:, : self.dof]
        limited = np.isfinite(self.upper - self.lower)
        self.middle = np.clip(np.zeros(self.dof), self.lower, self.upper)
        self.middle[limited] = (self.lower[limited] + self.upper[limited]) / 2

    def narrowed(self, lower: Array, upper: Array) -> "Solver":
        """The same solver inside tighter limits."""
        starts = np.array(self._sections[keys.START_JOINTS])
        starts[:, : self.dof] = np.clip(self._starts, lower, upper)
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
        starts = self._starts[: 128 + 8 * count]
        left = replace(options, time_limit=max(deadline - time.monotonic(), 1e-6))
        rows = np.vstack([first, self.many(pose.repeat(len(starts), axis=0), starts, left)])
        rows = rows[rows[:, STATUS] == Status.SOLVED.value]
        near = first[0, FIRST_JOINT:] if seed is None else seed[0]
        joints = rows[:, FIRST_JOINT:] = self._nearest_turn(rows[:, FIRST_JOINT:], near)
        kept: list[int] = []
        first[0, STATUS] = Status.IN_COLLISION.value
        for index in np.argsort(np.linalg.norm(joints - near, axis=1), kind="stable"):
            if (np.abs(joints[kept] - joints[index]).max(axis=1) < _DISTINCT).any():
                continue
            if is_clear is None or is_clear(joints[index]):
                kept.append(index)
            elif time.monotonic() > deadline:
                first[0, STATUS] = Status.TIMED_OUT.value
                break
            if len(kept) == count:
                break
        return rows[kept] if kept else first

    def path(
        self,
        poses: Array,
        seed: Array | None,
        options: Options,
        is_clear: IsClear | None,
        arriving_from: Array | None,
    ) -> tuple[Array, Array]:
        """Rows that stay on the first pose's branch, and the approach to each."""
        deadline, first = options.deadline(), self.distinct(poses[:1], seed, 1, options, is_clear)
        best, solved, approach = (
            first.repeat(len(poses), axis=0),
            0,
            np.zeros((len(poses), DRIVES * self.dof)),
        )
        # Stopping anywhere inside the tolerance would make the joint path rough, so go well past
        # it.
        precision = *options.goal, min(1.0, 1e-9 / options.position_tolerance), deadline
        for posture, style in (
            () if first[0, STATUS] else self._styles(first[0, FIRST_JOINT:], options)
        ):
            rows = first.repeat(len(poses), axis=0)
            reached = follow_rows(self.packed, poses, posture, style, approach, *precision, rows)
            reached = _first_collision(rows, reached, is_clear, deadline)
            if reached > solved or solved == 0:
                best, solved = rows, reached
            if solved == len(poses) or time.monotonic() > deadline:
                break
        if solved == len(poses) and (backlash := self._backlash).any():
            approach = approach_along(
                best[:, FIRST_JOINT:],
                first[0, FIRST_JOINT:] if arriving_from is None else arriving_from,
                backlash,
            )
            solved = follow_rows(
                self.packed, poses, self.middle, SETTLE, approach, *precision, best
            )
        if solved < len(poses):
            self._explain(poses, best, solved, options)
        return best, approach

    def settle(self, poses: Array, joints: Array, approach: Array, options: Options) -> Array:
        """Rows for a path whose joints are nearly right. Those inside the tolerance stay put."""
        rows = np.zeros((len(poses), FIRST_JOINT + self.dof))
        rows[:, FIRST_JOINT:] = np.clip(joints, self.lower, self.upper)
        solved = follow_rows(
            self.packed,
            poses,
            self.middle,
            SETTLE,
            approach,
            *options.goal,
            1.0,
            options.deadline(),
            rows,
        )
        if solved < len(poses):
            self._explain(poses, rows, solved, options)
        return rows

    def _styles(self, start: Array, options: Options) -> list[tuple[Array, int]]:
        """Ways to follow a path, best first. Leaning toward the start closes a closed loop."""
        plain = [(start, STEP), (start, COAST)]
        if self.dof <= (3 if options.position_only else 5 if options.free_axis else 6):
            return plain
        others = [(posture.copy(), LEAN) for posture in self._starts[:_PATH_POSTURES]]
        return [(start, LEAN), (self.middle, LEAN), *plain, *others]

    def _explain(self, poses: Array, rows: Array, failed: int, options: Options) -> None:
        """Tell a pose that no branch reaches from one that this branch does not."""
        if failed and rows[failed, STATUS] == Status.UNREACHABLE.value:
            alone = self.many(
                poses[failed : failed + 1], rows[failed - 1 : failed, FIRST_JOINT:], options
            )[0]
            if alone[STATUS]:
                rows[failed] = alone
            else:
                rows[failed, STATUS] = Status.BRANCH_FLIP.value
        rows[failed + 1 :, :FIRST_JOINT] = Status.NOT_ATTEMPTED.value, np.nan, np.nan
        rows[failed + 1 :, FIRST_JOINT:] = rows[max(failed - 1, 0), FIRST_JOINT:]

    def _nearest_turn(self, joints: Array, near: Array) -> Array:
        turned = joints - TURN * np.round((joints - near) / TURN)
        turned += TURN * (turned < self.lower) - TURN * (turned > self.upper)
        free = (self.upper - self.lower >= TURN) & ~np.asarray(self._sections[keys.PRISMATIC])
        return np.where(free, np.clip(turned, self.lower, self.upper), joints)

    @property
    def _backlash(self) -> Array:
        terms = self._sections.get(keys.TERMS)
        return (
            np.zeros(self.dof)
            if terms is None
            else np.asarray(terms)[:, BACKLASH:FIRST_OFFSET].ravel()
        )


def _first_collision(rows: Array, reached: int, is_clear: IsClear | None, deadline: float) -> int:
    for index in range(reached if is_clear else 0):
        late = time.monotonic() > deadline
        if late or (is_clear and not is_clear(rows[index, FIRST_JOINT:])):
            rows[index, STATUS] = (Status.TIMED_OUT if late else Status.IN_COLLISION).value
            return index
    return reached
