"""What MoveIt's SRDF adds to a URDF: groups, named postures, and links that may touch."""

from itertools import chain
from xml.etree.ElementTree import Element

from crisp_ik.description.tree import Joint, Tree, listed
from crisp_ik.description.urdf_text import parse_xml
from crisp_ik.errors import UrdfError


class Srdf:
    """`groups` maps the name of each group that is one chain to its base link and its tip link."""

    def __init__(self, text: str, tree: Tree) -> None:
        self._root = parse_xml(text)
        self._tree = tree
        if self._root.tag != "robot" or self._root.find("link") is not None:
            raise UrdfError("the SRDF must have a <robot> with no <link>; is it the URDF?")
        self._elements = {group.get("name", ""): group for group in self._root.findall("group")}
        ends = {name: self._ends(self._joints(name, ())) for name in self._elements}
        self.groups = {name: pair for name, pair in ends.items() if pair is not None}
        self.fixed_frames = [
            joint.get("parent_frame", "")
            for joint in self._root.findall("virtual_joint")
            if joint.get("type") == "fixed"
        ]
        self._allowed = self._pairs("disable")
        self._forbidden = self._pairs("enable")
        self._untouchable = {
            e.get("link") for e in self._root.findall("disable_default_collisions")
        }

    def allows(self, first: str, second: str) -> bool:
        """Whether two links may touch."""
        pair = frozenset((first, second))
        is_allowed_by_default = bool(pair & self._untouchable) and pair not in self._forbidden
        return pair in self._allowed or is_allowed_by_default

    def group(self, name: str) -> tuple[str, str]:
        """A group's base and tip."""
        if name not in self.groups:
            raise UrdfError(
                f"the SRDF has no group {name!r} that is one chain; it has "
                f"{listed(self.groups) or 'none'}"
            )
        return self.groups[name]

    def postures(self) -> dict[str, dict[str, float]]:
        """The joint positions of each <group_state>, by its name. Equal names are merged."""
        postures: dict[str, dict[str, float]] = {}
        for state in self._root.findall("group_state"):
            for joint in state.findall("joint"):
                name = joint.get("name", "")
                value = joint.get("value", "")
                try:
                    if name in self._tree.joints:
                        postures.setdefault(state.get("name", "").lower(), {})[name] = float(value)
                except ValueError:
                    raise UrdfError(
                        f"the SRDF puts {name} at {value!r}, not a number", joint=name
                    ) from None
        return postures

    def _pairs(self, verb: str) -> set[frozenset[str | None]]:
        entries = self._root.findall(f"{verb}_collisions")
        return {frozenset((entry.get("link1"), entry.get("link2"))) for entry in entries}

    def _joints(self, group: str, within: tuple[str, ...]) -> set[Joint]:
        element = self._elements.get(group)
        if element is None or group in within or len(within) > 8:
            return set()
        return set(chain.from_iterable(self._members(part, (*within, group)) for part in element))

    def _members(self, part: Element, within: tuple[str, ...]) -> list[Joint]:
        tree = self._tree
        name = part.get("name", "")
        if part.tag == "chain":
            base = part.get("base_link", "")
            tip = part.get("tip_link", "")
            above = tree.path(tip) if tip in tree.links else []
            return tree.path(tip, base) if base in [joint.parent for joint in above] else []
        if part.tag == "link":
            return tree.path(name)[-1:] if name in tree.links else []
        if part.tag == "joint":
            return [tree.joints[name]] if name in tree.joints else []
        return list(self._joints(name, within))

    def _ends(self, joints: set[Joint]) -> tuple[str, str] | None:
        longest = max((self._tree.path(joint.child) for joint in joints), key=len, default=[])
        on_chain = [joint for joint in longest if joint in joints]
        moving = {joint for joint in joints if joint.kind != "fixed" and joint.mimics is None}
        if not moving or not moving <= set(on_chain):
            return None
        return on_chain[0].parent, on_chain[-1].child
