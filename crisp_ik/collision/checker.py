"""Collisions of an arm with itself, a floor and obstacles."""

import copy
import logging
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.collision.allowed import ALWAYS, BY_DESIGN, own_pairs
from crisp_ik.collision.bodies import Obstacle, link_bodies
from crisp_ik.collision.pairs import Pairs
from crisp_ik.collision.shapes import Box
from crisp_ik.description.ground import ground_of
from crisp_ik.description.robot import Robot
from crisp_ik.description.skeleton import Skeleton
from crisp_ik.description.tree import listed
from crisp_ik.engine.proximity.scene import BAD_JOINTS, NONE
from crisp_ik.errors import CollisionShapeError, InputError, JointError
from crisp_ik.limits import MAX_OBSTACLES, require_at_most

_FLOOR_SIZE = (100.0, 100.0, 10.0)
_Addition = tuple[Sequence[Obstacle], float, Callable[[str, str], bool]]


def _never(_first: str, _second: str) -> bool:
    return False


class CollisionChecker:
    """Checks an arm by its URDF's collision shapes. Safe to query from several threads.

    Pass its `is_clear` to a `Model`. Moves are then checked along their whole length, not at
    samples, and a refusal names the two bodies.

    Args:
        robot: The arm. For a trained model, give `model.geometry`.
        floor: The height of a floor in metres: in the base frame, or in the URDF's root if the base
            itself moves. None for no floor.
        obstacles: Other things in the cell, or held by the tool.
        margin: The distance in metres that bodies must keep from each other.

    Attributes:
        allowed (dict[tuple[str, str], str]): The pairs of links that may touch, each with why.
            Those that neither the SRDF nor a joint accounts for are also logged as a warning.

    Raises:
        CollisionShapeError: If the moving links have no shapes, or a mesh cannot be read.
        LinkError: If an obstacle is fixed to an unknown link.
    """

    def __init__(
        self,
        robot: Robot,
        floor: float | None = None,
        *,
        obstacles: Sequence[Obstacle] = (),
        margin: float = 0.0,
    ) -> None:
        if not (0 <= margin < math.inf and math.isfinite(floor or 0)):
            raise InputError(
                f"the floor must be finite, and the margin zero or more, not {floor} and {margin}"
            )
        self._robot = robot
        self._margin = margin
        self._skeleton = Skeleton(robot)
        self._bodies = link_bodies(robot)
        self._others = self._skeleton.others({})
        if not any(self._skeleton.between(self._frame(body), 0) for body in self._bodies):
            raise CollisionShapeError(
                f"the URDF of {robot.tree.name} has no collision shapes on its moving links"
            )
        self._link_count = len(self._bodies)
        pairs, self.allowed = own_pairs(self._skeleton, self._bodies, margin)
        self._pairs = Pairs(self._skeleton, self._bodies, pairs)
        inferred = self.describe_inferred()
        if inferred:
            logging.getLogger("crisp_ik").warning(inferred)
        if floor is not None:
            ground = Obstacle("the floor", Box(_FLOOR_SIZE), (0, 0, floor - _FLOOR_SIZE[2] / 2))
            obstacles = [ground, *obstacles]
        self._additions: list[_Addition] = []
        self._add(obstacles, margin, _never)

    def with_obstacles(
        self,
        obstacles: Sequence[Obstacle],
        margin: float = 0.0,
        may_touch: Callable[[str, str], bool] = _never,
    ) -> "CollisionChecker":
        """Return a checker with further obstacles, without reading the arm's meshes again.

        Args:
            obstacles: What to add.
            margin: The distance to keep from them in metres, if more than this checker's own.
            may_touch: Given two names of links or obstacles, whether they are allowed to touch.
        """
        view = copy.copy(self)
        view._add(obstacles, max(margin, self._margin), may_touch)
        return view

    def with_joints(self, others: Mapping[str, float]) -> "CollisionChecker":
        """Return a checker with the joints outside the chain, such as fingers, placed.

        Args:
            others: Their positions by name. Those left out rest as near zero as they can.
        """
        view = copy.copy(self)
        view._others = self._skeleton.others(others)
        return view

    def collision(
        self, joints: ArrayLike, others: Mapping[str, float] | None = None
    ) -> tuple[str, str] | None:
        """Find two bodies that touch.

        Args:
            joints: The chain's joint positions, (dof,).
            others: Positions of joints outside the chain, by name.

        Returns:
            The names of two links or obstacles, or None if the arm is clear.

        Raises:
            JointError: If the joints have the wrong shape, or are not finite.
        """
        rest = self._skeleton.others(others) if others else self._others
        try:  # Compiled code checks the usual input, and leaves the rest to be converted.
            pair = self._pairs.first_doubt(joints, rest, 0)
        except TypeError:
            pair = BAD_JOINTS
        if pair == NONE:
            return None
        if pair == BAD_JOINTS:
            return self.collision(self._one(joints), others)
        found = next(self._pairs.touching(np.asarray(joints), rest, pair), None)
        return None if found is None else self._pairs.names(found)

    def is_clear(self, joints: ArrayLike, others: Mapping[str, float] | None = None) -> bool:
        """Return whether no two bodies touch.

        Args:
            joints: The chain's joint positions, (dof,).
            others: Positions of joints outside the chain, by name.

        Raises:
            JointError: If the joints have the wrong shape, or are not finite.
        """
        return self.collision(joints, others) is None

    def distance(self, joints: ArrayLike, others: Mapping[str, float] | None = None) -> float:
        """Return how near the arm is to a collision. It takes far longer than `is_clear`.

        Args:
            joints: The chain's joint positions, (dof,).
            others: Positions of joints outside the chain, by name.

        Returns:
            The least distance in metres between two bodies that are checked; zero if any touch.

        Raises:
            JointError: If the joints have the wrong shape, or are not finite.
        """
        rest = self._skeleton.others(others) if others else self._others
        return float(self._pairs.distances(self._one(joints), rest).min(initial=np.inf))

    def collision_between(self, start: ArrayLike, end: ArrayLike) -> tuple[str, str] | None:
        """Find two bodies that touch anywhere on a straight move in joint space.

        However thin an obstacle is, it is not missed. Coming within 0.05 mm may count as touching.

        Args:
            start: The joint positions before the move, (dof,).
            end: Those after it.

        Returns:
            The names of two links or obstacles, or None if the whole move is clear.

        Raises:
            JointError: If the joints have the wrong shape, or are not finite.
        """
        pair = self._pairs.first_touch(self._one(start), self._one(end), self._others)
        return None if pair is None else self._pairs.names(pair)

    @property
    def obstacles(self) -> list[Obstacle]:
        return self._bodies[self._link_count :]

    @property
    def checked(self) -> set[tuple[str, str]]:
        """The pairs of links and obstacles that are tested."""
        return set(map(self._pairs.names, range(len(self._pairs.pairs))))

    def describe_inferred(self) -> str:
        """Return a sentence on the links that may touch though nothing says so; empty if none."""
        pairs = [
            f"{a} and {b} ({why})"
            for (a, b), why in self.allowed.items()
            if why in (ALWAYS, BY_DESIGN)
        ]
        return f"These links are allowed to touch: {listed(pairs)}" if pairs else ""

    def __getstate__(self) -> dict[str, object]:
        """A caller's `may_touch` may not pickle. Without it, `pairs_for` only checks more."""
        additions = [(obstacles, margin, _never) for obstacles, margin, _ in self._additions]
        return vars(self) | {"_additions": additions}

    def __copy__(self) -> "CollisionChecker":
        view = object.__new__(type(self))
        vars(view).update(vars(self))
        return view

    def _one(self, joints: ArrayLike) -> Array:
        rows = self._robot.as_joints(joints)
        if len(rows) > 1:
            raise JointError(f"one configuration was expected, not {len(rows)}")
        return rows[0].copy()

    def _frame(self, body: Obstacle) -> int:
        return self._skeleton.place_of(body.link or ground_of(self._robot))[0]

    def _add(
        self, obstacles: Sequence[Obstacle], margin: float, may_touch: Callable[[str, str], bool]
    ) -> None:
        self._additions = [*self._additions, (list(obstacles), margin, may_touch)]
        known = len(self._bodies)
        bodies = [*self._bodies, *obstacles]
        require_at_most(len(bodies) - self._link_count, MAX_OBSTACLES, "obstacles")
        frames = [self._frame(body) for body in bodies]
        apart = {(a, b) for a in set(frames) for b in set(frames) if self._skeleton.between(a, b)}

        def must_be_checked(a: int, b: int) -> bool:
            first, second = bodies[a], bodies[b]
            is_allowed = first.name in second.may_touch or second.name in first.may_touch
            return (frames[a], frames[b]) in apart and not is_allowed

        with_new = ((a, b) for b in range(known, len(bodies)) for a in range(b))
        pairs = [
            *self._pairs.pairs,
            *((a, b, margin) for a, b in with_new if must_be_checked(a, b)),
        ]
        kept = [pair for pair in pairs if not may_touch(bodies[pair[0]].name, bodies[pair[1]].name)]
        self._bodies = bodies
        self._pairs = Pairs(self._skeleton, bodies, kept)


def pairs_for(checker: CollisionChecker, moving: Sequence[str]) -> tuple[Pairs, Array]:
    """What a checker would test if these joints of its tree moved; and where the rest are."""
    robot = checker._robot
    if tuple(moving) == robot.joint_names:
        return checker._pairs, checker._others
    for name in moving:
        if name not in robot.tree.complete({}):
            raise JointError(f"the checker's robot has no joint {name}", joint=name)
    view = copy.copy(checker)
    view._skeleton = Skeleton(robot, moving)
    view._bodies = checker._bodies[: checker._link_count]
    own, _ = own_pairs(view._skeleton, view._bodies, checker._margin)
    view._pairs = Pairs(view._skeleton, view._bodies, own)
    for addition in checker._additions:
        view._add(*addition)
    placed = dict(zip(checker._skeleton.other_names, checker._others, strict=True))
    return view._pairs, view._skeleton.others(placed)
