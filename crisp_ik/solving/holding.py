"""The branches of a redundant arm while one of its joints is held.

The other six joints are an arm of their own, which may well have a closed form: the Panda's have,
with its last joint held.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.last_joint import turn_back
from crisp_ik.poses import to_columns, to_matrices, to_poses
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import Options
from crisp_ik.solving.solver import Solver


def joint_motion(chain: Chain, joint: int, position: float) -> Array:
    motion = np.eye(4)
    if chain.prismatic[joint]:
        motion[2, 3] = position
    else:
        cosine, sine = math.cos(position), math.sin(position)
        motion[:2, :2] = [[cosine, -sine], [sine, cosine]]
    return motion


def without_joint(chain: Chain, joint: int, position: float) -> Chain:
    """The chain in which that joint is fixed at a position."""
    frames = np.delete(chain.frames, joint, axis=0)
    motion = joint_motion(chain, joint, position)
    frames[joint] = chain.frames[joint] @ motion @ chain.frames[joint + 1]
    return Chain(frames, np.delete(chain.prismatic, joint))


class LastJoint:
    """The quickest way to the branches of a URDF whose last joint is held.

    That joint only turns the link, so one solver of the others serves for all of its angles.
    """

    def __init__(self, others_at_zero: Solver, link_in_joint: Array) -> None:
        self._others = others_at_zero
        self._link_in_joint = to_columns(link_in_joint)
        self._turn_back = turn_back.compiled

    def solve_all(
        self, angle: float, pose: Array, is_matrix: bool, seed: Array, *arguments: Any
    ) -> int:
        """As `Solver.solve_all`, with the joint at `angle`."""
        *asked, rows = arguments
        target = np.empty(7)
        if not self._turn_back(self._link_in_joint, pose, is_matrix, angle, target):
            return 0
        if not math.isfinite(seed[-1]):
            return 0
        of_others = np.empty((len(rows), FIRST_JOINT + self._others.dof))
        code = self._others.solve_all(target, False, seed[:-1], *asked, of_others)
        rows[:, :-1] = of_others
        rows[:, -1] = angle
        return code


@dataclass(frozen=True)
class Holding:
    """Answers `distinct` as a `Solver` does.

    Attributes:
        others: The solver of the other joints' geometry.
        joint: The number of the one that is held.
        position: Where.
        whole: For a trained model: its own solver, with that joint's range shrunk to nothing.
        back_to_zero: If `others` has the last joint at zero: the link's 4x4 motion to there.
    """

    others: Solver
    joint: int
    position: float
    whole: Solver | None
    back_to_zero: Array | None = None

    def distinct(
        self,
        pose: Array,
        seed: Array | None,
        count: int,
        options: Options,
        is_clear: IsClear | None,
        windings: bool = False,
    ) -> tuple[Array, bool]:
        def is_whole_arm_clear(others: Array) -> bool:
            return is_clear is None or is_clear(np.insert(others, self.joint, self.position))

        target = pose
        if self.back_to_zero is not None:
            target = to_poses(to_matrices(pose) @ self.back_to_zero)
        start = None if seed is None else np.delete(seed, self.joint, axis=1)
        veto = None if is_clear is None else is_whole_arm_clear
        rows, complete = self.others.distinct(target, start, count, options, veto, windings)
        rows = np.insert(rows, FIRST_JOINT + self.joint, self.position, axis=1)
        if self.whole is None or rows[0, STATUS]:
            return rows, complete
        # The geometry's branches lack the model's other terms, so each is solved again.
        starts = rows[:, FIRST_JOINT:]
        rows = self.whole.many(pose.repeat(len(starts), axis=0), starts, options, 1, is_clear)
        solved = rows[rows[:, STATUS] == 0]
        if not len(solved):
            return rows[:1], False
        firsts = np.unique(solved[:, FIRST_JOINT:].round(3), axis=0, return_index=True)[1]
        return solved[np.sort(firsts)], False
