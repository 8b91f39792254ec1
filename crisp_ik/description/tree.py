"""The links and joints of a URDF, as a tree."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.description.urdf_text import parse_xml
from crisp_ik.errors import UrdfError
from crisp_ik.limits import MAX_URDF_JOINTS, require_at_most
from crisp_ik.poses import rigid

SINGLE_AXIS = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True, eq=False)
class Joint:
    """One <joint>. Limits that the URDF leaves out are NaN."""

    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    lower: float
    upper: float
    soft_lower: float  # of <safety_controller>; infinite if it gives none
    soft_upper: float
    velocity: float
    mimics: str | None
    multiplier: float
    offset: float
    is_reversed: bool = False  # A chain passes it from its URDF's child to its parent.

    def transform(self, position: float) -> Array:
        """The child link in the parent link's frame."""
        if self.kind == "prismatic":
            return self.origin @ rigid(self.axis * position)
        if self.kind in SINGLE_AXIS:
            return self.origin @ rigid(np.zeros(3), Rotation.from_rotvec(self.axis * position))
        return self.origin

    def reversed(self) -> list["Joint"]:
        """The steps from its child to its parent: its motion undone, and then its origin."""
        back = replace(self, parent=self.child, child=self.parent, is_reversed=True)
        origin = replace(back, kind="fixed", origin=np.linalg.inv(self.origin))
        if self.kind == "fixed":
            return [origin]
        return [replace(back, origin=np.eye(4), axis=-self.axis), origin]


class Tree:
    """All links and joints of a robot, by name."""

    def __init__(self, urdf: str) -> None:
        root = parse_xml(urdf)
        if root.tag != "robot":
            raise UrdfError(f"the root element is <{root.tag}>; a URDF's is <robot>")
        self.name = root.get("name", "robot")
        self.links = dict.fromkeys(link.get("name", "") for link in root.findall("link"))
        self.joints: dict[str, Joint] = {}
        self._joint_above: dict[str, Joint] = {}
        self._fixed_joints_at: dict[str, list[Joint]] = defaultdict(list)
        elements = root.findall("joint")
        require_at_most(len(elements), MAX_URDF_JOINTS, "joints in the URDF, fixed ones too")
        for joint in map(_read_joint, elements):
            if joint.name in self.joints:
                raise UrdfError(f"the URDF has two joints named {joint.name!r}", joint=joint.name)
            if joint.child in self._joint_above:
                raise UrdfError(f"link {joint.child!r} is the child of two joints")
            self.joints[joint.name] = self._joint_above[joint.child] = joint
            for link in (joint.parent, joint.child):
                self._require_link(link, f"joint {joint.name!r} names the link")
                if joint.kind == "fixed":
                    self._fixed_joints_at[link].append(joint)

    def path(self, tip: str, base: str | None = None) -> list[Joint]:
        """The joints from `base`, by default the root, down to `tip`."""
        self._require_link(tip, "the tip is")
        if base is not None:
            self._require_link(base, "the base is")
        joints: list[Joint] = []
        link = tip
        while link != base and link in self._joint_above:
            joints.append(self._joint_above[link])
            link = joints[-1].parent
            if len(joints) > len(self.joints):
                raise UrdfError(f"the joints above {tip!r} form a loop")
        if base not in (None, link):
            raise UrdfError(f"the base {base!r} is not between the root and the tip {tip!r}")
        return joints[::-1]

    def route(self, base: str, tip: str) -> list[Joint]:
        """The steps from any link to any other: up the tree, and then down it."""
        self._require_link(base, "the base is")
        up = self.path(base)
        down = self.path(tip)
        if (up[0].parent if up else base) != (down[0].parent if down else tip):
            raise UrdfError(f"no joints connect the base {base!r} with the tip {tip!r}")
        steps_up = [step for joint in up[::-1] if joint not in down for step in joint.reversed()]
        return steps_up + [joint for joint in down if joint not in up]

    def fixed_to(self, link: str) -> dict[str, Array]:
        """Every link that is rigidly attached to `link`, with its 4x4 pose in that link."""
        poses = {link: np.eye(4)}
        pending = [link]
        while pending:
            known = pending.pop()
            for joint in self._fixed_joints_at.get(known, ()):
                downward = joint.parent == known
                other = joint.child if downward else joint.parent
                if other not in poses:
                    step = joint.origin if downward else np.linalg.inv(joint.origin)
                    poses[other] = poses[known] @ step
                    pending.append(other)
        return poses

    def complete(self, positions: Mapping[str, float]) -> dict[str, float]:
        """A position for every moving joint. Those not given rest as near zero as they can."""
        moving = [joint for joint in self.joints.values() if joint.kind in SINGLE_AXIS]
        full = {j.name: positions.get(j.name, min(max(0.0, j.lower), j.upper)) for j in moving}
        for joint in moving:
            if joint.mimics in full:
                leader, multiplier, offset = self.leader_of(joint)
                full[joint.name] = full[leader.name] * multiplier + offset
        return full

    def leader_of(self, joint: Joint) -> tuple[Joint, float, float]:
        """The free joint that drives a joint, perhaps itself; the multiplier; and the offset."""
        leader = self.joints[joint.name]
        multiplier = 1.0
        offset = 0.0
        for _ in self.joints:
            if leader.mimics is None:
                return leader, multiplier, offset
            above = self.joints.get(leader.mimics)
            if above is None or above.kind not in SINGLE_AXIS:
                return leader, multiplier, offset
            offset += multiplier * leader.offset
            multiplier *= leader.multiplier
            leader = above
        raise UrdfError(
            f"the mimic joints that {joint.name!r} follows form a loop", joint=joint.name
        )

    def link_in_root(self, link: str, positions: Mapping[str, float]) -> Array:
        """The 4x4 pose of any link, by the URDF alone."""
        full = self.complete(positions)
        pose = np.eye(4)
        for joint in self.path(link):
            pose = pose @ joint.transform(full.get(joint.name, 0.0))
        return pose

    def _require_link(self, link: str, context: str) -> None:
        if link not in self.links:
            raise UrdfError(f"{context} {link!r}, but the URDF's links are {listed(self.links)}")


def listed(names: Iterable[str], most: int = 40) -> str:
    """Names for an error message."""
    every = list(names)
    shown = ", ".join(every[:most])
    return f"{shown} and {len(every) - most} more" if len(every) > most else shown


def _read_joint(element: Element) -> Joint:
    name = element.get("name", "")
    kind = element.get("type", "")
    if kind not in (*SINGLE_AXIS, "fixed", "floating", "planar"):
        raise UrdfError(f"joint {name!r} has the unknown type {kind!r}", joint=name)

    def text(tag: str, attribute: str) -> str | None:
        child = element.find(tag)
        return None if child is None else child.get(attribute)

    def numbers(tag: str, attribute: str, *default: float) -> list[float]:
        written = text(tag, attribute)
        if written is None:
            return list(default)
        try:
            values = [float(word) for word in written.split()]
        except ValueError:
            values = []
        may_be_infinite = tag in ("limit", "safety_controller")
        is_unusable = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
        if len(values) != len(default) or is_unusable.any():
            raise UrdfError(
                f"joint {name!r}: <{tag} {attribute}={written!r}> must be {len(default)} number(s)",
                joint=name,
            )
        return values

    axis = np.array(numbers("axis", "xyz", 1.0, 0.0, 0.0))
    if kind in SINGLE_AXIS and not axis.any():
        raise UrdfError(f"joint {name!r} has a zero axis", joint=name)
    missing = math.nan if element.find("limit") is None else 0.0
    (lower,) = numbers("limit", "lower", missing)
    (upper,) = numbers("limit", "upper", missing)
    if kind == "continuous":
        lower = -math.inf
        upper = math.inf
    (soft_lower,) = numbers("safety_controller", "soft_lower_limit", -math.inf)
    (soft_upper,) = numbers("safety_controller", "soft_upper_limit", math.inf)
    if kind == "continuous" or soft_lower >= soft_upper:  # Some exporters write zeros for "none".
        soft_lower = -math.inf
        soft_upper = math.inf
    rotation = Rotation.from_euler("xyz", numbers("origin", "rpy", 0.0, 0.0, 0.0))
    origin = rigid(numbers("origin", "xyz", 0.0, 0.0, 0.0), rotation)
    return Joint(
        name=name,
        kind=kind,
        parent=text("parent", "link") or "",
        child=text("child", "link") or "",
        origin=origin,
        axis=axis / (np.linalg.norm(axis) or 1.0),
        lower=lower,
        upper=upper,
        soft_lower=soft_lower,
        soft_upper=soft_upper,
        velocity=numbers("limit", "velocity", math.nan)[0],
        mimics=text("mimic", "joint"),
        multiplier=numbers("mimic", "multiplier", 1.0)[0],
        offset=numbers("mimic", "offset", 0.0)[0],
    )
