"""Getting the text of a robot description from a file, safely, and editing it in place."""

import codecs
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from scipy.spatial.transform import Rotation

from crisp_ik import limits
from crisp_ik.arrays import Array
from crisp_ik.description.expansion import expand_xacro
from crisp_ik.errors import UrdfError
from crisp_ik.files import PathLike

_START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_ATTRIBUTE = re.compile(rb"""\s+([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
_DECLARED_ENCODING = re.compile(r"""^(\s*<\?xml[^>]*?encoding\s*=\s*["'])([\w.-]+)""")


def read_text(path: PathLike, what: str) -> str:
    """A description's file, of a bounded size, in the encoding that it declares."""
    try:
        with open(path, "rb") as stream:
            raw = stream.read(limits.MAX_URDF_BYTES + 1)
    except OSError as error:
        raise UrdfError(f"cannot read the {what} {path}: {error.strerror}", path=path) from error
    limits.require_at_most(len(raw), limits.MAX_URDF_BYTES, f"bytes in {path}")
    return _decode(raw, path)


def read_description(
    path: PathLike,
    xacro_args: Mapping[str, object] | None = None,
    package_paths: Sequence[str] = (),
    what: str = "URDF",
) -> str:
    """The XML in a URDF or SRDF file. A xacro file is expanded."""
    text = read_text(path, what)
    try:
        root = parse_xml(text)
    except UrdfError as error:
        raise UrdfError(f"{path}: {error}".replace("the URDF", f"the {what}"), path=path) from None
    uses_xacro = any(element.tag.startswith("xacro:") for element in root.iter())
    uses_xacro |= "xmlns:xacro" in root.attrib and ("${" in text or "$(" in text)
    if uses_xacro or Path(path).suffix == ".xacro":
        return expand_xacro(path, text, xacro_args or {}, package_paths).xml
    return text


def _decode(raw: bytes, path: PathLike) -> str:
    declared = _DECLARED_ENCODING.match(raw[:200].decode("latin-1"))
    encoding = declared[2] if declared and "16" not in declared[2] else "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = raw.decode(encoding).lstrip()
    except (UnicodeError, LookupError) as error:
        raise UrdfError(
            f"{path} is not {encoding} text ({error}); save it as UTF-8", path=path
        ) from error
    # From here on the text is stored and written as UTF-8.
    if encoding.lower().startswith("utf-8"):
        return text
    return _DECLARED_ENCODING.sub(r"\1utf-8", text)


def parse_xml(text: str) -> ElementTree.Element:
    """The root element. Entities and deep nesting are refused."""
    return parse_with_spans(text)[0]


def parse_with_spans(text: str) -> tuple[ElementTree.Element, dict[ElementTree.Element, slice]]:
    """Also returns the bytes that each element takes up."""
    limits.require_at_most(len(text), limits.MAX_URDF_BYTES, "characters in the URDF")
    parser = expat.ParserCreate("utf-8")
    builder = ElementTree.TreeBuilder()
    raw = text.encode()
    spans: dict[ElementTree.Element, slice] = {}
    open_tags: list[tuple[str, int]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append((tag, parser.CurrentByteIndex))
        limits.require_at_most(len(open_tags), limits.MAX_URDF_DEPTH, "nesting depth of the URDF")
        builder.start(tag, attributes)

    def end(_tag: str) -> None:
        tag, first = open_tags.pop()
        start_tag = _START_TAG.match(raw, first)
        assert start_tag is not None
        is_empty = start_tag[0].endswith(b"/>")
        last = start_tag.end() if is_empty else raw.index(b">", parser.CurrentByteIndex) + 1
        spans[builder.end(tag)] = slice(first, last)

    def refuse_entity(name: str, *_details: object) -> None:
        raise UrdfError(f"the URDF declares the XML entity {name!r}; entities are not supported")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(raw, True)
    except expat.ExpatError as error:
        raise UrdfError(f"the URDF is not valid XML: {error}") from error
    return builder.close(), spans


def with_origins(text: str, origins: dict[str, Array]) -> str:
    """The URDF with new 4x4 origins for the named joints, and every other byte as it was."""
    root, spans = parse_with_spans(text)
    raw = text.encode()
    for joint in reversed(root.findall("joint")):
        if joint.get("name") not in origins:
            continue
        origin = joint.find("origin")
        tag = _START_TAG.match(raw, spans[joint if origin is None else origin].start)
        assert tag is not None
        placement = origin_attributes(origins[joint.attrib["name"]]).encode()
        if origin is None:
            edited = tag[0] + b"<origin " + placement + b"/>"
        else:
            rest = _ATTRIBUTE.sub(lambda a: b"" if a[1] in (b"xyz", b"rpy") else a[0], tag[0])
            edited = b"<origin " + placement + rest.removeprefix(b"<origin")
        raw = raw[: tag.start()] + edited + raw[tag.end() :]
    return raw.decode()


def moved_between(text: str, old_folder: PathLike, new_folder: PathLike) -> str:
    """The URDF for another folder: relative paths of meshes and textures name the same files."""
    root, spans = parse_with_spans(text)
    raw = text.encode()
    for element in reversed([each for each in root.iter() if each.tag in ("mesh", "texture")]):
        name = element.get("filename", "")
        path = name.removeprefix("file://")
        if not path or "://" in path or "$" in path or os.path.isabs(path):
            continue
        new_path = os.path.relpath(Path(old_folder, path), new_folder)
        if new_path == os.path.normpath(path):
            continue
        raw = with_filename(raw, spans[element].start, new_path)
    return raw.decode()


def with_filename(raw: bytes, start: int, filename: str) -> bytes:
    """With another `filename` for the element that starts at that byte."""
    tag = _START_TAG.match(raw, start)
    assert tag is not None
    old = next(found for found in _ATTRIBUTE.finditer(tag[0]) if found[1] == b"filename")
    new = f" filename={quoteattr(filename)}".encode()
    return raw[: start + old.start()] + new + raw[start + old.end() :]


def with_elements(text: str, elements: str) -> str:
    """The URDF with more XML at its end."""
    start, end, rest = text.rpartition("</robot")
    return start + elements + end + rest


def roll_pitch_yaw(origin: Array) -> tuple[float, float, float]:
    # Roll comes from what yaw and pitch leave, which stays exact at a pitch of 90 degrees.
    rotation = origin[:3, :3]
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    pitch = math.atan2(-rotation[2, 0], math.hypot(rotation[0, 0], rotation[1, 0]))
    rest = Rotation.from_euler("ZY", [yaw, pitch]).as_matrix().T @ rotation
    return math.atan2(rest[2, 1], rest[2, 2]), pitch, yaw


def origin_attributes(origin: Array) -> str:
    return f'xyz="{_spelled(origin[:3, 3])}" rpy="{_spelled(roll_pitch_yaw(origin))}"'


def _spelled(values: Iterable[float]) -> str:
    """Adding zero turns a negative zero into a plain one."""
    return " ".join(f"{round(value, 13) + 0:.13g}" for value in values)
