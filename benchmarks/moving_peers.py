"""mink and pink, behind one interface, and held to the same limits as `DifferentialIK`."""

import re
from typing import Any, NamedTuple

import numpy as np

from benchmarks.hand_paths import ACCELERATION, PERIOD, Rig
from crisp_ik.arrays import Array

_MUJOCO = '<mujoco><compiler fusestatic="false" boundmass="0.1" boundinertia="0.01"/></mujoco>'


class Gains(NamedTuple):
    gain: float
    orientation_cost: float
    lm_damping: float


GRID = [
    Gains(gain, orientation_cost, lm_damping)
    for gain in (1.0, 0.6, 0.3, 0.15)
    for orientation_cost in (0.03, 0.2)
    for lm_damping in (1.0, 30.0)
]


class SameLimits:
    """A limit for either library: position with room to brake, velocity and acceleration."""

    def __init__(self, rig: Rig, order: list[int], size: int) -> None:
        self._lower, self._upper, self._velocity = rig.limits()
        self.joints = np.array(list(rig.start.values()))
        self.stride = np.zeros(len(order))
        picked = np.eye(size)[order]
        self._rows = np.vstack([picked, -picked])
        self._bounds = np.zeros(2 * len(order))

    def update(self) -> None:
        """Called outside the timing, so that the peers do not pay for our way of bounding them."""
        change = ACCELERATION * PERIOD**2
        rooms = np.maximum([self._upper - self.joints, self.joints - self._lower], 0)
        stoppable = np.sqrt(2 * change * rooms + change**2 / 4) - change / 2
        allowed = np.minimum(np.minimum(0.95 * stoppable, rooms), self._velocity * PERIOD)
        along = np.array([self.stride, -self.stride])
        self._bounds = np.clip(allowed, along - change + 1e-9, along + change).ravel()

    def compute_qp_inequalities(self, *_: object) -> Any:
        return self._rows, self._bounds


def _bare(rig: Rig) -> str:
    shapes = r"<(visual|collision|inertial|contact|material)\b.*?</\1>"
    return re.sub(shapes, "", rig.robots[0].urdf, flags=re.DOTALL)


class Mink:
    def __init__(self, rig: Rig, gains: Gains) -> None:
        import mink
        import mujoco

        self._mink = mink
        model = mujoco.MjModel.from_xml_string(_bare(rig).replace("</robot>", f"{_MUJOCO}</robot>"))
        self._order = [int(model.joint(name).qposadr[0]) for name in rig.start]
        self._tasks = [
            mink.FrameTask(each.tip, "body", 1.0, gains.orientation_cost, gains.gain, gains[2])
            for each in rig.robots
        ]
        self.limits = SameLimits(rig, self._order, model.nv)
        plain = self.limits.compute_qp_inequalities

        class Limit(mink.limits.Limit):
            def compute_qp_inequalities(self, *_: object) -> Any:
                return mink.limits.Constraint(*plain())

        self._limits = [Limit()]
        joints = np.zeros(model.nq)
        joints[self._order] = self.limits.joints
        self._state = mink.Configuration(model, joints)

    def targets(self, poses: Array) -> list[Any]:
        return [self._mink.SE3(pose[[6, 3, 4, 5, 0, 1, 2]]) for pose in poses]

    def step(self, targets: list[Any]) -> Array:
        for task, target in zip(self._tasks, targets, strict=True):
            task.set_target(target)
        velocity = self._mink.solve_ik(
            self._state, self._tasks, PERIOD, "daqp", 1e-6, limits=self._limits
        )
        self._state.integrate_inplace(velocity, PERIOD)
        return self._state.q[self._order]


class Pink:
    def __init__(self, rig: Rig, gains: Gains) -> None:
        import pink
        import pinocchio

        self._pink = pink
        self._pinocchio = pinocchio
        model = pinocchio.buildModelFromXML(_bare(rig))
        self._order = [model.joints[model.getJointId(name)].idx_q for name in rig.start]
        self._tasks = [
            pink.FrameTask(each.tip, 1.0, gains.orientation_cost, gains.lm_damping, gains.gain)
            for each in rig.robots
        ]
        self.limits = SameLimits(rig, self._order, model.nv)
        joints = np.zeros(model.nq)
        joints[self._order] = self.limits.joints
        self._state = pink.Configuration(model, model.createData(), joints)

    def targets(self, poses: Array) -> list[Any]:
        return [self._pinocchio.XYZQUATToSE3(pose) for pose in poses]

    def step(self, targets: list[Any]) -> Array:
        for task, target in zip(self._tasks, targets, strict=True):
            task.set_target(target)
        velocity = self._pink.solve_ik(
            self._state, self._tasks, PERIOD, "daqp", 1e-6, [self.limits], safety_break=False
        )
        self._state.integrate_inplace(velocity, PERIOD)
        return self._state.q[self._order]
