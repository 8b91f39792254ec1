"""What to change in a description of the arm, so that it has the calibration."""

from dataclasses import dataclass, field

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import mounting_joint
from crisp_ik.description.comparison import Renaming, as_described_by, far_joints, renaming_to
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import Tree
from crisp_ik.description.urdf_text import with_elements, with_origins
from crisp_ik.errors import UrdfError
from crisp_ik.poses import rotation_of
from crisp_ik.trainer.mount import Mount

_NEGLIGIBLE = 1e-6  # m or rad


@dataclass(frozen=True)
class Changes:
    """In the description's own names.

    Attributes:
        origins: The new 4x4 origin of some of its joints.
        camera: A mount that it lacks, to be added.
        notes: Sentences on what it cannot carry.
    """

    origins: dict[str, Array]
    camera: Mount | None = None
    notes: list[str] = field(default_factory=list)

    def applied_to(self, urdf: str) -> str:
        """Every other byte stays as it was."""
        changed = with_origins(urdf, self.origins)
        return changed if self.camera is None else with_elements(changed, self.camera.urdf())


def changes_for(
    urdf: str, published: Robot, calibrated: Robot, mount: Mount | None, prefix: str | None = None
) -> Changes:
    """For any description of the arm, even one that was calibrated before.

    Args:
        urdf: Its text.
        published: The arm as the model's own URDF has it.
        calibrated: The same, with the fitted origins.
        mount: Of the model's camera, if it has one.
        prefix: Of the joints that are meant, if the description has several such arms.

    Raises:
        InputError: If it is a description of another arm.
    """
    tree = Tree(urdf)
    rename = renaming_to(published, tree, prefix)
    try:
        far = far_joints(as_described_by(published, tree, rename), [published, calibrated])
    except UrdfError as error:
        raise _another_arm(tree, published, str(error)) from None
    # The first joint may carry the arm's place in the cell, and the tip may be another tool's.
    first = published.axes[0].name
    last = published.tree.path(published.tip)[-1]
    for name, words in far.items():
        if name != first and not (name == last.name and last.kind == "fixed"):
            raise _another_arm(tree, published, words)

    origins = _arm_origins(tree, rename, published, calibrated, is_moved=first in far)
    notes = []
    flange = rename(published.axes[-1].child)
    tip = rename(published.tip)
    if last.kind == "fixed" and last.name not in far and tip in tree.fixed_to(flange):
        wanted = calibrated.tree.fixed_to(published.axes[-1].child)[published.tip]
        origins |= _origin_that_puts(tree, tip, wanted, flange, tree.path(tip)[-1].name)
    elif last.kind == "fixed":
        change = np.linalg.solve(last.origin, calibrated.tree.joints[last.name].origin)
        notes += left_out(f"{tree.name} does not have the model's {published.tip}", change)
    if mount is None or mount.open_axes:
        return Changes(origins, None, notes)
    return _with_camera(Changes(origins, None, notes), urdf, rename, calibrated, mount)


def left_out(cause: str, change: Array) -> list[str]:
    """Words on a 4x4 correction of the tool that a file cannot carry. None if it is nothing."""
    shift = float(np.linalg.norm(change[:3, 3]))
    turn = float(rotation_of(change).magnitude())
    if max(shift, turn) < _NEGLIGIBLE:
        return []
    size = f"{1e3 * shift:.2f} mm and {np.degrees(turn):.3f} degrees"
    return [f"{cause}, so the tool's correction of {size} is left out"]


def _another_arm(tree: Tree, published: Robot, words: str) -> UrdfError:
    return UrdfError(f"{tree.name} is another arm than the model's {published.tree.name}: {words}")


def _arm_origins(
    tree: Tree, rename: Renaming, published: Robot, calibrated: Robot, is_moved: bool
) -> dict[str, Array]:
    """A joint's origin is its child's pose, whichever fixed joints lead up to it."""
    origins = {}
    first = published.axes[0]
    their_first = tree.joints[rename(first.name)]
    has_base = rename(published.base) in tree.fixed_to(their_first.parent)
    above = published.base if has_base else first.parent
    their_above = rename(published.base) if has_base else their_first.parent
    for axis in calibrated.axes:
        theirs = tree.joints[rename(axis.name)]
        wanted = calibrated.tree.fixed_to(above)[axis.parent] @ axis.origin
        origins[theirs.name] = np.linalg.solve(tree.fixed_to(their_above)[theirs.parent], wanted)
        above = axis.child
        their_above = theirs.child
    if is_moved:
        change = np.linalg.solve(first.origin, calibrated.axes[0].origin)
        origins[their_first.name] = their_first.origin @ change
    return origins


def _origin_that_puts(
    tree: Tree, link: str, wanted: Array, anchor: str, joint_name: str
) -> dict[str, Array]:
    """The origin of a fixed joint above `link` that gives it the pose `wanted` in `anchor`."""
    places = tree.fixed_to(anchor)
    joint = tree.joints[joint_name]
    child = wanted @ np.linalg.solve(places[link], places[joint.child])
    return {joint.name: np.linalg.solve(places[joint.parent], child)}


def _with_camera(
    changes: Changes, urdf: str, rename: Renaming, calibrated: Robot, mount: Mount
) -> Changes:
    """Frames that the camera has already are moved by their root. Else that root is added."""
    tree = Tree(changes.applied_to(urdf))
    is_on_the_wrist = mount.parent == calibrated.tip
    own_anchor = calibrated.axes[-1].child if is_on_the_wrist else calibrated.axes[0].parent
    joint = tree.joints[rename(calibrated.axes[-1 if is_on_the_wrist else 0].name)]
    anchor = joint.child if is_on_the_wrist else joint.parent
    places = tree.fixed_to(anchor)
    parent_in_anchor = calibrated.tree.fixed_to(own_anchor)[mount.parent]

    for own in (mount, mount.of_the_root()):
        link = next((each for each in (own.child, rename(own.child)) if each in tree.links), None)
        if link is None:
            continue
        if link not in places or not tree.path(link):
            note = f"its {link} is not fixed to {anchor}, so the camera's mount is left out"
            return Changes(changes.origins, None, [*changes.notes, note])
        tip = rename(calibrated.tip)
        bracket = mounting_joint(tree, link, tip if tip in tree.links else anchor)
        moved = _origin_that_puts(tree, link, parent_in_anchor @ own.pose, anchor, bracket.name)
        return Changes(changes.origins | moved, None, changes.notes)

    root = mount.of_the_root()
    parent = rename(mount.parent) if rename(mount.parent) in places else anchor
    pose = np.linalg.solve(places[parent], parent_in_anchor @ root.pose)
    return Changes(changes.origins, Mount(parent, root.child, pose), changes.notes)
