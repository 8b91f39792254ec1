"""Assisted touches: the arm goes above each mark, and the user nudges it the rest of the way."""

from collections.abc import Callable, Iterator
from enum import Enum

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.calibration.keep_out import TABLE, level_links
from crisp_ik.calibration.station import Mover, Operator
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.collision.shapes import Box
from crisp_ik.errors import InputError
from crisp_ik.model import Model
from crisp_ik.poses import rigid
from crisp_ik.trainer.touches import Touch, TouchSession

LONGEST_NUDGE = 0.005  # m
_HEIGHT = 0.025  # m above a mark, and as many expected errors more as the following
_ERRORS_OF_ROOM = 4.0
_SLOWING = 3.0
_TILTS = np.radians([35, 25, 15, 0])  # The first that is reachable and clear is taken.
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # Headings this far apart never repeat.
_MOST_ROLL = 1.2  # rad to either side
_NUDGE_REACH = 0.15  # rad; no joint moves further for one nudge
_SHORT_ARM_ANGLE = 0.5  # rad by which an arm of under six joints may miss a tilt
_FEWEST_TOUCHES = 8
_LITTLE_GAIN = 0.05  # of the tool's uncertainty, by one more touch


class Choice(Enum):
    SAVE = "save"
    SKIP = "skip"
    QUIT = "quit"


# Waits for the user, and gives a nudge in metres (right, toward the top of the sheet, up).
Keys = Callable[[], Array | Choice]


class Assistant:
    """The arm never goes down by itself: only up, or from one safe height to another.

    Args:
        model: One that has the board's frame, so that it knows where the marks are.
        arm: That moves.
        checker: Of the arm and its cell. The sheet's plane is added to it.
        operator: Who is told and asked.
        keys: Of the user.
    """

    def __init__(
        self,
        model: Model,
        arm: Mover,
        checker: CollisionChecker | None,
        operator: Operator,
        keys: Keys,
    ) -> None:
        if "board" not in model.frames:
            raise InputError("assisted touches need a model that has seen the board on the table")
        self._model = model
        self._arm = arm
        self._operator = operator
        self._keys = keys
        self._is_clear = checker.with_obstacles([_table(model)]).is_clear if checker else None
        self._height = 0.0
        self._start = self._commanded = arm.standing()

    def run(self, session: TouchSession) -> None:
        """Make the session's touches, each mark in turn, until more would gain little."""
        if not self._operator.agrees("The arm will move slowly to above each mark. Go?"):
            return
        for number in sorted(session.missing(), key=lambda each: session.plan[each].repeat):
            if len(session.joints) >= _FEWEST_TOUCHES and self._gain(session) < _LITTLE_GAIN:
                self._operator.say("More touches would gain little.")
                return
            touch = session.plan[number]
            pose = self._go_above(touch, len(session.joints))
            if pose is None:
                self._operator.say(f"The arm cannot get above {touch.label}, so that is skipped.")
                continue
            self._operator.say(
                f"Touch {len(session.joints) + 1}: nudge the tool onto {touch.label}."
            )
            choice, joints = self._nudge(touch, pose)
            if choice is Choice.SAVE:
                session.put(number, self._arm.standing())
            self._rise(touch, pose, joints)
            if choice is Choice.QUIT:
                return

    def _go_above(self, touch: Touch, count: int) -> Array | None:
        """Returns the 4x4 pose in the board's frame at which the arm then stands."""
        model = self._model
        standing = self._arm.standing()
        error = float(model.expected_error(standing, "board", touch.marker))
        self._height = _HEIGHT + _ERRORS_OF_ROOM * error
        assert touch.place is not None
        place = touch.place - [0, 0, self._height]  # The board's z points into the table.
        is_short = model.robot.dof < 6
        for turn in self._turns(touch, count):
            answer = model.solve(
                rigid(place, turn),
                standing,
                free_axis=is_short,
                orientation_tolerance=_SHORT_ARM_ANGLE if is_short else None,
                is_clear=self._is_clear,
                max_step=np.pi,
                frame="board",
                link=touch.marker,
            )
            if not (answer.ok and self._stays_high(standing, answer.joints, touch)):
                continue
            if self._arm.move_to(answer.joints, self._is_clear, _SLOWING) is None:
                self._commanded = answer.joints
                return self._pose(answer.joints, touch)
        return None

    def _turns(self, touch: Touch, count: int) -> Iterator[Rotation]:
        """Orientations in the board's frame: tilted and rolled otherwise than those before."""
        now = Rotation.from_matrix(self._pose(self._start, touch)[:3, :3])
        pointing = now.apply([0, 0, 1]) * np.sign(now.apply([0, 0, 1])[2] or 1.0)
        axis = np.cross(pointing, [0, 0, 1])
        angle = np.arccos(np.clip(pointing[2], -1, 1))
        upright = Rotation.from_rotvec(angle * axis / (np.linalg.norm(axis) + 1e-12)) * now
        heading = count * _GOLDEN_ANGLE
        for tilt in _TILTS:
            lean = Rotation.from_rotvec(tilt * np.array([np.cos(heading), np.sin(heading), 0]))
            for roll in (_MOST_ROLL * (-1) ** count, 0.0):
                yield lean * Rotation.from_rotvec([0, 0, roll]) * upright

    def _stays_high(self, start: Array, end: Array, touch: Touch) -> bool:
        """A straight line in joint space may dip, and a URDF may have no shape for the tool."""
        way = np.linspace(start, end, 50)
        heights = -self._model.forward(way, frame="board", link=touch.marker)[:, 2]
        return bool(heights.min() >= min(heights[0], 0.6 * self._height) - 1e-6)

    def _nudge(self, touch: Touch, pose: Array) -> tuple[Choice, Array]:
        """`pose` follows the nudges. They add up on the commands, since readings may sag."""
        joints = self._commanded
        while not isinstance(wish := self._keys(), Choice):
            shift = np.clip(wish, -LONGEST_NUDGE, LONGEST_NUDGE) * [1, -1, -1]
            moved = self._shifted(touch, pose, joints, shift)
            if moved is None:
                self._operator.say("The arm cannot go further that way.")
            else:
                joints = moved
        return wish, joints

    def _rise(self, touch: Touch, pose: Array, joints: Array) -> None:
        while pose[2, 3] > -self._height:
            moved = self._shifted(touch, pose, joints, np.array([0, 0, -2 * LONGEST_NUDGE]))
            if moved is None:
                raise InputError("the arm cannot rise from the mark; lift it, and run this again")
            joints = moved

    def _shifted(self, touch: Touch, pose: Array, joints: Array, shift: Array) -> Array | None:
        """Move by `shift` in the board's frame. The user's eye is the only check of this."""
        is_short = self._model.robot.dof < 6
        answer = self._model.solve(
            rigid(shift) @ pose,
            joints,
            position_only=is_short,
            max_step=_NUDGE_REACH,
            frame="board",
            link=touch.marker,
        )
        if not answer.ok:
            return None
        self._arm.move_to(answer.joints, None, _SLOWING)
        pose[:3, 3] += shift
        return answer.joints

    def _pose(self, joints: Array, touch: Touch) -> Array:
        pose = self._model.forward(joints, frame="board", link=touch.marker)
        return rigid(pose[:3], Rotation.from_quat(pose[3:]))

    def _gain(self, session: TouchSession) -> float:
        """The share by which the tool's uncertainty has lately shrunk with each touch.

        The unknowns are the tool's point, and a shift of the board that might hide it.
        """
        turns = self._model.robot.chain.forward(np.array(list(session.joints.values())))[:, :3, :3]
        design = np.concatenate([turns, np.broadcast_to(np.eye(3), turns.shape)], axis=2)

        def uncertainty(count: int) -> float:
            rows = design[:count].reshape(-1, 6)
            covariance = np.linalg.inv(rows.T @ rows + 1e-2 * np.eye(6))
            return float(np.sqrt(np.trace(covariance[:3, :3])))

        return (1 - uncertainty(len(design)) / uncertainty(len(design) - 2)) / 2


def _table(model: Model) -> Obstacle:
    board = model.frames["board"]
    length = model.robot.chain.length
    slab = Box([4 * length, 4 * length, length])
    may_touch = level_links(model.robot, board[:3, 2])
    return Obstacle(TABLE, slab, board @ rigid([0, 0, length / 2]), may_touch=may_touch)
