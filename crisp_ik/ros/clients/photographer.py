"""Recording with a wrist camera: find its mount, and take each picture."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.images import png_of
from crisp_ik.data.logbook import Logbook
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, RosError, WriteError
from crisp_ik.files import atomic_write
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.registration import median_miss, register
from crisp_ik.measurements.setup import Setup
from crisp_ik.ros.clients.instruments import Camera
from crisp_ik.ros.clients.recorder import Recorder
from crisp_ik.solving.clearance import IsClear
from crisp_ik.trainer.viewpoints import small_moves
from crisp_ik.vision.pattern import NotSeenError, Pattern
from crisp_ik.vision.patterns import advice_on

_FEWEST_SMALL_MOVES = 5
_MOST_MISS = 0.008  # m


class Photographer:
    def __init__(self, recorder: Recorder, camera: Camera, robot: Robot, board: Pattern) -> None:
        self._recorder = recorder
        self._camera = camera
        self._robot = robot
        self._board = board

    def look(self) -> tuple[Array, Array, Array]:
        """The joints, a fresh picture and its corners. Raises NotSeenError if it has no board."""
        joints = self._recorder.measure(self._camera)
        if joints is None:
            raise RosError(f"no fresh picture arrived on {self._camera.topic}")
        picture = self._camera.picture()
        self._board = self._board.as_seen_in(picture) or self._board
        return joints, picture, self._board.find(picture)

    def find_mount(
        self, lens: Lens | None, is_clear: IsClear | None, report: Callable[[str], None]
    ) -> tuple[Setup, Lens]:
        """Roughly, from small moves about where the arm stands. It ends where it began."""
        start = self._recorder.standing()
        try:
            joints, picture, corners = self.look()
        except NotSeenError as error:
            words = advice_on([self._camera.picture()], self._board)
            raise DataError(
                words
                or f"the first picture is of no use: {error}. Start with the board "
                "in view, 0.3 to 0.5 m from the camera"
            ) from None
        if lens is not None:
            lens.require_size(picture.shape[1], picture.shape[0])
        seen = [(joints, corners)]
        moves = small_moves(self._robot, start)
        for number, move in enumerate(moves, 1):
            report(f"small move {number} of {len(moves)}")
            if self._recorder.move_to(move, is_clear) is None:
                with suppress(NotSeenError):
                    joints, _, corners = self.look()
                    seen.append((joints, corners))
        self._recorder.move_to(start, is_clear)
        if len(seen) <= _FEWEST_SMALL_MOVES:
            raise DataError(
                f"the board stayed in view for only {len(seen) - 1} of {len(moves)} small moves; "
                "start with it in the middle of the picture, and the arm clear of everything"
            )
        rows, pixels = map(np.array, zip(*seen, strict=True))
        size = picture.shape[1], picture.shape[0]
        # Small moves tell little of a lens, so one that is given is taken as it is.
        found = Corners.of(
            self._robot, rows, pixels, self._board.corners, size, lens, trust_lens=lens is not None
        )
        cameras = found.as_points().poses
        base_in_board, camera_in_tip = register(self._robot.chain, rows, cameras)
        predicted = base_in_board @ self._robot.chain.forward(rows) @ camera_in_tip
        miss, _ = median_miss(predicted, cameras)
        is_far_from_the_tip = np.linalg.norm(camera_in_tip[:3, 3]) > 0.5 * self._robot.chain.length
        if miss > _MOST_MISS or is_far_from_the_tip:
            raise DataError(
                "the pictures do not follow the arm's moves. Is the camera on the wrist, the "
                "board fixed, and --square right?"
            )
        return Setup("board", "camera", base_in_board, camera_in_tip), found.fitted_lens(found.lens)

    def take(self, logbook: Logbook, table: Path) -> str:
        """Add a picture from here, in a folder beside the table. Returns the outcome in words."""
        try:
            joints, picture, _ = self.look()
        except NotSeenError as error:
            return f"skipped: {error}"
        folder = table.with_name(f"{table.stem}_pictures")
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise WriteError(f"cannot make {folder}: {error.strerror}", path=folder) from error
        files = (folder / f"{number:04}.png" for number in itertools.count(len(logbook) + 1))
        file = next(file for file in files if not file.exists())
        with atomic_write(file) as stream:
            stream.write(png_of(picture))
        logbook.add(joints, [f"{folder.name}/{file.name}"], self._camera.frame)
        return "recorded"
