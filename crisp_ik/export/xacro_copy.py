"""A copy of a xacro that has the calibration, and still takes its arguments.

A xacro cannot change a joint that an included file makes. So each file that makes one of the arm's
joints is copied, and so is each that includes such a file. In a copy, the joint's origin is the
calibrated one if the joint has the arm's name, and otherwise as it was.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

from crisp_ik.description.expansion import Expansion
from crisp_ik.description.tree import Tree
from crisp_ik.description.urdf_text import (
    moved_between,
    origin_attributes,
    parse_with_spans,
    parse_xml,
    read_text,
    with_filename,
)
from crisp_ik.export.changes import Changes

_EXPRESSION = re.compile(r"\$\{[^}]*\}|\$\([^)]*\)")
_GIVES_AN_ORIGIN = re.compile(r"origin|kinematic|pose")
_NAME = "crisp_ik_joint"  # a property that holds the name of the joint being made


def calibrated_copies(
    source: Path, output: Path, expansion: Expansion, changes: Changes, own_names: Sequence[str]
) -> dict[Path, str]:
    """The text of each file to write. `output` stands in for `source`.

    Args:
        source: The xacro.
        output: Its copy. The other copies go in a folder beside that.
        expansion: Of the source.
        changes: For that expansion.
        own_names: The model's joints. If only one arm's end so, any prefix may be given later.
    """
    tree = Tree(expansion.xml)
    tests = {name: _test_for(name, tree, own_names) for name in changes.origins}
    included = dict.fromkeys(Path(path).resolve() for _, path in expansion.includes)
    texts = {path: read_text(path, "xacro") for path in (source.resolve(), *included)}
    edited = {path: _with_origins(text, changes, tests, tree) for path, text in texts.items()}
    targets = {path: _included_by(path, text, expansion) for path, text in texts.items()}

    copied = {path for path in texts if edited[path] != texts[path]} | {source.resolve()}
    while more := {path for path in texts if copied & set(targets[path].values())} - copied:
        copied |= more
    folder = output.resolve().with_name(f"{output.name.partition('.')[0]}_parts")
    places = {path: folder / f"{number}_{path.name}" for number, path in enumerate(texts)}
    places[source.resolve()] = output.resolve()
    new_paths = {path: places[path] for path in texts if path in copied}
    # An include in a macro is relative to the macro's caller, so the top file finds the folder.
    folder_property = "crisp_ik_" + re.sub(r"\W", "_", folder.name)
    new_names = {path: f"${{{folder_property}}}/{new.name}" for path, new in new_paths.items()}
    copies = {}
    for path, new_path in new_paths.items():
        own = {name: new_names[to] for name, to in targets[path].items() if to in new_names}
        text = _with_includes(edited[path], own, path, new_path)
        copies[new_path] = moved_between(text, source.resolve().parent, output.resolve().parent)
    if len(copies) > 1:
        definition = _folder_definition(folder_property, folder.name)
        copies[output.resolve()] = _starting_with(copies[output.resolve()], definition)
    return copies


def _folder_definition(name: str, folder: str) -> str:
    """xacro's `abs_filename` is only as absolute as the path by which the top file was named."""
    values = {
        "crisp_ik_cwd": "$(cwd)",
        "crisp_ik_beside": f"${{xacro.abs_filename({folder!r})}}",
        name: "${('' if crisp_ik_beside[0] == '/' else crisp_ik_cwd + '/') + crisp_ik_beside}",
    }
    return "\n  ".join(
        f'<xacro:property name="{each}" value={quoteattr(value)} lazy_eval="false"/>'
        for each, value in values.items()
    )


def _starting_with(text: str, element: str) -> str:
    root, spans = parse_with_spans(text)
    raw = text.encode()
    first = spans[root[0]].start
    return (raw[:first] + f"{element}\n  ".encode() + raw[first:]).decode()


def _test_for(name: str, tree: Tree, own_names: Sequence[str]) -> str:
    """An expression that holds for the joint, under as many prefixes as is safe."""
    starts = [match.end() for match in re.finditer(r"^|[_/]", name)]
    endings = [name[start:] for start in reversed(starts)]
    endings = [own for own in own_names if name.endswith(own)] + endings
    for ending in endings:
        is_unique = sum(other.endswith(ending) for other in tree.joints) == 1
        if is_unique and len(ending) > 5:
            return f"{_NAME}.endswith({ending!r})"
    return f"{_NAME} == {name!r}"


def _may_make(joint: Element, name: str) -> bool:
    parts = _EXPRESSION.split(joint.get("name", ""))
    is_a_whole_joint = "type" in joint.attrib and len(joint) > 0
    return is_a_whole_joint and bool(re.fullmatch(".*".join(map(re.escape, parts)), name))


def _with_origins(text: str, changes: Changes, tests: Mapping[str, str], tree: Tree) -> str:
    root, spans = parse_with_spans(text)
    raw = text.encode()
    for joint in reversed(list(root.iter("joint"))):
        names = [name for name in changes.origins if _may_make(joint, name)]
        if not names:
            continue
        child = joint.find("child")
        for camera in changes.cameras:
            carrier = next((n for n in names if tree.joints[n].child == camera.parent), None)
            if carrier is not None and child is not None:
                mount = replace(camera, parent=child.get("link", camera.parent)).urdf()
                end = spans[joint].stop
                raw = raw[:end] + f"\n{_if(tests[carrier], mount)}".encode() + raw[end:]
        old = next((each for each in joint if _is_an_origin(each)), None)
        span = spans[old] if old is not None else slice(*[spans[joint[0]].start] * 2)
        lines = [f'<xacro:property name="{_NAME}" value={quoteattr(joint.get("name", ""))}/>']
        lines += [
            _if(tests[n], f"<origin {origin_attributes(changes.origins[n])}/>") for n in names
        ]
        any_of_them = quoteattr("${" + " or ".join(tests[name] for name in names) + "}")
        lines.append(f"<xacro:unless value={any_of_them}>{raw[span].decode()}</xacro:unless>")
        raw = raw[: span.start] + "\n      ".join(lines).encode() + raw[span.stop :]
    return raw.decode()


def _is_an_origin(element: Element) -> bool:
    if element.tag in ("xacro:if", "xacro:unless"):
        return False
    name = element.get("name", "") if element.tag == "xacro:insert_block" else element.tag
    return bool(_GIVES_AN_ORIGIN.search(name))


def _if(test: str, xml: str) -> str:
    return f"<xacro:if value={quoteattr('${' + test + '}')}>{xml}</xacro:if>"


def _included_by(path: Path, text: str, expansion: Expansion) -> dict[str, Path]:
    """For each `filename` of a file's includes, the file that it names."""
    found = dict(expansion.includes)
    targets = {}
    for include in parse_xml(text).iter("xacro:include"):
        written = include.get("filename", "")
        if "$" not in written:
            targets[written] = (path.parent / written).resolve()
        elif written in found:
            targets[written] = Path(found[written]).resolve()
    return targets


def _with_includes(text: str, of_copies: Mapping[str, str], old: Path, new: Path) -> str:
    """Includes of copies name those, and relative ones hold from the new place."""
    root, spans = parse_with_spans(text)
    raw = text.encode()
    for include in reversed(list(root.iter("xacro:include"))):
        written = include.get("filename", "")
        if written in of_copies:
            moved = of_copies[written]
        elif not written.startswith(("$", "/")):
            moved = os.path.relpath(old.parent / written, new.parent)
        else:
            continue
        raw = with_filename(raw, spans[include].start, moved)
    return raw.decode()
