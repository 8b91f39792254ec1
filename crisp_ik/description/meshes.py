"""Finding the mesh files that a URDF names."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from crisp_ik.description.packages import find_package
from crisp_ik.description.robot import Robot
from crisp_ik.description.urdf_text import parse_xml
from crisp_ik.errors import CollisionShapeError


def with_mesh_paths(robot: Robot, *, as_uris: bool = False, without: Sequence[str] = ()) -> str:
    """The URDF with absolute mesh paths: file:// URIs for RViz, plain paths for PyBullet.

    `without` may hold "visual" and "collision", to leave those shapes out.
    """
    root = parse_xml(robot.urdf)
    for link in root.findall("link"):
        for unwanted in [child for child in link if child.tag in without]:
            link.remove(unwanted)
        for mesh in link.iter("mesh"):
            path = find_mesh(mesh.get("filename", ""), robot.folder, robot.package_paths)
            mesh.set("filename", path.as_uri() if as_uris else str(path))
    # One element a line: PyBullet breaks a line after 8,191 bytes, even inside a name or a number.
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode")


def find_mesh(name: str, folder: str, package_paths: Sequence[str]) -> Path:
    """The file that a package:// or file:// URI, or a path from `folder`, names."""
    path = Path(folder, unquote(name[7:]) if name.startswith("file://") else name)
    advice = ""
    if name.startswith("package://"):
        package, _, inside = name.removeprefix("package://").partition("/")
        root = find_package(package, folder, package_paths)
        path = Path() if root is None else root / inside.lstrip("/")
        advice = f"; source the workspace that has {package}, or give it with --package-path DIR"
        if package == "pybullet_data":
            advice = '; it comes with PyBullet, so run pip install ".[sim]"'
    if not path.is_file():
        raise CollisionShapeError(f"the mesh {name!r} was not found{advice}", path=name)
    return path.resolve()
