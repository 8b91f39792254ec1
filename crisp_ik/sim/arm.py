"""A simulated arm with gravity and motors, which follows joint trajectories."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import JointError
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.poses import to_poses
from crisp_ik.sim.bullet import BulletRobot, pybullet

STEP = 0.002  # s
_FRAME = 0.03  # s between redrawings of the window
# Many URDFs give no true masses or efforts, so the motors are as strong as they need to be.
_FORCE = 1e6


class SimulatedArm:
    """Its controller has the chain's joints and `extra_joints`. Others mimic, or hold still.

    `speed` slows the motion as a teach pendant's slider does, down to a pause at 0.
    """

    def __init__(
        self, robot: Robot, joints: ArrayLike, gui: bool = False, extra_joints: Sequence[str] = ()
    ) -> None:
        self.robot = robot
        self.time = 0.0
        self.commands = 0  # trajectories taken so far
        self._bullet = BulletRobot(robot)
        self._client = self._bullet.client
        self._body = self._bullet.body
        self._client.setGravity(0, 0, -9.81)
        self._client.setTimeStep(STEP)
        # The window shows a copy. Physics inside it would wait for the renderer at every step.
        self._window = BulletRobot(robot, gui=True) if gui else None
        self._drawn = -np.inf
        if self._window is not None:
            self._window.client.configureDebugVisualizer(pybullet.COV_ENABLE_GUI, 0)
            self._window.client.resetDebugVisualizerCamera(1.3, 50, -25, (0.2, 0, 0.35))
        start = robot.as_joints(joints)[0]
        positions = robot.tree.complete(dict(zip(robot.joint_names, start, strict=True)))
        self.joint_names = list(positions)
        self._indices = [self._bullet.joint_index[name] for name in positions]
        self._bullet.place(positions)
        unknown = [name for name in extra_joints if name not in positions]
        if unknown:
            name = unknown[0]
            raise JointError(f"the arm has no moving joint {name!r}", joint=name)
        self.controlled = tuple(dict.fromkeys([*robot.joint_names, *extra_joints]))
        start = np.array([positions[name] for name in self.controlled])

        def whole_tree(controlled: Array) -> Array:
            named = dict(zip(self.controlled, controlled, strict=True))
            return np.array(list(robot.tree.complete(named).values()))

        # Every joint of the tree is `_rest` plus `_gearing` times the controlled ones.
        self._rest = whole_tree(np.zeros(len(start)))
        self._gearing = np.array([whole_tree(unit) - self._rest for unit in np.eye(len(start))])
        base_in_root = robot.tree.link_in_root(robot.base, positions)
        self._root_in_base = to_poses(np.linalg.inv(base_in_root)).tolist()
        self.speed = 1.0
        self._trajectory = Curve.ending_at(start, 0.0)
        self._place = 1.0

    def follow(self, trajectory: Curve, started: float) -> None:
        """Replace the current motion with one whose time 0 is `started`.

        Like ros2_control, it joins the current command to the first point if that is still ahead.
        Points that have no velocities are joined with lines.
        """
        now = self.time - started
        if now < trajectory.times[0] or len(trajectory.times) == 1:
            _, joints, velocity = self._trajectory.state_at(self._place)
            begins = min(now, trajectory.times[0] - STEP)
            trajectory = trajectory.joined_to(ArmState(begins, joints, velocity))
        self._trajectory = trajectory
        self._place = now
        self.commands += 1

    @property
    def command(self) -> Array:
        """Where the motors are being sent."""
        return self._trajectory.at(self._place)

    @property
    def has_finished(self) -> bool:
        return self._place >= self._trajectory.end

    def hold(self) -> None:
        self._trajectory = Curve.ending_at(self.command, self._place)

    def advance(self, steps: int) -> None:
        # PyBullet adds the position error's share to the target velocity. Aiming at where the joint
        # should be before the step, with the velocity that covers the step, leaves no lag.
        positions = self._trajectory.at(self._place + self.speed * STEP * np.arange(steps + 1))
        positions = positions @ self._gearing + self._rest
        velocities = np.diff(positions, axis=0) / STEP
        for position, velocity in zip(positions[:-1].tolist(), velocities.tolist(), strict=True):
            self._drive(position, velocity)
            self._client.stepSimulation()
        self.time += steps * STEP
        self._place += self.speed * steps * STEP
        if self._window is not None and abs(self.time - self._drawn) > _FRAME:
            self._window.place(dict(zip(self.joint_names, self.joint_states()[0], strict=True)))
            self._drawn = self.time

    def joint_states(self) -> tuple[list[float], list[float], list[float]]:
        """Position, velocity and effort of each of `joint_names`."""
        states = self._client.getJointStates(self._body, self._indices)
        return [s[0] for s in states], [s[1] for s in states], [s[3] for s in states]

    def tip_pose(self) -> list[float]:
        """In the base frame, with qw >= 0."""
        root = self._root_in_base
        tip = self._bullet.link_pose(self.robot.tip)
        # SciPy would take as long for this as the physics does.
        position, quaternion = pybullet.multiplyTransforms(root[:3], root[3:], tip[:3], tip[3:])
        length = math.copysign(math.hypot(*quaternion), quaternion[3])
        return [*position, *(part / length for part in quaternion)]

    def _drive(self, positions: list[float], velocities: list[float]) -> None:
        self._client.setJointMotorControlArray(
            self._body,
            self._indices,
            pybullet.POSITION_CONTROL,
            targetPositions=positions,
            targetVelocities=velocities,
            forces=[_FORCE] * len(positions),
        )
