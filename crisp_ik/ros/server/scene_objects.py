"""MoveIt's collision objects as obstacles. What has no exact counterpart is refused by name."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.shapes import Box, Cylinder, Mesh, Shape, Sphere
from crisp_ik.errors import CollisionShapeError, InputError
from crisp_ik.ros.messages import matrix_of

_OTHER_PRIMITIVES = {4: "a cone", 5: "a prism"}


def shapes_of(solids: Any, name: str) -> Iterator[tuple[Shape, Array]]:
    """Each shape of a CollisionObject or a BoundingVolume, and its 4x4 pose in that."""
    if getattr(solids, "planes", ()):
        raise CollisionShapeError(
            f"{name} has a plane, which cannot be checked; use a box", body=name
        )
    try:
        for primitive, pose in zip(solids.primitives, solids.primitive_poses, strict=True):
            yield _primitive(primitive, name), matrix_of(pose)
        for mesh, pose in zip(solids.meshes, solids.mesh_poses, strict=True):
            vertices = [(point.x, point.y, point.z) for point in mesh.vertices]
            triangles = [triangle.vertex_indices for triangle in mesh.triangles]
            yield Mesh(vertices, triangles), matrix_of(pose)
    except (ValueError, TypeError) as error:
        raise InputError(f"the shapes of {name} are malformed: {error}") from error


def obstacles_of(
    thing: Any, frame_pose: Array, link: str | None = None, may_touch: Sequence[str] = ()
) -> list[Obstacle]:
    """`frame_pose` is that of the CollisionObject's frame, in `link` or else in the base."""
    origin = frame_pose @ matrix_of(thing.pose)
    return [
        Obstacle(thing.id, shape, origin @ pose, link, may_touch)
        for shape, pose in shapes_of(thing, thing.id)
    ]


def allowed_by(matrix: Any) -> Callable[[str, str], bool]:
    """From an AllowedCollisionMatrix.

    A pair's own entry wins over the defaults of its two names.
    """
    index = {name: number for number, name in enumerate(matrix.entry_names)}
    defaults = dict(zip(matrix.default_entry_names, matrix.default_entry_values, strict=False))

    def may_touch(first: str, second: str) -> bool:
        if first in index and second in index:
            return bool(matrix.entry_values[index[first]].enabled[index[second]])
        given = [defaults[name] for name in (first, second) if name in defaults]
        return bool(given) and bool(np.all(given))

    return may_touch


def _primitive(primitive: Any, name: str) -> Shape:
    sizes = list(primitive.dimensions)
    if primitive.type == primitive.BOX:
        return Box(sizes)
    if primitive.type == primitive.SPHERE:
        return Sphere(*sizes[:1])
    if primitive.type == primitive.CYLINDER:
        return Cylinder(*sizes[1::-1])  # The message has the height first.
    kind = _OTHER_PRIMITIVES.get(primitive.type, f"a primitive of type {primitive.type}")
    raise CollisionShapeError(f"{name} has {kind}, which cannot be checked; use a mesh", body=name)
