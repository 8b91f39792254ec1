"""Which of a robot's own links may touch each other. When in doubt, a pair is checked."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.pairs import Pair, Pairs
from crisp_ik.description.robot import Robot, finite_span
from crisp_ik.description.skeleton import Skeleton
from crisp_ik.description.tree import Tree

Links = tuple[str, str]
BY_SRDF = "SRDF"
NEIGHBOURS = "neighbours"
ALWAYS = "always touch"
BY_DESIGN = "touch at home by design"
# A pair that is clear in a hundredth of all postures passes this many about once in 20,000 times.
_POSTURES = 1000


def own_pairs(
    skeleton: Skeleton, bodies: Sequence[Obstacle], margin: float
) -> tuple[list[Pair], dict[Links, str]]:
    """The pairs of bodies to check, and why each other pair of links may touch."""
    robot = skeleton.robot
    frames = {body.name: skeleton.place_of(body.name)[0] for body in bodies}
    allowed: dict[Links, str] = {}
    suspects: set[Links] = set()
    for first, second in combinations(frames, 2):
        if not skeleton.between(frames[first], frames[second]):
            continue
        if robot.semantics is not None and robot.semantics.allows(first, second):
            allowed[first, second] = BY_SRDF
        elif _are_joined(robot.tree, set(frames), first, second):
            allowed[first, second] = NEIGHBOURS
        else:
            suspects.add((first, second))

    home, postures = _home_and_postures(skeleton)
    at_home = _touching_in_all(skeleton, bodies, suspects, home[None], margin)
    always = _touching_in_all(skeleton, bodies, at_home, postures, margin)
    allowed |= dict.fromkeys(sorted(always), ALWAYS)
    if robot.semantics is None:
        linkage = _closed_linkage(robot)
        for links in sorted(at_home - always):
            if linkage.intersection(links) or _telescope(robot, *links):
                allowed[links] = BY_DESIGN
    return _body_pairs(bodies, suspects - allowed.keys(), margin), allowed


def _home_and_postures(skeleton: Skeleton) -> tuple[Array, Array]:
    """Of the skeleton's moving joints, which may be more than its robot's."""
    robot = skeleton.robot
    if skeleton.names == robot.joint_names:
        return robot.home, robot.random_joints(_POSTURES)
    at_rest = robot.tree.complete(dict(zip(robot.joint_names, robot.home, strict=True)))
    joints = [robot.tree.joints[name] for name in skeleton.names]
    span = finite_span(*np.array([(joint.lower, joint.upper) for joint in joints]).T)
    postures = np.random.default_rng(0).uniform(*span, size=(_POSTURES, skeleton.dof))
    return np.array([at_rest[name] for name in skeleton.names]), postures


def _body_pairs(bodies: Sequence[Obstacle], links: set[Links], margin: float) -> list[Pair]:
    numbers = combinations(range(len(bodies)), 2)
    return [(a, b, margin) for a, b in numbers if (bodies[a].name, bodies[b].name) in links]


def _touching_in_all(
    skeleton: Skeleton,
    bodies: Sequence[Obstacle],
    links: set[Links],
    postures: Array,
    margin: float,
) -> set[Links]:
    """Those of `links` that touch in every one of the postures."""
    pairs = Pairs(skeleton, bodies, _body_pairs(bodies, links, margin))
    others = skeleton.others({})
    for joints in postures:
        links = links & {pairs.names(pair) for pair in pairs.touching(joints, others)}
        if not links:
            break
    return links


def _are_joined(tree: Tree, solid_links: set[str], first: str, second: str) -> bool:
    """Whether a joint connects two links: directly, or through links that have no shape."""
    joints_between = set(tree.path(first)) ^ set(tree.path(second))
    links_on_the_way = {link for joint in joints_between for link in (joint.parent, joint.child)}
    return links_on_the_way & solid_links == {first, second}


def _telescope(robot: Robot, first: str, second: str) -> bool:
    """Whether one link is the housing of a sliding joint, and the other rides on that joint."""
    joints_between = set(robot.tree.path(first)) ^ set(robot.tree.path(second))
    moving = [axis for axis in robot.axes if axis in joints_between]
    if len(moving) != 1:
        return False
    return moving[0].kind == "prismatic" and moving[0].parent in (first, second)


def _closed_linkage(robot: Robot) -> set[str]:
    """The links beside the chain that its joints drive, as pistons and parallel bars are.

    A URDF cannot close a loop. It has such links mimic a joint of the chain, and draws them
    through the links that they are pinned to.
    """
    tree = robot.tree
    driven = [
        joint
        for joint in tree.joints.values()
        if joint not in robot.axes and tree.leader_of(joint)[0] in robot.joints
    ]
    return {link for joint in driven for link in tree.fixed_to(joint.child)}
