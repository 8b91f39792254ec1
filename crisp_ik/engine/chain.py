"""The geometry of a serial chain, reduced to what forward kinematics needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.engine.checks import shaped
from crisp_ik.engine.forward.placing import AXIS, ORIGIN, PLACED, place_chain
from crisp_ik.engine.jit import IN_1D, IN_2D, OUT_2D, OUT_3D, address, entry_point
from crisp_ik.engine.rigid import write_transform
from crisp_ik.poses import cross_matrices, from_columns, to_columns


@dataclass(frozen=True, eq=False)
class Chain:
    """The end pose is frames[0] Z(q[0]) frames[1] ... Z(q[-1]) frames[-1].

    Z turns about, or slides along, the z axis. Fixed joints and other axes are folded into the
    frames. Where mimic joints tie axes together, `coupling` has a row for each axis: the number of
    the free joint that drives it, a multiplier and an offset. Otherwise it has no rows.
    """

    frames: Array
    prismatic: Array
    coupling: Array = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def axes(self) -> int:
        return len(self.prismatic)

    @property
    def dof(self) -> int:
        return int(self.coupling[:, 0].max()) + 1 if len(self.coupling) else self.axes

    @cached_property
    def gearing(self) -> Array:
        """How far each axis moves for a unit of each joint: (axes, dof)."""
        if not len(self.coupling):
            return np.eye(self.axes)
        return np.eye(self.dof)[self.coupling[:, 0].astype(int)] * self.coupling[:, 1:2]

    @property
    def periodic(self) -> Array:
        """For each joint, whether a whole turn of it leaves every axis as it was."""
        slides = (self.gearing != 0) & self.prismatic[:, None]
        ends_between_turns = self.gearing != np.rint(self.gearing)
        return ~(slides | ends_between_turns).any(axis=0)

    def axis_positions(self, joints: Array) -> Array:
        """Of each axis, (n, axes), for configurations (n, dof)."""
        return joints @ self.gearing.T + self.coupling[:, 2] if len(self.coupling) else joints

    @cached_property
    def length(self) -> float:
        """Summed length of the moving links in metres, as a scale for this arm."""
        return max(float(np.linalg.norm(self.frames[1:, :3, 3], axis=1).sum()), 0.1)

    def forward(self, joints: Array) -> Array:
        """End poses (n, 4, 4) of configurations (n, dof)."""
        return np.concatenate([self._place(joints[rows])[0] for rows in blocks(len(joints))])

    def jacobian(self, joints: Array) -> Array:
        """Velocity of the end, then angular velocity, per joint velocity: (n, 6, dof)."""
        ends, placed = self._place(joints)
        axes = placed[..., AXIS : AXIS + 3]
        origins = placed[..., ORIGIN : ORIGIN + 3]
        levers = ends[:, None, :3, 3] - origins
        swings = (cross_matrices(axes) @ levers[..., None])[..., 0]
        sliding = self.prismatic[:, None]
        linear = np.where(sliding, axes, swings)
        angular = np.where(sliding, 0.0, axes)
        by_axis = np.concatenate([linear, angular], axis=2).transpose(0, 2, 1)
        return by_axis @ self.gearing

    def origins(self, joints: Array) -> Array:
        """The position of each axis, then of the end: (n, axes + 1, 3)."""
        ends, placed = self._place(joints)
        return np.hstack([placed[..., ORIGIN : ORIGIN + 3], ends[:, None, :3, 3]])

    def extended(self, tool: Array) -> "Chain":
        """The chain that ends at `tool`, a 4x4 pose relative to this chain's end."""
        return replace(self, frames=np.concatenate([self.frames[:-1], self.frames[-1:] @ tool]))

    def _place(self, joints: Array) -> tuple[Array, Array]:
        joints = shaped(joints, (None, self.dof), "joints")
        joints = shaped(self.axis_positions(joints), (None, self.axes), "the chain's coupling")
        matrices = shaped(self.frames, (self.axes + 1, 4, 4), "the chain's frames")
        frames = to_columns(matrices).ravel()
        prismatic = shaped(self.prismatic, (self.axes,), "the chain's joint types")
        ends = np.empty((len(joints), 12))
        placed = np.empty((len(joints), self.axes, PLACED))
        _place_rows(frames, prismatic, joints, ends, placed)
        return from_columns(ends), placed


@entry_point(IN_1D, IN_1D, IN_2D, OUT_2D, OUT_3D)
def _place_rows(frames: Array, prismatic: Array, joints: Array, ends: Array, placed: Array) -> None:
    dof = joints.shape[1]
    for row in range(len(joints)):
        record = address(placed, row * dof * PLACED)
        write_transform(ends[row], 0, place_chain(dof, frames, prismatic, joints[row], record))
