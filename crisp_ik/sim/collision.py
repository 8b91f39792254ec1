"""The released home of `CollisionChecker`."""

from crisp_ik.collision.checker import CollisionChecker

__all__ = ["CollisionChecker"]
