"""Shapes in their places: obstacles, and the links of a robot."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.collision.shapes import Box, Cylinder, Mesh, Shape, Sphere
from crisp_ik.description.meshes import find_mesh
from crisp_ik.description.robot import Robot
from crisp_ik.description.urdf_text import parse_xml
from crisp_ik.errors import CollisionShapeError, InputError
from crisp_ik.poses import as_poses, rigid, to_matrices


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Something in the arm's cell, or in its hand.

    Args:
        name: What a refusal calls it. Obstacles may share a name, as parts of one thing.
        shape: A `Box`, `Sphere`, `Cylinder` or `Mesh`.
        pose: Of the shape in `link`: (x, y, z), (x, y, z, qx, qy, qz, qw) or a 4x4 matrix.
        link: The link that it is fixed to; by default the base, or the URDF's root if the base
            itself moves. A link that moves carries it along, as a tool holds a part.
        may_touch: Names of links and other obstacles that it is allowed to touch.

    Raises:
        InputError: If the shape or the pose is not one.
    """

    name: str
    shape: Shape
    pose: ArrayLike = (0.0, 0.0, 0.0)
    link: str | None = None
    may_touch: Collection[str] = field(default=())

    def __post_init__(self) -> None:
        is_shape = isinstance(self.shape, Shape)
        if not is_shape or len(as_poses(self.pose, f"pose of {self.name}")) > 1:
            raise InputError(f"the obstacle {self.name!r} needs one shape and one pose")

    @cached_property
    def matrix(self) -> Array:
        """`pose` as a 4x4 matrix."""
        return to_matrices(as_poses(self.pose)[0])


def link_bodies(robot: Robot) -> list[Obstacle]:
    """One for each <collision> of the URDF, named after its link."""
    bodies = []
    meshes: dict[Any, Mesh] = {}
    for link in parse_xml(robot.urdf).findall("link"):
        name = link.get("name", "")
        for collision in link.findall("collision"):
            try:
                origin = collision.find("origin")
                turn = Rotation.from_euler("xyz", _numbers(origin, "rpy", "0 0 0"))
                pose = rigid(_numbers(origin, "xyz", "0 0 0"), turn)
                bodies += [
                    Obstacle(name, shape, pose @ rigid((0, 0, height)), name)
                    for part in collision.findall("geometry/*")
                    for shape, height in _shapes(part, robot, meshes)
                ]
            except CollisionShapeError as error:
                cause = str(error).replace(
                    f"{error.path}:", f"{error.path}, a collision mesh of {name}:"
                )
                raise CollisionShapeError(cause, path=error.path, body=name) from error
            except ValueError as error:
                raise CollisionShapeError(f"a <collision> of {name}: {error}", body=name) from error
    return bodies


def _shapes(part: Element, robot: Robot, meshes: dict[Any, Mesh]) -> list[tuple[Shape, float]]:
    """Each with its place along z. A shape of no size, which exporters leave behind, is none."""
    if part.tag == "mesh":
        path = find_mesh(part.get("filename", ""), robot.folder, robot.package_paths)
        key = path, tuple(_numbers(part, "scale", "1"))
        if key not in meshes:
            meshes[key] = Mesh.from_file(*key)
        return [(meshes[key], 0.0)]
    if part.tag == "box":
        size = _numbers(part, "size")
        return [(Box([length or 1e-6 for length in size]), 0.0)] if any(size) else []
    if part.tag not in ("sphere", "cylinder", "capsule"):
        raise ValueError(f"<{part.tag}> is not a shape that can be checked")
    (radius,) = _numbers(part, "radius")
    (length,) = _numbers(part, "length", "0")
    if radius == 0:
        return []
    shapes: list[tuple[Shape, float]] = []
    if part.tag != "sphere":
        shapes.append((Cylinder(radius, length or 1e-6), 0.0))
    if part.tag != "cylinder":  # A capsule has a ball at each end.
        shapes += [(Sphere(radius), end) for end in np.unique([-length / 2, length / 2]).tolist()]
    return shapes


def _numbers(element: Element | None, attribute: str, default: str = "missing") -> list[float]:
    text = default if element is None else element.get(attribute, default)
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        raise ValueError(f"{attribute} is {text!r}, not numbers") from None
