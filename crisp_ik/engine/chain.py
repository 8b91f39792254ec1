"""The geometry of a serial chain, reduced to what forward kinematics needs."""

from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.engine.checks import shaped
from crisp_ik.engine.forward.placing import AXIS, ORIGIN, PLACED, place_chain
from crisp_ik.engine.jit import IN_1D, IN_2D, OUT_2D, OUT_3D, address, entry_point
from crisp_ik.engine.rigid import write_transform
from crisp_ik.poses import from_columns, to_columns


@dataclass(frozen=True, eq=False)
class Chain:
    """The end pose is frames[0] Z(q[0]) frames[1] ... Z(q[-1]) frames[-1].

    Z turns about, or slides along, the z axis. Fixed joints and other axes are folded into the
    frames.
    """

    frames: Array
    prismatic: Array

    @property
    def dof(self) -> int:
        return len(self.prismatic)

    @property
    def length(self) -> float:
        """Summed length of the moving links in metres, as a scale for this arm."""
        return max(float(np.linalg.norm(self.frames[1:, :3, 3], axis=1).sum()), 0.1)

    def forward(self, joints: Array) -> Array:
        """End poses (n, 4, 4) of configurations (n, dof)."""
        return np.concatenate([self._place(joints[rows])[0] for rows in blocks(len(joints))])

    def jacobian(self, joints: Array) -> Array:
        """Velocity of the end, then angular velocity, per joint velocity: (n, 6, dof)."""
        ends, placed = self._place(joints)
        axes, origins = placed[..., AXIS : AXIS + 3], placed[..., ORIGIN : ORIGIN + 3]
        sliding = self.prismatic[:, None]
        linear = np.where(sliding, axes, np.cross(axes, ends[:, None, :3, 3] - origins))
        return np.concatenate([linear, axes * ~sliding], axis=2).transpose(0, 2, 1)

    def extended(self, tool: Array) -> "Chain":
        """The chain that ends at `tool`, a 4x4 pose relative to this chain's end."""
        return Chain(np.concatenate([self.frames[:-1], self.frames[-1:] @ tool]), self.prismatic)

    def _place(self, joints: Array) -> tuple[Array, Array]:
        joints = shaped(joints, (None, self.dof), "joints")
        frames = to_columns(shaped(self.frames, (self.dof + 1, 4, 4), "the chain's frames")).ravel()
        prismatic = shaped(self.prismatic, (self.dof,), "the chain's joint types")
        ends, placed = np.empty((len(joints), 12)), np.empty((len(joints), self.dof, PLACED))
        _place_rows(frames, prismatic, joints, ends, placed)
        return from_columns(ends), placed


@entry_point(IN_1D, IN_1D, IN_2D, OUT_2D, OUT_3D)
def _place_rows(frames: Array, prismatic: Array, joints: Array, ends: Array, placed: Array) -> None:
    dof = joints.shape[1]
    for row in range(len(joints)):
        record = address(placed, row * dof * PLACED)
        write_transform(ends[row], 0, place_chain(dof, frames, prismatic, joints[row], record))
