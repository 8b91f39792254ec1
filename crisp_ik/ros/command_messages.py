"""From a checked command to the message that a controller takes."""

from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import MotionError
from crisp_ik.motion.gate import Command
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.messages import stamp_at, trajectory_message


class Messages:
    """Builds a controller's messages.

    A long one is slow, so it is built before its start is set.

    A client that `is_in_a_hurry` sends a command as soon as it sees the controller, which may not
    have seen it yet. DDS then delivers that command late, and a controller jumps to catch up with
    a stamp that has passed. So its first command has no stamp, and starts when it arrives.
    """

    def __init__(self, is_in_a_hurry: bool = False) -> None:
        self._may_be_late = is_in_a_hurry
        self._built: WeakKeyDictionary[Trajectory, JointTrajectory] = WeakKeyDictionary()
        self._extra: dict[str, tuple[Array, float]] = {}

    def hold_others(
        self, robot: Robot, names: Sequence[str], positions: Mapping[str, float]
    ) -> None:
        """Add the controller's joints that are not the chain's: they keep `positions`, or mimic."""
        extra = {}
        for name in (name for name in names if name not in robot.joint_names):
            gearing = np.zeros(robot.dof)
            drive = (
                robot.tree.leader_of(robot.tree.joints[name]) if name in robot.tree.joints else None
            )
            if drive is not None and drive[0] in robot.joints:
                gearing[robot.joints.index(drive[0])] = drive[1]
                extra[name] = gearing, drive[2]
            elif name in positions:
                extra[name] = gearing, positions[name]
            else:
                raise MotionError(
                    f"the controller also has {name}, which no joint state gives", joint=name
                )
        self._extra = extra

    def prepare(self, trajectory: Trajectory, joint_names: tuple[str, ...]) -> JointTrajectory:
        names = [*joint_names, *self._extra]
        message = self._built.get(trajectory)
        if message is None or message.joint_names != names:
            whole = trajectory
            if self._extra:
                gearing, offsets = map(np.array, zip(*self._extra.values(), strict=True))
                positions = trajectory.positions
                velocities = trajectory.velocities
                whole = Trajectory(
                    trajectory.times,
                    np.hstack([positions, positions @ gearing.T + offsets]),
                    np.hstack([velocities, velocities @ gearing.T]),
                )
            message = self._built[trajectory] = trajectory_message(whole, names)
        return message

    def of(self, command: Command) -> JointTrajectory:
        message = self.prepare(command.trajectory, command.joint_names)
        message.header.stamp = stamp_at(0.0 if self._may_be_late else command.start)
        self._may_be_late = False
        return message
