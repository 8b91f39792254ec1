"""A limb is the chain from the base to one tip of the robot, with the model that predicts it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.masses import tree_masses
from crisp_ik.description.robot import Robot
from crisp_ik.description.skeleton import Skeleton
from crisp_ik.description.tree import SINGLE_AXIS, Joint
from crisp_ik.engine.forward.weighing import FIRST_POSITION, Scales
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import End, Setup
from crisp_ik.poses import inverted


class Inputs(NamedTuple):
    """What a limb's pose depends on, at each of some rows."""

    joints: Array
    approach: Array
    loads: Array | None = None

    def take(self, rows: Array | slice) -> "Inputs":
        loads = None if self.loads is None else self.loads[rows]
        return Inputs(self.joints[rows], self.approach[rows], loads)


@dataclass(frozen=True, eq=False)
class Limb:
    """The estimator's chain ends at `end`, a 4x4 pose in the tip.

    `masses` are the whole tree's, as `tree_masses` lays them out. By default they are its own.
    """

    robot: Robot
    estimator: Hybrid
    end: Array
    masses: Array | None = None

    @classmethod
    def as_drawn(cls, robot: Robot, end: Array | None = None, harmonics: int = 0) -> "Limb":
        """The limb that predicts just what the URDF does."""
        end = np.eye(4) if end is None else end
        return cls(robot, Hybrid.of_chain(robot, robot.chain.extended(end), harmonics), end)

    def with_compliances(self) -> "Limb":
        """With a place for them, so that it takes loads."""
        if len(self.estimator.compliances):
            return self
        return replace(self, estimator=self.estimator.with_compliances())

    def inputs(
        self,
        rows: Measurements,
        hand: str,
        centre: Array | None = None,
        masses: Array | None = None,
    ) -> Inputs:
        """Of some rows, whose payload is held at the link `hand`.

        `centre` stands in where they do not give the payload's, and `masses` for its own.
        """
        own = rows.for_robot(self.robot)
        if not len(self.estimator.compliances):
            return Inputs(own.joints, own.approach)
        states = self.weigher.states_of(own, np.zeros(3) if centre is None else centre)
        scales = self.weigher.scales(hand)
        scales = scales if masses is None else scales.with_masses(masses)
        return Inputs(own.joints, own.approach, scales.loads(states))

    @cached_property
    def weigher(self) -> "Weigher":
        return Weigher(self.robot, self.end, self.masses)

    def shared_axes(self, other: "Limb") -> int:
        """How many of their first axes two limbs have in common."""
        pairs = zip(self.robot.axis_names, other.robot.axis_names, strict=False)
        return sum(own == others for own, others in pairs)


class Weigher:
    """What the robot's whole tree, and a payload, put on the links of one limb.

    Attributes:
        joint_names: Every free joint of the tree, in the order that a state has them.
        at_rest: The state with no payload, and each joint as near to zero as it can be.
        has_drawn_masses: The links' weights are the URDF's, and so in true kilograms.
    """

    def __init__(self, robot: Robot, end: Array, masses: Array | None) -> None:
        self._robot = robot
        self._end = end
        tree = robot.tree
        moving = [joint for joint in tree.joints.values() if joint.kind in SINGLE_AXIS]
        self.joint_names = tuple(dict.fromkeys(tree.leader_of(joint)[0].name for joint in moving))
        self._skeleton = Skeleton(robot, self.joint_names)
        own_masses, self.has_drawn_masses = tree_masses(self._skeleton)
        self.masses = own_masses if masses is None else masses
        resting = tree.complete({})
        self.at_rest = np.array([0.0] * FIRST_POSITION + [resting[n] for n in self.joint_names])
        joints = [tree.joints[name] for name in self.joint_names]
        self._farthest = np.array([_farthest_position(joint) for joint in joints])
        self._scales: dict[str, Scales] = {}

    def states_of(self, rows: Measurements, centre: Array) -> Array:
        """One for each row."""
        states = np.tile(self.at_rest, (len(rows), 1))
        log = rows.conditions.whole_log(self._robot, rows.joints, rows.approach)
        for name, positions in zip(log.names, log.positions.T, strict=True):
            if name in self.joint_names:
                states[:, FIRST_POSITION + self.joint_names.index(name)] = positions
        # A finger that is logged in percent must not become a lever of many metres.
        positions = states[:, FIRST_POSITION:]
        np.clip(positions, -self._farthest, self._farthest, out=positions)
        payloads = rows.conditions.payloads
        if payloads is not None:
            states[:, :FIRST_POSITION] = np.where(np.isnan(payloads), [0.0, *centre], payloads)
        return states

    def scales(self, hand: str) -> Scales:
        """For a payload that the link `hand` holds."""
        if hand not in self._scales:
            self._scales[hand] = self._new_scales(hand)
        return self._scales[hand]

    def _new_scales(self, hand: str) -> Scales:
        robot = self._robot
        skeleton = self._skeleton
        following = robot.chain.extended(self._end).frames[1:]
        links = [
            (0 if axis.is_reversed else skeleton.place_of(axis.child)[0], pose)
            for axis, pose in zip(robot.axes, following, strict=True)
        ]
        top = skeleton.place_of(robot.base)
        if 0 < robot.upward_axes < len(links):
            first = links[robot.upward_axes][0] - 1
            top = int(skeleton.drives[first, 0]), skeleton.origins[first]
        return Scales(
            skeleton.drives,
            skeleton.origins,
            self.masses,
            links,
            top,
            skeleton.place_of(hand),
            robot.gravity_in_root,
            len(self.joint_names),
        )


def _farthest_position(joint: Joint) -> float:
    travel = max(abs(joint.lower), abs(joint.upper))
    return travel if joint.kind == "prismatic" and travel > 0 else np.inf


def predicted(robot: Robot, limbs: Mapping[str, Limb], setup: Setup, rows: Measurements) -> Array:
    """The 4x4 poses of a set-up's marker in its frame, at each of some rows."""
    frame, marker = setup.ends(robot)
    hand = hand_of(robot, setup)

    def in_base(end: End) -> Array:
        if end.carrier == robot.base:
            return end.pose
        limb = limbs[end.carrier]
        ends = limb.estimator.forward(*limb.inputs(rows, hand, setup.payload_centre))
        return ends @ (inverted(limb.end) @ end.pose)

    return inverted(in_base(frame)) @ in_base(marker)


def hand_of(robot: Robot, setup: Setup) -> str:
    """The tip that holds a set-up's payload: its marker's, unless that one stands still."""
    of_frame, of_marker = setup.carriers(robot)
    return of_frame if of_marker == robot.base else of_marker
