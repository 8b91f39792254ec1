"""Choosing the link that IK places, when the user has not."""

import re

from crisp_ik.description.srdf import Srdf
from crisp_ik.description.tree import Tree, listed
from crisp_ik.errors import UrdfError

# What makers call the end of an arm, the most telling first.
_USUAL_NAMES = (
    "tool0",
    "tcp",
    "grasptarget",
    "tool",
    "tool_frame",
    "end_effector",
    "eef",
    "ee",
    "gripper_frame",
    "flange",
)


def obvious_ends(tree: Tree, srdf: Srdf | None) -> tuple[str | None, str]:
    """The base, or None for the root, and the tip. If there is a choice, the error lists it."""

    def joints_above(link: str, base: str | None = None) -> set[str]:
        return {j.name for j in tree.path(link, base) if j.kind != "fixed" and j.mimics is None}

    groups = {} if srdf is None else srdf.groups
    arms = {ends: name for name, ends in groups.items() if len(joints_above(ends[1], ends[0])) > 2}
    if len(arms) == 1:
        return next(iter(arms))
    if arms:
        raise UrdfError(
            f"the SRDF has several arms; choose one with --group: {listed(arms.values())}"
        )

    depth = {link: len(joints_above(link)) for link in tree.links}
    deepest = max(depth.values(), default=0)
    # A gripper adds a joint or two to the depth of its fingers.
    near_the_end = [link for link, count in depth.items() if count >= max(deepest - 2, 1)]
    for name in _USUAL_NAMES:
        named = [
            link for link in near_the_end if re.search(rf"(^|[_/]){name}(_link)?$", link.lower())
        ]
        if len(named) == 1:
            return None, named[0]
        if named:
            near_the_end = named
            break
    parents = {joint.parent for joint in tree.joints.values()}
    ends = [link for link in near_the_end if link not in parents and depth[link] == deepest]
    if len(ends) == 1 and not _is_a_finger(tree, ends[0]):
        return None, ends[0]
    ranked = sorted(near_the_end, key=lambda link: -depth[link])
    raise UrdfError(
        "say which link IK places, with --tip. The candidates are "
        f"{listed(ranked) or 'none: no joint moves'}"
    )


def usual_base(tree: Tree, tip: str) -> str | None:
    """The link below the last floating or planar joint above `tip`; or None, for the root."""
    free = [joint for joint in tree.path(tip) if joint.kind in ("floating", "planar")]
    return free[-1].child if free and free[-1].child != tip else None


def _is_a_finger(tree: Tree, link: str) -> bool:
    last_moving = [joint for joint in tree.path(link) if joint.kind != "fixed"][-1]
    is_grippers = re.search("finger|jaw|grip|claw", last_moving.name.lower())
    return bool(is_grippers or re.search("finger|jaw", link.lower()))
