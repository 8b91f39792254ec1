"""The solids that links and obstacles are made of, each in a frame of its own. Units are metres."""

import codecs
import io
import itertools
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, QhullError

from crisp_ik.arrays import Array, as_floats, require_positive
from crisp_ik.collision.library import library
from crisp_ik.errors import CollisionShapeError, InputError, ShapeError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_MESH_BYTES, MAX_MESH_TRIANGLES, require_at_most

_MESH_KINDS = ("stl", "obj", "dae", "ply", "glb", "gltf")
_PRISM_SIDES = 24


class Shape:
    """Base class of `Box`, `Sphere`, `Cylinder` and `Mesh`."""

    padding = 0.0  # the solid lies within this distance of the hull of its `corners`

    @property
    def corners(self) -> Array:
        raise NotImplementedError

    @property
    def solid(self) -> Any:
        """FCL's geometry."""
        raise NotImplementedError

    @property
    def piece_points(self) -> Array:
        """Some points of each connected piece of the shape, far apart: (pieces, points, 3)."""
        return np.zeros((1, 1, 3))

    def __getstate__(self) -> dict[str, Any]:
        """FCL's geometry cannot be pickled, and is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "solid"}

    def contains(self, point: Array) -> bool:
        """Return whether a point is inside the shape.

        Args:
            point: In the shape's own frame, in metres, (3,).
        """
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """A box about its centre.

    Args:
        size: Its full length along x, y and z.
    """

    size: ArrayLike

    def __post_init__(self) -> None:
        size = as_floats(self.size, "a box's size")
        if size.shape != (3,):
            raise ShapeError("a box's size", size.shape, (3,))
        for length in size:
            require_positive(length, "a box's size")

    @property
    def corners(self) -> Array:
        return np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * np.asarray(self.size)

    @cached_property
    def solid(self) -> Any:
        return library().Box(*np.asarray(self.size, dtype=float))

    def contains(self, point: Array) -> bool:
        return bool((2 * np.abs(point) <= self.size).all())


@dataclass(frozen=True, eq=False)
class Sphere(Shape):
    """A ball about its centre.

    Args:
        radius: Its radius.
    """

    radius: float

    def __post_init__(self) -> None:
        require_positive(self.radius, "a sphere's radius")
        object.__setattr__(self, "padding", self.radius)

    @property
    def corners(self) -> Array:
        return np.zeros((1, 3))

    @cached_property
    def solid(self) -> Any:
        return library().Sphere(self.radius)

    def contains(self, point: Array) -> bool:
        return bool(np.linalg.norm(point) <= self.radius)


@dataclass(frozen=True, eq=False)
class Cylinder(Shape):
    """A cylinder about its centre, along z.

    Args:
        radius: Its radius.
        length: Its full length.
    """

    radius: float
    length: float

    def __post_init__(self) -> None:
        require_positive(self.radius, "a cylinder's radius")
        require_positive(self.length, "a cylinder's length")

    @property
    def corners(self) -> Array:
        angles = np.arange(_PRISM_SIDES) * 2 * np.pi / _PRISM_SIDES
        ring = np.array([np.cos(angles), np.sin(angles)]).T * self.radius / np.cos(angles[1] / 2)
        return np.array([(x, y, side * self.length) for x, y in ring for side in (-0.5, 0.5)])

    @cached_property
    def solid(self) -> Any:
        return library().Cylinder(self.radius, self.length)

    def contains(self, point: Array) -> bool:
        return bool(np.hypot(*point[:2]) <= self.radius and 2 * abs(point[2]) <= self.length)


class Mesh(Shape):
    """A surface of triangles, which need not be convex. If it is closed, its inside is solid.

    Args:
        vertices: Points, (n, 3).
        triangles: The numbers of each triangle's three vertices, (m, 3).

    Raises:
        InputError: If the arrays do not describe triangles.
    """

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike) -> None:
        points = as_floats(vertices, "vertices")
        faces = as_floats(triangles, "triangles")
        require_at_most(len(faces), MAX_MESH_TRIANGLES, "triangles in a mesh")
        if faces.size == 0 or points.shape[1:] != (3,) or faces.shape[1:] != (3,):
            raise InputError("a mesh needs vertices of shape (n, 3), and one triangle or more")
        if not (np.isfinite(points).all() and ((faces >= 0) & (faces < len(points))).all()):
            raise InputError("a mesh has a vertex that is not finite, or a triangle without one")
        used, numbers = np.unique(faces.astype(int), return_inverse=True)
        self.vertices = points[used]
        self.triangles = numbers.reshape(-1, 3)
        self.bounds = self.vertices.min(axis=0), self.vertices.max(axis=0)

    @classmethod
    def from_file(cls, path: PathLike, scale: ArrayLike = 1.0) -> "Mesh":
        """Read a mesh from STL (binary or text), OBJ, COLLADA, PLY or glTF.

        Args:
            path: The file. Its suffix tells its kind.
            scale: A factor for its coordinates, or one for each axis: 0.001 if it is in
                millimetres.

        Returns:
            All the file's triangles, as one mesh.

        Raises:
            CollisionShapeError: If the file is missing, damaged, empty or of another kind.
            LimitError: If it is too large.
        """
        kind = Path(path).suffix.lower().lstrip(".")
        if kind not in _MESH_KINDS or not os.path.isfile(path):
            raise CollisionShapeError(
                f"cannot read {path}: a mesh is a file that ends in .{', .'.join(_MESH_KINDS)}",
                path=path,
            )
        require_at_most(os.path.getsize(path), MAX_MESH_BYTES, f"bytes in {path}")
        try:
            vertices, triangles = _read(path, kind)
            return cls(vertices * np.asarray(scale, dtype=float), triangles)
        except Exception as error:  # Each format's reader has errors of its own.
            raise CollisionShapeError(f"cannot read {path}: {error}", path=path) from error

    @cached_property
    def corners(self) -> Array:
        try:
            return self.vertices[ConvexHull(self.vertices).vertices]
        except QhullError:  # It is flat.
            return self.vertices

    @cached_property
    def piece_points(self) -> Array:
        # Some files repeat a vertex for each of its triangles, so equal vertices are merged first.
        points, numbers = np.unique(self.vertices, axis=0, return_inverse=True)
        triangles = numbers.ravel()[self.triangles]
        starts = triangles[:, :2].ravel()
        ends = triangles[:, 1:].ravel()
        edges = coo_matrix((np.ones(len(starts)), (starts, ends)), shape=(len(points),) * 2)
        piece_of_point = connected_components(edges, directed=False)[1]
        extremes = []
        for heights in np.vstack([points.T, -points.T]):
            by_piece_then_height = np.lexsort([heights, piece_of_point])
            lowest = np.unique(piece_of_point[by_piece_then_height], return_index=True)[1]
            extremes.append(points[by_piece_then_height[lowest]])
        return np.stack(extremes, axis=1)

    @cached_property
    def solid(self) -> Any:
        solid = library().BVHModel()
        solid.beginModel(len(self.triangles), len(self.vertices))
        solid.addSubModel(self.vertices, self.triangles)
        solid.endModel()
        return solid

    def contains(self, point: Array) -> bool:
        if (point < self.bounds[0]).any() or (point > self.bounds[1]).any():
            return False
        # The solid angle that the triangles cover, which forgives small holes in the surface.
        a, b, c = (self.vertices - point)[self.triangles].transpose(1, 0, 2)
        la, lb, lc = np.linalg.norm([a, b, c], axis=2)
        # Van Oosterom and Strackee's formula gives half of each one's, as an arctangent.
        triple_product = np.sum(a * np.cross(b, c), 1)
        ab, bc, ca = np.sum([a * b, b * c, c * a], axis=2)
        denominator = la * lb * lc + ab * lc + bc * la + ca * lb
        half_angle = np.arctan2(triple_product, denominator).sum()
        return bool(abs(half_angle) > 1.8 * np.pi)


def _checked_bytes(path: PathLike) -> bytes:
    """Of an STL or OBJ file, with its triangles counted before any is parsed."""
    raw = Path(path).read_bytes()
    stated = int.from_bytes(raw[80:84], "little")
    is_binary = len(raw) == 84 + 50 * stated
    count = stated if is_binary else raw.count(b"endfacet") + raw.count(b"\nf ")
    require_at_most(count, MAX_MESH_TRIANGLES, f"triangles in {path}")
    # Only names and comments can hold other characters, in a code page that nobody states.
    is_text = not is_binary and b"\0" not in raw[:4096]
    return raw.removeprefix(codecs.BOM_UTF8).decode("ascii", "ignore").encode() if is_text else raw


def _read(path: PathLike, kind: str) -> tuple[Array, Array]:
    trimesh = library("trimesh")
    source = os.fspath(path) if kind not in ("stl", "obj") else io.BytesIO(_checked_bytes(path))
    scene: Any = trimesh.load(source, kind, force="scene", skip_materials=True)
    parts = [part for part in scene.dump() if len(getattr(part, "faces", ()))]
    if not parts:
        raise ValueError("it has no triangles")
    whole: Any = trimesh.util.concatenate([trimesh.Trimesh(p.vertices, p.faces) for p in parts])
    # COLLADA states its unit, and RViz and MoveIt honour it.
    metres = (
        trimesh.units.unit_conversion(parts[0].units or "meters", "meters")
        if kind == "dae"
        else 1.0
    )
    return whole.vertices * metres, whole.faces
