"""From the joints between a base and a tip to a `Chain`, and to each free joint's limits."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.description.joint_limits import JointLimits, Overrides
from crisp_ik.description.tree import SINGLE_AXIS, Joint, Tree
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import UrdfError
from crisp_ik.poses import rigid


def z_to(axis: Array) -> Array:
    """A 4x4 rotation that takes the z axis to `axis`."""
    normal = np.array([-axis[1], axis[0], 0.0])
    sine = np.linalg.norm(normal)
    about = normal / sine if sine > 0 else np.array([1.0, 0, 0])
    turn = about * np.arctan2(sine, axis[2])
    return rigid(np.zeros(3), Rotation.from_rotvec(turn))


def chain_of(path: list[Joint], coupling: Sequence[Sequence[float]]) -> Chain:
    """Fixed joints are folded into the frames, and every axis is turned to z."""
    frames = [np.eye(4)]
    prismatic = []
    for joint in path:
        frames[-1] = frames[-1] @ joint.origin
        if joint.kind != "fixed":
            z_to_axis = z_to(joint.axis)
            frames[-1] = frames[-1] @ z_to_axis
            frames.append(z_to_axis.T)
            prismatic.append(joint.kind == "prismatic")
    return Chain(np.array(frames), np.array(prismatic), np.reshape(coupling, (-1, 3)))


def origins_for(path: list[Joint], drawn: Chain, fitted: Chain) -> dict[str, Array]:
    """The URDF's joint origins that turn the chain of `path` into a `fitted` one.

    Each frame of a chain is a product of origins, and the last of them takes its change. A frame
    that has none, as when the tip is its joint's own link, is left out.
    """
    origins = {}
    stretches: list[list[Joint]] = [[]]
    for step in path:
        has_an_origin = step.kind == "fixed" or not step.is_reversed
        stretches[-1] += [step] * has_an_origin
        if step.kind != "fixed":
            stretches.append([])
    entries = [z_to(step.axis) for step in path if step.kind != "fixed"] + [np.eye(4)]
    changes = np.linalg.inv(drawn.frames) @ fitted.frames
    for stretch, entry, change in zip(stretches, entries, changes, strict=True):
        if stretch:
            last = stretch[-1]
            origin = last.origin @ entry @ change @ entry.T
            origins[last.name] = np.linalg.inv(origin) if last.is_reversed else origin
    return origins


def limits_of(joint: Joint, axes: list[Joint], tree: Tree, overrides: Overrides) -> JointLimits:
    """Of a free joint, inside those of the `axes` that mimic it."""
    _require_usable(joint)
    if joint.mimics is not None:
        raise UrdfError(
            f"joint {joint.name!r} is a mimic of {joint.mimics!r}, which is no moving joint",
            joint=joint.name,
        )
    own = JointLimits.of(joint, overrides)
    for axis in axes:
        leader, multiplier, offset = tree.leader_of(axis)
        if leader is joint and axis.name != joint.name:
            _require_usable(axis)
            own = own.narrowed_by(JointLimits.of(axis, overrides), multiplier, offset)
    if own.lower > own.upper:
        raise UrdfError(
            f"joint {joint.name!r}: the lower limit {own.lower} is above the upper {own.upper}",
            joint=joint.name,
        )
    return own


def _require_usable(joint: Joint) -> None:
    if joint.kind not in SINGLE_AXIS:
        raise UrdfError(
            f"joint {joint.name!r} is {joint.kind}, which a chain cannot hold", joint=joint.name
        )
    if np.isnan(joint.lower) and joint.mimics is None:
        raise UrdfError(f"{joint.kind} joint {joint.name!r} has no <limit>", joint=joint.name)
