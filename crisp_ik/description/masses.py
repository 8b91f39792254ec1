"""What each moving part of a robot weighs: by its URDF, or else by its shape."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.description.skeleton import Skeleton
from crisp_ik.description.urdf_text import parse_xml
from crisp_ik.engine.forward.loads import END_WEIGHTS, KINDS_OF_LOAD, LINK_WEIGHTS

# An arm's moving mass in kg, over its length cubed, is between these. Makers' arms span 3 to 100.
_PLAUSIBLE_DENSITIES = (0.5, 500.0)
_USUAL_DENSITY = 12.0
_END_SHARE = 0.05  # of the arm's mass: a usual hand's


def tree_masses(skeleton: Skeleton) -> tuple[Array, bool]:
    """For each moving frame and kind of load: the mass, and the mass times its centre.

    Also returns whether the links' masses are the URDF's. If they are not, each link is a rod.
    A hand is seldom in a URDF, so each branch has a weight at its end as well.
    """
    length = skeleton.robot.chain.length
    masses = np.zeros((len(skeleton.drives), KINDS_OF_LOAD, 4))
    drawn = _drawn_masses(skeleton)
    is_plausible = _are_plausible(skeleton, drawn)
    ends = _ends_of_branches(skeleton)
    if is_plausible:
        masses[:, LINK_WEIGHTS] = drawn
    else:
        parents = skeleton.drives[:, 0].astype(int)
        rods = [*zip(parents, skeleton.origins[:, :3, 3], strict=True), *ends.items()]
        for frame, far_end in (rod for rod in rods if rod[0]):
            mass = _USUAL_DENSITY * length**2 * np.linalg.norm(far_end)
            masses[frame - 1, LINK_WEIGHTS] += mass * np.append(1.0, far_end / 2)
    for frame, end in ends.items():
        masses[frame - 1, END_WEIGHTS] = _END_SHARE * _USUAL_DENSITY * length**3 * np.append(1, end)
    return masses, is_plausible


def _drawn_masses(skeleton: Skeleton) -> Array:
    """Of the <inertial> elements. One that cannot be read weighs nothing."""
    masses = np.zeros((len(skeleton.drives) + 1, 4))
    for link in parse_xml(skeleton.robot.urdf).findall("link"):
        mass = link.find("inertial/mass")
        origin = link.find("inertial/origin")
        name = link.get("name", "")
        if mass is None or name not in skeleton.links:
            continue
        words = "0 0 0" if origin is None else origin.get("xyz", "0 0 0")
        try:
            x, y, z, kilograms = map(float, [*words.split(), mass.get("value", "")])
        except ValueError:
            continue
        frame, pose = skeleton.place_of(name)
        masses[frame] += kilograms * np.append(1.0, pose[:3] @ (x, y, z, 1.0))
    return masses[1:]


def _are_plausible(skeleton: Skeleton, masses: Array) -> bool:
    """Placeholders are mostly zero, or all alike, or far from what such an arm could weigh."""
    robot = skeleton.robot
    own = np.array([masses[_frame_after(skeleton, axis) - 1, 0] for axis in robot.axis_names])
    lightest, heaviest = np.multiply(_PLAUSIBLE_DENSITIES, robot.chain.length**3)
    is_usable = np.isfinite(masses).all() and (masses[:, 0] >= 0).all()
    are_told_apart = 2 * len(np.unique(own[own > 0])) >= len(own)
    return bool(is_usable and are_told_apart and lightest < own.sum() < heaviest)


def _frame_after(skeleton: Skeleton, joint: str) -> int:
    return skeleton.place_of(skeleton.robot.tree.joints[joint].child)[0]


def _ends_of_branches(skeleton: Skeleton) -> dict[int, Array]:
    """For each frame that carries no further joint, the place of its farthest link."""
    carriers = set(skeleton.drives[:, 0].astype(int))
    ends: dict[int, Array] = {}
    for frame, pose in map(skeleton.place_of, skeleton.links):
        if frame not in carriers:
            places = ends.get(frame, np.zeros(3)), pose[:3, 3]
            ends[frame] = max(places, key=np.linalg.norm)
    return ends


def usual_compliances(robot: Robot) -> Array:
    """How soft each axis of such an arm may be, about its x, y and z, in rad/Nm: (axes, 3).

    Stiffness goes with about the fifth power of an arm's length: 100 Nm/rad for a hobby arm of
    0.4 m, 10,000 for a cobot of 1 m, and a million at 2.5 m. Toward the wrist, joints are smaller.
    """
    chain = robot.chain
    links = np.linalg.norm(chain.frames[1:, :3, 3], axis=1)
    share_beyond = np.maximum(np.cumsum(links[::-1])[::-1] / chain.length, 0.25)
    about_the_axis = 1e-4 / chain.length**5 / share_beyond
    compliances = np.outer(about_the_axis, [0.3, 0.3, 1.0])
    compliances[chain.prismatic, 2] *= 0.01 * chain.length**2  # m/N
    compliances[: robot.upward_axes] = 0.0
    return compliances
