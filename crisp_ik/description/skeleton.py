"""A robot's whole tree as moving frames, for placing bodies, and for bounding their speed."""

from collections.abc import Mapping, Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.chains import z_to
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import SINGLE_AXIS, listed
from crisp_ik.errors import JointError, LinkError

_LONGEST_TRAVEL = 100.0  # m; stands in where a sliding joint has no limits


class Skeleton:
    """Frame 0 is the URDF's root.

    `drives` and `origins` are as `engine.proximity.Scene` takes them. The joints that move are
    the robot's own, unless `moving` names others of its tree.
    """

    def __init__(self, robot: Robot, moving: Sequence[str] | None = None) -> None:
        self.robot = robot
        self.names = tuple(robot.joint_names if moving is None else moving)
        self.dof = len(self.names)
        tree = robot.tree
        self._rest = {n: q for n, q in tree.complete({}).items() if n not in self.names}
        self.other_names = tuple(self._rest)
        joints = (*self.names, *self.other_names)
        self._places = {robot.root: (0, np.eye(4))}
        self._above: list[list[int]] = [[]]  # for each frame, the frames from the root down to it
        drives = []
        origins = []
        travels = []
        for path in sorted(map(tree.path, tree.links), key=len):
            if not path or path[0].parent != robot.root:
                continue
            joint = path[-1]
            parent, pose = self._places[path[-1].parent]
            if joint.kind not in SINGLE_AXIS:
                self._places[joint.child] = parent, pose @ joint.origin
                continue
            leader, multiplier, offset = tree.leader_of(joint)
            sliding = joint.kind == "prismatic"
            drives.append((parent, sliding, joints.index(leader.name), multiplier, offset))
            origins.append(pose @ joint.origin @ z_to(joint.axis))
            extent = abs(multiplier) * max(abs(leader.lower), abs(leader.upper)) + abs(offset)
            travels.append(np.fmin(extent, _LONGEST_TRAVEL) if sliding else 0.0)
            self._places[joint.child] = len(drives), z_to(joint.axis).T
            self._above.append([*self._above[parent], len(drives)])
        self.links = tuple(self._places)
        self.drives = np.array(drives, dtype=float)
        self.origins = np.array(origins)
        self._travels = np.array(travels)

    def place_of(self, link: str) -> tuple[int, Array]:
        """The frame that a link is fixed to, and its 4x4 pose there."""
        if link not in self._places:
            raise LinkError(
                f"unknown link {link!r}; the URDF has {listed(self._places)}", link=link
            )
        return self._places[link]

    def others(self, positions: Mapping[str, float]) -> Array:
        """Of the joints outside the chain. Those not given rest as near zero as they can."""
        values = np.array([positions.get(name, rest) for name, rest in self._rest.items()], float)
        if not np.isfinite(values).all():
            index = np.isfinite(values).argmin()
            name = self.other_names[index]
            raise JointError(f"{name} is {values[index]}, not a usable number", joint=name)
        return values

    def between(self, first: int, second: int) -> list[int]:
        """The frames that the chain's joints move, and that carry one of two frames only."""
        apart = set(self._above[first]) ^ set(self._above[second])
        return [frame for frame in apart if self.drives[frame - 1, 2] < self.dof]

    def reach(self, frame: int, radius: float, other: int) -> Array:
        """For each joint, how far a unit of it can move a body against the frame `other`.

        The body is fixed to `frame`, within `radius` of its origin.
        """
        speeds = np.zeros(self.dof)
        moving = self.between(frame, other)
        for above in reversed(self._above[frame]):
            _, sliding, joint, multiplier, _ = self.drives[above - 1]
            if above in moving:
                speeds[int(joint)] += abs(multiplier) * (1.0 if sliding else radius)
            link_length = float(np.linalg.norm(self.origins[above - 1, :3, 3]))
            radius += self._travels[above - 1] + link_length
        return speeds
