"""Collisions of an arm with itself and the floor, from the URDF's collision shapes."""

import threading
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import CollisionShapeError
from crisp_ik.poses import rigid, to_poses
from crisp_ik.sim.bullet import BulletRobot, pybullet

_FLOOR_HALF_SIZE = (50.0, 50.0, 5.0)


class CollisionChecker:
    """`floor` is a height in the base frame. Meshes count as their convex hulls.

    Neighbouring links, and links that touch wherever the arm is, are allowed to touch.
    """

    def __init__(self, robot: Robot, floor: float | None = None) -> None:
        self._robot, self._lock = robot, threading.Lock()
        self._bullet = BulletRobot(robot)
        self._client, self._body = self._bullet.client, self._bullet.body
        if unread := next(self._bullet.unread_collision_meshes(), None):
            link, file = unread
            raise CollisionShapeError(
                f"PyBullet cannot read {file}, a collision mesh of {link}; "
                "save it as binary STL, OBJ or COLLADA"
            )
        self._shaped = [
            link
            for link, index in self._bullet.link_index.items()
            if self._client.getCollisionShapeData(self._body, index)
        ]
        fixed = robot.tree.fixed_to(robot.base)
        self._moving = [link for link in self._shaped if link not in fixed]
        if not self._moving:
            raise CollisionShapeError(
                f"the URDF of {robot.tree.name} has no collision shapes on its moving links"
            )
        self._floor = None if floor is None else self._add_floor(floor)
        self._pairs = [
            pair for pair in combinations(self._shaped, 2) if not self._are_neighbours(*pair)
        ]
        touches = np.zeros(len(self._pairs))
        for joints in robot.random_joints(100):
            self._place(joints, {})
            touches += [self._touch(*pair) for pair in self._pairs]
        self._pairs = [pair for pair, count in zip(self._pairs, touches, strict=True) if count < 98]

    def collision(
        self, joints: Array, others: Mapping[str, float] | None = None
    ) -> tuple[str, str] | None:
        """Two things that touch, if any do. `others` places joints outside the chain."""
        with self._lock:
            self._place(joints, others or {})
            for link in self._moving if self._floor is not None else ():
                if self._client.getClosestPoints(
                    self._body, self._floor, 0.0, self._bullet.link_index[link]
                ):
                    return link, "the floor"
            return next((pair for pair in self._pairs if self._touch(*pair)), None)

    def is_clear(self, joints: Array, others: Mapping[str, float] | None = None) -> bool:
        return self.collision(joints, others) is None

    def _place(self, joints: Array, others: Mapping[str, float]) -> None:
        own = dict(zip(self._robot.joint_names, map(float, joints), strict=True))
        self._bullet.place(self._robot.tree.complete({**others, **own}))

    def _touch(self, first: str, second: str) -> bool:
        index = self._bullet.link_index
        return bool(
            self._client.getClosestPoints(self._body, self._body, 0.0, index[first], index[second])
        )

    def _are_neighbours(self, first: str, second: str) -> bool:
        """Whether no other solid part of the arm lies between two links."""
        tree = self._robot.tree
        between = set(tree.path(first)) ^ set(tree.path(second))
        ends = tree.fixed_to(first).keys() | tree.fixed_to(second).keys()
        passed = {
            link
            for joint in between
            for end in (joint.parent, joint.child)
            for link in tree.fixed_to(end)
        }
        chain_joints = sum(joint in self._robot.joints for joint in between)
        return chain_joints == 0 or not (passed - ends).intersection(self._shaped)

    def _add_floor(self, height: float) -> int:
        base = self._robot.tree.link_in_root(self._robot.base, {})
        pose = to_poses(base @ rigid((0.0, 0.0, height - _FLOOR_HALF_SIZE[2]))).tolist()
        shape = self._client.createCollisionShape(pybullet.GEOM_BOX, halfExtents=_FLOOR_HALF_SIZE)
        return self._client.createMultiBody(
            0, shape, basePosition=pose[:3], baseOrientation=pose[3:]
        )
