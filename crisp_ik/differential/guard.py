"""Steps among obstacles.

Walls steer a step, and are only estimates. The promise rests on this alone: a step is taken only if
the whole way of a brake from it is clear. Otherwise the arm brakes, along the way that was found
clear for the step before.
"""

from collections.abc import Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.collision.checker import CollisionChecker, pairs_for
from crisp_ik.differential.step import Step
from crisp_ik.engine.differential import entry
from crisp_ik.engine.differential.descent import MAX_WALLS
from crisp_ik.engine.differential.layout import BRAKING_STRIDES, LIMITED_BY, POSITION, WALL, Limit
from crisp_ik.errors import InputError

_BERTH = 0.004  # m beyond the checker's margin, at which the arm slides along


class Guard:
    def __init__(
        self, checker: CollisionChecker, names: Sequence[str], limits: Array, start: Array
    ) -> None:
        if not isinstance(checker, CollisionChecker):
            raise InputError("`checker` is a CollisionChecker itself, not one of its methods")
        self._pairs, self._others = pairs_for(checker, names)
        self._lower, self._upper = limits[:2]
        self._walls = np.zeros((MAX_WALLS, WALL))
        self.require_clear(start)

    def require_clear(self, joints: Array) -> None:
        pair = next(self._pairs.touching(joints, self._others), None)
        if pair is not None:
            first, second = self._pairs.names(pair)
            raise InputError(f"at the start, {first} touches {second}; move the arm clear first")

    def step(self, rig: Array, memory: Array, poses: Array, _walls: Array, row: Array) -> bool:
        """As `entry.step`."""
        before = memory.copy()
        joints = before[POSITION:][: len(self._lower)]
        count = self._pairs.walls(joints, self._others, _BERTH, self._walls)
        if not entry.step(rig, memory, poses, self._walls[:count].ravel(), row):
            return False
        stride = Step(row).joints - joints
        stop = joints + (1.0 + row[BRAKING_STRIDES]) * stride
        if ((stop < self._lower - 1e-12) | (stop > self._upper + 1e-12)).any():
            limit = Limit.JOINT_LIMIT
        elif stride.any() and self._pairs.first_touch(joints, stop, self._others) is not None:
            limit = Limit.OBSTACLE
        else:
            return True
        memory[:] = before
        entry.brake(rig, memory, poses, row)
        row[LIMITED_BY] = limit.value
        return True
