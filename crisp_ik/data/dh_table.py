"""A URDF from a table of Denavit-Hartenberg parameters."""

import math
from dataclasses import replace
from xml.sax.saxutils import quoteattr

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.data.reader import Reader
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.urdf_text import origin_attributes
from crisp_ik.errors import DataError, InputError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_JOINTS, require_at_most
from crisp_ik.poses import rigid

CONVENTIONS = ("standard", "modified")
_LONGEST_LINK = 5.0  # m
_VELOCITY = 1.0  # rad/s or m/s, since a URDF must have one


def urdf_from_dh(path: PathLike, convention: str, table_format: TableFormat, name: str) -> str:
    """Its links run from base_link to tool0.

    The table has a row for each joint, with the columns a, alpha and d. It may have theta, which
    is the joint's offset; lower and upper; and type, which is revolute or prismatic.
    """
    if convention not in CONVENTIONS:
        raise InputError(f"the convention is standard or modified, not {convention!r}")
    reader = Reader(path, ("a", "alpha", "d"), replace(table_format, prefix=""))
    optional = [each for each in ("theta", "lower", "upper") if reader.header.has(each)]
    reader.read(["a", "alpha", "d", *optional])
    count = len(reader.lines)
    require_at_most(count, MAX_JOINTS, f"joints in {path}")
    a, d = (reader.in_si(each, "length") for each in ("a", "d"))
    alpha = reader.in_si("alpha", "angle")
    theta = reader.in_si("theta", "angle") if "theta" in optional else np.zeros(count)
    reader.refuse_any(
        reader.lines[np.maximum(abs(alpha), abs(theta)) > math.tau + 0.1],
        "an angle is over a turn; if they are in degrees, give --angle-unit deg",
    )
    reader.refuse_any(
        reader.lines[np.maximum(abs(a), abs(d)) > _LONGEST_LINK],
        f"a link is over {_LONGEST_LINK:g} m long; if they are in mm, give --length-unit mm",
    )
    kinds = _kinds(reader, count)
    limits = _limits(reader, kinds)

    along_z = rigid(np.outer(d, [0, 0, 1]), Rotation.from_rotvec(np.outer(theta, [0, 0, 1])))
    along_x = rigid(np.outer(a, [1, 0, 0]), Rotation.from_rotvec(np.outer(alpha, [1, 0, 0])))
    if convention == "standard":
        origins = [np.eye(4), *(along_z @ along_x)]
    else:
        origins = [*(along_x @ along_z), np.eye(4)]
    links = ["base_link", *(f"link{number}" for number in range(1, count + 1)), "tool0"]
    lines = [f"<robot name={quoteattr(name)}>", *(f'  <link name="{link}"/>' for link in links)]
    for row, (kind, origin) in enumerate(zip([*kinds, "fixed"], origins, strict=True)):
        joint = f"joint{row + 1}" if row < count else "flange"
        lines += [
            f'  <joint name="{joint}" type="{kind}">',
            f'    <parent link="{links[row]}"/><child link="{links[row + 1]}"/>',
            f"    <origin {origin_attributes(origin)}/>",
        ]
        if row < count:
            lower, upper = limits[row]
            bounds = f'lower="{lower:.9g}" upper="{upper:.9g}" velocity="{_VELOCITY}" effort="0"'
            lines.append(f'    <axis xyz="0 0 1"/><limit {bounds}/>')
        lines.append("  </joint>")
    return "\n".join([*lines, "</robot>", ""])


def _kinds(reader: Reader, count: int) -> list[str]:
    texts = reader.texts("type") if reader.header.has("type") else ["r"] * count
    by_letter = {"r": "revolute", "p": "prismatic"}
    letters = np.array([text[:1].lower() for text in texts])
    reader.refuse_any(
        reader.lines[~np.isin(letters, list(by_letter))], "type is revolute or prismatic"
    )
    return [by_letter[letter] for letter in letters]


def _limits(reader: Reader, kinds: list[str]) -> Array:
    slides = np.array(kinds) == "prismatic"
    if not (reader.header.has("lower") and reader.header.has("upper")):
        if slides.any():
            raise DataError(f"{reader.path} has a prismatic joint, so it needs lower and upper")
        return np.tile([-math.pi, math.pi], (len(kinds), 1))
    columns = []
    for end in ("lower", "upper"):
        lengths = reader.in_si(end, "length") if slides.any() else 0.0
        columns.append(np.where(slides, lengths, reader.in_si(end, "angle")))
    reader.refuse_any(reader.lines[columns[0] >= columns[1]], "lower is not under upper")
    return np.column_stack(columns)
