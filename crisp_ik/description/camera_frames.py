"""The frames that a camera has already, in a URDF or in what its driver publishes on TF."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.tree import Joint, Tree
from crisp_ik.poses import as_poses, to_matrices, to_poses

# By child frame: its parent, and its 4x4 pose in that.
Transforms = Mapping[str, tuple[str, Array]]


@dataclass(frozen=True, eq=False)
class CameraFrames:
    """A frame has one parent in TF, so a calibration moves the root of these, and nothing else.

    Attributes:
        optical: The name of the optical frame.
        root: The topmost frame that the driver publishes it under. Itself, if there is none.
        optical_in_root: 4x4.
    """

    optical: str
    root: str
    optical_in_root: Array

    @classmethod
    def among(cls, optical: str, transforms: Transforms, tree: Tree) -> "CameraFrames":
        """From the static transforms of a running system, whose robot is `tree`."""
        root = optical
        pose = np.eye(4)
        for _ in transforms:
            if root in tree.links or root not in transforms:
                break
            parent, step = transforms[root]
            # A link that is not the camera's own has only had a rough mount published under it.
            is_the_cameras = parent.partition("_")[0] == optical.partition("_")[0]
            if not is_the_cameras and (parent in tree.links or parent in ("world", "map")):
                break
            root = parent
            pose = step @ pose
        return cls(optical, root, pose)

    @classmethod
    def from_facts(cls, facts: dict[str, Any]) -> "CameraFrames":
        pose = to_matrices(as_poses(facts["optical_in_root"])[0])
        return cls(str(facts["optical"]), str(facts["root"]), pose)

    def facts(self) -> dict[str, Any]:
        """For JSON."""
        pose = to_poses(self.optical_in_root).tolist()
        return {"optical": self.optical, "root": self.root, "optical_in_root": pose}


def mounting_joint(tree: Tree, link: str, tip: str) -> Joint:
    """The joint by which a camera that has `link` is mounted, with all its other frames."""
    on_the_chain = {joint.child for joint in tree.path(tip)}
    path = tree.path(link)
    while len(path) > 1:
        parent = path[-1].parent
        carried = [joint for joint in tree.joints.values() if _is_below(tree, joint, parent)]
        has_moving_parts = any(joint.kind != "fixed" for joint in [path[-2], *carried])
        has_another_camera = any(
            "optical" in joint.child and joint.child.partition("_")[0] != link.partition("_")[0]
            for joint in carried
        )
        if parent in on_the_chain or has_moving_parts or has_another_camera:
            break
        path.pop()
    return path[-1]


def _is_below(tree: Tree, joint: Joint, link: str) -> bool:
    return any(above.parent == link for above in tree.path(joint.child))
