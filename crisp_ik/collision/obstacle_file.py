"""Obstacles from a YAML file. docs/collisions.md shows one."""

import math
from pathlib import Path
from typing import Any

import yaml
from scipy.spatial.transform import Rotation

from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.shapes import Box, Cylinder, Mesh, Shape, Sphere
from crisp_ik.description.meshes import find_mesh
from crisp_ik.description.urdf_text import read_text
from crisp_ik.description.yaml_text import parse_yaml
from crisp_ik.errors import CollisionShapeError, UrdfError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_OBSTACLES, require_at_most
from crisp_ik.poses import rigid

_SHAPES = ("box", "sphere", "cylinder", "mesh")
_KEYS = ("name", *_SHAPES, "scale", "xyz", "rpy", "link", "may_touch")
_LARGEST_ANGLE = 2 * math.pi + 0.02  # One turn, rounded up as people write it.


def read_obstacles(path: PathLike) -> list[Obstacle]:
    """Read the obstacles of a cell.

    Args:
        path: A YAML list. Each entry has a `name` and one of `box: [x, y, z]`, `sphere: radius`,
            `cylinder: [radius, length]` and `mesh: file`. It may have `xyz`, `rpy`, a mesh's
            `scale`, `link` and `may_touch`. Units are metres and radians.

    Returns:
        The obstacles, for a `CollisionChecker`.

    Raises:
        CollisionShapeError: If the file or one of its meshes cannot be read. It names the entry.
        LimitError: If there are too many.
    """
    try:
        entries = parse_yaml(read_text(path, "obstacles"))
    except (UrdfError, yaml.YAMLError, RecursionError) as error:
        raise CollisionShapeError(f"{path}: {' '.join(str(error).split())}", path=path) from error
    if not isinstance(entries, list):
        raise CollisionShapeError(
            f"{path} must be a list of obstacles, each after a dash", path=path
        )
    require_at_most(len(entries), MAX_OBSTACLES, f"obstacles in {path}")
    obstacles = []
    for number, entry in enumerate(entries, 1):
        try:
            obstacles.append(_obstacle(entry, f"obstacle {number}", Path(path).resolve().parent))
        except (CollisionShapeError, TypeError, ValueError) as error:
            raise CollisionShapeError(f"{path}, obstacle {number}: {error}", path=path) from error
    return obstacles


def _obstacle(entry: Any, name: str, folder: Path) -> Obstacle:
    if not isinstance(entry, dict) or sum(kind in entry for kind in _SHAPES) != 1:
        raise ValueError(f"it needs exactly one of {', '.join(_SHAPES)}")
    unknown = [key for key in entry if key not in _KEYS]
    if unknown:
        raise ValueError(f"{unknown[0]!r} is none of {', '.join(_KEYS)}")
    if "scale" in entry and "mesh" not in entry:
        raise ValueError("scale is for a mesh only; give other shapes their size in metres")

    def numbers(key: str, *counts: int, default: float = 0.0) -> list[float]:
        given = entry.get(key, [default] * counts[0])
        values = given if isinstance(given, list) else [given]
        if len(values) not in counts or not all(isinstance(v, int | float | str) for v in values):
            raise ValueError(f"{key} must be {counts[0]} number(s)")
        return [float(value) for value in values]

    shape: Shape
    if "mesh" in entry:
        file = find_mesh(str(entry["mesh"]), str(folder), ())
        shape = Mesh.from_file(file, numbers("scale", 3, 1, default=1.0))
    elif "box" in entry:
        shape = Box(numbers("box", 3))
    elif "sphere" in entry:
        shape = Sphere(*numbers("sphere", 1))
    else:
        shape = Cylinder(*numbers("cylinder", 2))
    angles = numbers("rpy", 3)
    if max(map(abs, angles)) > _LARGEST_ANGLE:
        raise ValueError(f"rpy is in radians, but {entry['rpy']} looks like degrees")
    pose = rigid(numbers("xyz", 3), Rotation.from_euler("xyz", angles))
    touches = entry.get("may_touch", [])
    touches = touches if isinstance(touches, list) else [touches]
    if not all(
        isinstance(word, str | int)
        for word in (entry.get("name", ""), entry.get("link", ""), *touches)
    ):
        raise ValueError("name, link and may_touch must be names")
    return Obstacle(str(entry.get("name", name)), shape, pose, entry.get("link"), touches)
