"""Which of a robot's own links may touch each other."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.pairs import Pair, Pairs
from crisp_ik.collision.skeleton import Skeleton

Links = tuple[str, str]
NEIGHBOURS = "neighbours"
BY_SRDF = "SRDF"
ALWAYS = "always touch"
BY_DESIGN = "touch at home by design"
_SAMPLES, _MOST_CLEAR = 100, 2


def own_pairs(
    skeleton: Skeleton, bodies: Sequence[Obstacle], margin: float
) -> tuple[list[Pair], dict[Links, str]]:
    """The pairs of bodies to check, and why each other pair of links may touch."""
    robot, allowed = skeleton.robot, dict[Links, str]()
    frames = {body.name: skeleton.place_of(body.name)[0] for body in bodies}
    moving = [
        links
        for links in combinations(frames, 2)
        if skeleton.between(*map(frames.__getitem__, links))
    ]
    for links in moving:
        if robot.semantics is not None and robot.semantics.allows(*links):
            allowed[links] = BY_SRDF
        elif _are_neighbours(skeleton, frames, *links):
            allowed[links] = NEIGHBOURS

    def pairs_of(wanted: set[Links]) -> list[Pair]:
        numbers = combinations(range(len(bodies)), 2)
        return [(a, b, margin) for a, b in numbers if (bodies[a].name, bodies[b].name) in wanted]

    def touching(wanted: set[Links], samples: Array) -> list[set[Links]]:
        pairs, rest = Pairs(skeleton, bodies, pairs_of(wanted)), skeleton.others({})
        return [set(map(pairs.names, pairs.touching(joints, rest))) for joints in samples]

    samples = robot.random_joints(_SAMPLES)
    suspects = set(moving) - allowed.keys()
    at_home, *at_first = touching(suspects, np.vstack([robot.home, samples[: _MOST_CLEAR + 1]]))
    counts = Counter(
        links for found in touching(set().union(*at_first), samples) for links in found
    )
    allowed |= {links: ALWAYS for links, count in counts.items() if count >= _SAMPLES - _MOST_CLEAR}
    if robot.semantics is None:
        linkage = _linkage(skeleton)
        allowed |= {
            links: BY_DESIGN for links in sorted(at_home - allowed.keys()) if linkage & set(links)
        }
    return pairs_of(suspects - allowed.keys()), allowed


def _are_neighbours(skeleton: Skeleton, frames: dict[str, int], first: str, second: str) -> bool:
    """Whether no other solid part of the arm lies between two links."""
    tree = skeleton.robot.tree
    joints = set(tree.path(first)) ^ set(tree.path(second))
    passed = {
        skeleton.place_of(link)[0] for joint in joints for link in (joint.parent, joint.child)
    }
    return not (passed - {frames[first], frames[second]}).intersection(frames.values())


def _linkage(skeleton: Skeleton) -> set[str]:
    """Links that hang off the chain on joints of their own, as pistons and parallel bars do.

    A URDF cannot close their loops, so they are drawn through the links that they are pinned to.
    """
    robot = skeleton.robot
    own = {skeleton.place_of(link)[0] for axis in robot.axes for link in (axis.parent, axis.child)}
    last = robot.axes[-1]
    return {
        link
        for link in robot.tree.links
        if last not in robot.tree.path(link) and skeleton.place_of(link)[0] not in own
    }
