"""Looking at the board: the small moves that survey the cell, and each picture of a recording."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.calibration.station import Eye, Mover, Operator
from crisp_ik.calibration.survey import Survey, lens_fault, survey_of
from crisp_ik.calibration.views import CanMove, small_moves
from crisp_ik.data.images import png_of
from crisp_ik.data.logbook import Logbook
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, WriteError
from crisp_ik.files import atomic_write
from crisp_ik.measurements.lens import Lens
from crisp_ik.vision.pattern import NotSeenError, Pattern
from crisp_ik.vision.patterns import advice_on

_FEWEST_SMALL_MOVES = 5


class Sighting(NamedTuple):
    joints: Array
    picture: Array
    corners: Array


class Photographer:
    """`lens` is the given one, until the pictures show that to be wrong. It is None from then."""

    def __init__(
        self,
        robot: Robot,
        arm: Mover,
        eye: Eye,
        operator: Operator,
        board: Pattern,
        lens: Lens | None,
    ) -> None:
        self._robot = robot
        self._arm = arm
        self._eye = eye
        self._operator = operator
        self._board = board
        self.lens = lens
        self._size = 0, 0
        self._joints: list[Array] = []
        self._corners: list[Array] = []

    def look(self) -> Sighting:
        """Raises NotSeenError if the picture has no board."""
        return self._sighting_in(*self._eye.expose())

    def first_look(self) -> Sighting:
        """From where the arm starts, which must show the board."""
        joints, picture = self._eye.expose()
        try:
            sighting = self._sighting_in(joints, picture)
        except NotSeenError as error:
            raise DataError(
                advice_on([picture], self._board)
                or f"the first picture is of no use: {error}. Start with the board in view, 0.3 "
                "to 0.5 m from the camera"
            ) from None
        self._joints.append(sighting.joints)
        self._corners.append(sighting.corners)
        return sighting

    def survey(
        self, start: Array, size: float, can_move: CanMove, move_to: Callable[[Array], bool]
    ) -> Survey:
        """Make small moves about `start`, end there, and fit them with the earlier ones."""
        moves = [each for each in small_moves(self._robot, start, size) if can_move(start, each)]
        here = start
        for number, move in enumerate(moves, 1):
            self._operator.say(f"small move {number} of {len(moves)}")
            if not can_move(here, move):
                move_to(start)
            if move_to(move):
                here = move
                with suppress(NotSeenError):
                    joints, _, corners = self.look()
                    self._joints.append(joints)
                    self._corners.append(corners)
        move_to(start)
        if len(self._joints) <= _FEWEST_SMALL_MOVES:
            raise DataError(
                f"the board stayed in view for only {len(self._joints) - 1} small moves; start "
                "with it in the middle of the picture, and the arm clear of everything"
            )
        return self._fitted()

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
        logbook.add(joints, [f"{folder.name}/{file.name}"], self._eye.frame)
        return "recorded"

    def _sighting_in(self, joints: Array, picture: Array) -> Sighting:
        self._size = picture.shape[1], picture.shape[0]
        if self.lens is not None:
            try:
                self.lens.require_size(*self._size)
            except DataError as error:
                self._drop_lens(str(error))
        self._board = self._board.as_seen_in(picture) or self._board
        return Sighting(joints, picture, self._board.find(picture))

    def _fitted(self) -> Survey:
        """A wrong prior can trap a fit, so the given lens is first held against one without it."""
        rows = np.array(self._joints), np.array(self._corners), self._board.corners, self._size
        unaided = survey_of(self._robot, *rows, None)
        fault = "" if self.lens is None else lens_fault(self.lens, unaided)
        if fault:
            self._drop_lens(fault)
        return unaided if self.lens is None else survey_of(self._robot, *rows, self.lens)

    def _drop_lens(self, fault: str) -> None:
        self._operator.say(
            f"The given lens is wrong: {fault}. It is found from the pictures instead."
        )
        self.lens = None
