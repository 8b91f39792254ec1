"""What to change in a description of the arm, so that it has the calibration."""

from dataclasses import dataclass, field, replace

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
        cameras: The mounts that it lacks, to be added.
        notes: Sentences on what it cannot carry.
    """

    origins: dict[str, Array]
    cameras: tuple[Mount, ...] = ()
    notes: list[str] = field(default_factory=list)

    def applied_to(self, urdf: str) -> str:
        """Every other byte stays as it was."""
        changed = with_origins(urdf, self.origins)
        return with_elements(changed, self.added_elements()) if self.cameras else changed

    def added_elements(self) -> str:
        return "".join(camera.urdf() for camera in self.cameras)

    def joined(self, other: "Changes") -> "Changes":
        """Where both change a joint, these count."""
        cameras = self.cameras + other.cameras
        return Changes(other.origins | self.origins, cameras, self.notes + other.notes)


def changes_for(
    urdf: str, published: Robot, calibrated: Robot, mounts: list[Mount], prefix: str | None = None
) -> Changes:
    """For any description of the arm, even one that was calibrated before.

    Args:
        urdf: Its text.
        published: The arm as the model's own URDF has it.
        calibrated: The same, with the fitted origins.
        mounts: Of the cameras on its base or its tip.
        prefix: Of the joints that are meant, if the description has several such arms.

    Raises:
        InputError: If it is a description of another arm.
    """
    tree = Tree(urdf)
    rename = renaming_to(published, tree, prefix)
    if published.upward_axes:
        return _across_the_tree(tree, published, calibrated, mounts)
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
    changes = Changes(origins, (), notes)
    for mount in mounts:
        if not mount.open_axes:
            changes = _with_camera(changes, urdf, rename, calibrated, mount)
    return changes


def _across_the_tree(
    tree: Tree, published: Robot, calibrated: Robot, mounts: list[Mount]
) -> Changes:
    """For a chain whose base is on a branch. Its fitted origins hold only for its own URDF."""
    own = published.tree.joints
    names = dict.fromkeys(step.name for step in published.tree.route(published.base, published.tip))
    if any(
        n not in tree.joints or not np.allclose(tree.joints[n].origin, own[n].origin) for n in names
    ):
        raise UrdfError(
            f"a chain from {published.base}, which is on a branch, can be written only into the "
            "URDF that it was trained with; or train with the robot's own base, and --frame"
        )
    added = [m.of_the_root() for m in mounts if not m.open_axes and m.child not in tree.links]
    return Changes({name: calibrated.tree.joints[name].origin for name in names}, tuple(added))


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
            return replace(changes, notes=[*changes.notes, note])
        tip = rename(calibrated.tip)
        bracket = mounting_joint(tree, link, tip if tip in tree.links else anchor)
        moved = _origin_that_puts(tree, link, parent_in_anchor @ own.pose, anchor, bracket.name)
        return replace(changes, origins=changes.origins | moved)

    root = mount.of_the_root()
    parent = rename(mount.parent) if rename(mount.parent) in places else anchor
    pose = np.linalg.solve(places[parent], parent_in_anchor @ root.pose)
    return replace(changes, cameras=(*changes.cameras, Mount(parent, root.child, pose)))
