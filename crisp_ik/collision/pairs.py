"""A list of pairs of bodies: hulls rule most out in compiled code, and FCL tests the rest."""

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.library import library
from crisp_ik.description.ground import ground_of
from crisp_ik.description.skeleton import Skeleton
from crisp_ik.engine.proximity.boxes import has_piece_in_box
from crisp_ik.engine.proximity.scene import NONE, Scene

# Two bodies' numbers, and the distance to keep between them.
Pair = tuple[int, int, float]
# On a move, bodies this near (m) count as touching. Without it, a graze would take endless steps.
_GRAZE = 5e-5


class Pairs:
    """Pairs are known by their number in `pairs`. Safe to query from several threads."""

    def __init__(
        self, skeleton: Skeleton, bodies: Sequence[Obstacle], pairs: Sequence[Pair]
    ) -> None:
        self._skeleton = skeleton
        self._bodies = bodies
        self.pairs = pairs
        self._frames = []
        self._poses = []
        hulls = []
        for body in bodies:
            frame, link = skeleton.place_of(body.link or ground_of(skeleton.robot))
            pose = link @ body.matrix
            self._frames.append(frame)
            self._poses.append(pose[:3].T.copy())
            corners_in_frame = body.shape.corners @ pose[:3, :3].T + pose[:3, 3]
            hulls.append((frame, corners_in_frame, body.shape.padding))
        self._radii = [np.linalg.norm(hull, axis=1).max() + padding for _, hull, padding in hulls]
        counts = skeleton.dof, len(skeleton.other_names)
        self._scene = Scene(
            *counts, skeleton.drives, skeleton.origins, hulls, np.reshape(pairs, (-1, 3))
        )
        self.first_doubt = self._scene.first_doubt
        self.walls = self._scene.walls
        self._fcl = library()
        self._objects: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._request = self._fcl.CollisionRequest()

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code and FCL's objects stay behind when this is sent to another process."""
        return Pairs, (self._skeleton, self._bodies, self.pairs)

    def names(self, pair: int) -> tuple[str, str]:
        first, second, _ = self.pairs[pair]
        return self._bodies[first].name, self._bodies[second].name

    def touching(self, joints: Array, others: Array, pair: int | None = None) -> Iterator[int]:
        """The pairs that touch. `pair` is what `first_doubt` gave, if it has been asked."""
        frames = self._scene.frames(joints, others)
        pair = self.first_doubt(joints, others, 0) if pair is None else pair
        while pair >= 0:
            if self._distance(pair, frames, exact=self.pairs[pair][2] > 0) <= self.pairs[pair][2]:
                yield pair
            pair = self.first_doubt(joints, others, pair + 1)

    def distances(self, joints: Array, others: Array) -> Array:
        """Between the bodies of each pair; zero where they touch."""
        frames = self._scene.frames(joints, others)
        return np.array([self._distance(pair, frames, True) for pair in range(len(self.pairs))])

    def first_touch(self, start: Array, end: Array, others: Array) -> int | None:
        """A pair that touches anywhere on the straight move, if one does.

        This is conservative advancement: no step is longer than the bodies need to close the gap
        that they have, so nothing is missed.
        """
        speeds = self._reach @ np.abs(end - start)
        reached = np.zeros(len(self.pairs))
        while True:
            pair = self._scene.sweep(start, end, others, speeds, reached)
            if pair == NONE:
                return None
            frames = self._scene.frames(start + reached[pair] * (end - start), others)
            gap = self._distance(pair, frames, exact=True) - self.pairs[pair][2]
            if gap <= _GRAZE:
                return pair
            reached[pair] += gap / max(speeds[pair], 1e-12)

    @cached_property
    def _reach(self) -> Array:
        def one_way(body: int, other: int) -> Array:
            return self._skeleton.reach(self._frames[body], self._radii[body], self._frames[other])

        rows = [one_way(a, b) + one_way(b, a) for a, b, _ in self.pairs]
        return np.reshape(rows, (len(rows), self._skeleton.dof))

    def _distance(self, pair: int, frames: Array, exact: bool) -> float:
        """Zero if the bodies touch. Otherwise their distance if `exact`, or else infinity."""
        first, second, _ = self.pairs[pair]
        with self._lock:
            a, a_pose = self._placed(first, frames)
            b, b_pose = self._placed(second, frames)
            if self._fcl.collide(a, b, self._request):
                return 0.0
            distance = max(self._fcl.distance(a, b), 0.0) if exact else np.inf
        # FCL takes a mesh as its surface, so it does not see a piece that is wholly inside one.
        if self._encloses(first, a_pose, second, b_pose):
            return 0.0
        if self._encloses(second, b_pose, first, a_pose):
            return 0.0
        return distance

    def _encloses(self, outer: int, outer_pose: Array, inner: int, inner_pose: Array) -> bool:
        """Whether a piece of one body lies inside another, given that their surfaces are apart."""
        pieces = self._bodies[inner].shape.piece_points
        # A piece is inside wholly or not at all, so one point outside the outer's box settles it.
        if not has_piece_in_box(pieces, inner_pose, self._boxes[outer], outer_pose):
            return False
        in_root = pieces[:, 0] @ inner_pose[:3] + inner_pose[3]
        in_outer = (in_root - outer_pose[3]) @ outer_pose[:3].T
        return any(map(self._bodies[outer].shape.contains, in_outer))

    @cached_property
    def _boxes(self) -> list[Array]:
        """The middle and the half size of a box round each body, in its shape's own frame."""
        boxes = []
        for body in self._bodies:
            corners = body.shape.corners
            half_size = np.ptp(corners, axis=0) / 2
            boxes.append(np.append(corners.min(axis=0) + half_size, half_size + body.shape.padding))
        return boxes

    def _placed(self, body: int, frames: Array) -> tuple[Any, Array]:
        """FCL's object, moved to its place; and that place as rows of three axes and an origin."""
        if body not in self._objects:
            self._objects[body] = self._fcl.CollisionObject(self._bodies[body].shape.solid)
        frame = frames[self._frames[body]].reshape(4, 3)
        pose = self._poses[body] @ frame[:3]
        pose[3] += frame[3]
        self._objects[body].setTransform(self._fcl.Transform(pose[:3].T, pose[3]))
        return self._objects[body], pose
