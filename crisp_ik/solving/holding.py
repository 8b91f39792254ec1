"""The branches of a redundant arm while one of its joints is held.

The other six joints are an arm of their own, which may well have a closed form: the Panda's have,
with its last joint held.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.poses import rigid
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import Options
from crisp_ik.solving.solver import Solver


def without_joint(chain: Chain, joint: int, position: float) -> Chain:
    """The chain in which that joint is fixed at a position."""
    if chain.prismatic[joint]:
        motion = rigid([0, 0, position])
    else:
        motion = rigid([0, 0, 0], Rotation.from_rotvec([0, 0, position]))
    frames = np.delete(chain.frames, joint, axis=0)
    frames[joint] = chain.frames[joint] @ motion @ chain.frames[joint + 1]
    return Chain(frames, np.delete(chain.prismatic, joint))


class Holding:
    """Answers `distinct` as a `Solver` does.

    Args:
        others: The solver of the other joints' geometry.
        joint: The number of the one that is held.
        position: Where.
        whole: For a trained model: its own solver, with that joint's range shrunk to nothing.
    """

    def __init__(self, others: Solver, joint: int, position: float, whole: Solver | None) -> None:
        self._others, self._joint, self._position, self._whole = others, joint, position, whole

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
            return is_clear is None or is_clear(np.insert(others, self._joint, self._position))

        seed_of_others = None if seed is None else np.delete(seed, self._joint, axis=1)
        veto = None if is_clear is None else is_whole_arm_clear
        rows, complete = self._others.distinct(pose, seed_of_others, count, options, veto, windings)
        rows = np.insert(rows, FIRST_JOINT + self._joint, self._position, axis=1)
        if self._whole is None or rows[0, STATUS]:
            return rows, complete
        # The geometry's branches lack the model's other terms, so each is solved again.
        starts = rows[:, FIRST_JOINT:]
        rows = self._whole.many(pose.repeat(len(starts), axis=0), starts, options, 1, is_clear)
        solved = rows[rows[:, STATUS] == 0]
        if not len(solved):
            return rows[:1], False
        firsts = np.unique(solved[:, FIRST_JOINT:].round(3), axis=0, return_index=True)[1]
        return solved[np.sort(firsts)], False
