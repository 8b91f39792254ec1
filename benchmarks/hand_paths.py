"""Made-up paths of a teleoperator's hand, for some arms, at 100 Hz."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import arms
from crisp_ik import Robot
from crisp_ik.arrays import Array

PERIOD = 0.01  # s
ACCELERATION = 15.0  # rad/s^2, for every joint and every solver
_NOISE = 5e-4, 2e-3  # of a tracker, on each axis: m and rad
_CYCLE = 16.0  # s; the hand is pushed out for the third quarter of each
_SWAY = 0.5  # rad, of each joint


class Rig(NamedTuple):
    robots: tuple[Robot, ...]
    start: dict[str, float]

    @classmethod
    def of(cls, robot: Robot, start: Array | list[float]) -> "Rig":
        return cls((robot,), dict(zip(robot.joint_names, map(float, start), strict=True)))

    def columns(self, robot: Robot) -> list[int]:
        return [list(self.start).index(name) for name in robot.joint_names]

    def poses(self, joints: Array) -> Array:
        """(ticks, tips, 7)"""
        return np.stack([each.forward(joints[:, self.columns(each)]) for each in self.robots], 1)

    def limits(self) -> Array:
        """Lower, upper and velocity, for each joint."""
        limits = np.empty((3, len(self.start)))
        for robot in self.robots:
            limits[:, self.columns(robot)] = robot.lower, robot.upper, robot.velocity
        return limits


class HandPath(NamedTuple):
    targets: Array  # (ticks, tips, 7)
    is_pushed: Array


def rigs() -> dict[str, Rig]:
    panda = Robot.panda()
    ur5e = arms.ur5e()
    ur5e = ur5e.changed(joint_limits={name: {"max_velocity": np.pi} for name in ur5e.joint_names})
    hands = arms.humanoid()
    standing = {name: 0.0 for hand in hands for name in hand.joint_names}
    standing |= {"left_shoulder_roll": 0.3, "right_shoulder_roll": -0.3}
    return {
        "UR5e": Rig.of(ur5e, [0, -1.4, 1.7, -1.9, -1.57, 0]),
        "Panda": Rig.of(panda, [0, -0.3, 0, -2.1, 0, 1.9, 0.8]),
        "SO-101": Rig.of(arms.so101(), [0, -0.3, 0.4, 0.6, 0]),
        "Humanoid": Rig(hands, standing),
    }


def smooth_joints(rig: Rig, seed: int, seconds: float) -> Array:
    """From rest at the start, well inside every limit."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds / PERIOD))[:, None] * PERIOD
    start = np.array(list(rig.start.values()))
    lower, upper, _ = rig.limits()
    sway = np.minimum(_SWAY, 0.6 * np.minimum(start - lower, upper - start))
    rates = rng.uniform(0.5, 2.5, (3, 1, len(start)))
    waves = np.sin(rates * times + rng.uniform(0, 2 * np.pi, rates.shape)).mean(axis=0)
    return start + sway * waves * (1 - np.exp(-(times**2)))


def hand_path(rig: Rig, seed: int, seconds: float) -> HandPath:
    """Smooth, with noise on it. For a quarter of the time it is pushed out, well beyond reach."""
    rng = np.random.default_rng(seed)
    targets = rig.poses(smooth_joints(rig, seed, seconds))
    phase = np.arange(len(targets)) * PERIOD / _CYCLE % 1
    is_pushed = (phase > 0.5) & (phase < 0.75)
    push = is_pushed * np.sin(4 * np.pi * phase) ** 2
    for tip, robot in enumerate(rig.robots):
        poses = targets[:, tip]
        outward = poses[:, :3] - robot.chain.frames[0, :3, 3]
        radius = np.linalg.norm(outward, axis=1, keepdims=True)
        reach = np.linalg.norm(robot.forward(robot.random_joints(5000))[:, :3], axis=1).max()
        poses[:, :3] += outward / radius * push[:, None] * (1.1 * reach - radius)
        poses[:, :3] += rng.normal(0, _NOISE[0], outward.shape)
        jitter = Rotation.from_rotvec(rng.normal(0, _NOISE[1], outward.shape))
        poses[:, 3:] = (jitter * Rotation.from_quat(poses[:, 3:])).as_quat()
    return HandPath(targets, is_pushed)
