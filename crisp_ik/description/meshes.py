"""Finding the mesh files that a URDF names."""

import os
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from crisp_ik.description.urdf_text import parse_xml
from crisp_ik.errors import CollisionShapeError


def with_mesh_paths(
    urdf: str, folder: str = "", *, as_uris: bool = False, without: str | None = None
) -> str:
    """The URDF with absolute mesh paths: file:// URIs for RViz, plain paths for PyBullet.

    `without` is "visual" or "collision", to leave those shapes out.
    """
    root = parse_xml(urdf)
    for link in root.findall("link"):
        for unwanted in link.findall(without) if without else ():
            link.remove(unwanted)
        for collision in link.findall("collision"):
            collision.attrib.pop("concave", None)  # PyBullet never sees two such meshes touch.
        for mesh in link.iter("mesh"):
            path = _find(mesh.get("filename", ""), Path(folder))
            mesh.set("filename", path.as_uri() if as_uris else str(path))
    # One element a line: PyBullet breaks a line after 8,191 bytes, even inside a name or a number.
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode")


def _find(name: str, folder: Path) -> Path:
    if name.startswith("package://"):
        package, _, inside = name.removeprefix("package://").partition("/")
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        roots = [Path(prefix, "share", package) for prefix in prefixes]
        roots += [parent / package for parent in (folder, *folder.parents)]
        if package.isidentifier() and (spec := find_spec(package)) is not None:
            roots += map(Path, spec.submodule_search_locations or ())
        candidates = [root / inside for root in roots]
    else:
        candidates = [folder / (unquote(name[7:]) if name.startswith("file://") else name)]
    for candidate in candidates:
        if candidate.is_file():
            return candidate.resolve()
    raise CollisionShapeError(
        f"the URDF's mesh {name!r} was not found; source the workspace that has it"
    )
