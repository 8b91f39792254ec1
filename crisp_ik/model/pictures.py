"""Pictures of a board, as a model explains them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.cameras import camera_indices
from crisp_ik.model.contents import Contents


@dataclass(frozen=True, eq=False)
class FittedPictures:
    """Some pictures, with the set-up of the camera that took them."""

    contents: Contents
    setup: Setup
    rows: Corners

    @classmethod
    def of(cls, contents: Contents, index: int, rows: Measurements) -> "FittedPictures | None":
        """Of rows of the set-up with that index. None if they hold no pictures."""
        pictures = rows.as_pictures()
        return None if pictures is None else cls(contents, contents.setups[index], pictures)

    @classmethod
    def first_of(cls, contents: Contents) -> "FittedPictures | None":
        """The model's own: of its default camera, or else of the first that took pictures."""
        if not contents.rows:
            return None
        indices = (contents.camera_index, *camera_indices(contents).values())
        of_each = (cls.of(contents, index, contents.rows[index]) for index in indices)
        return next(filter(None, of_each), None)

    @property
    def lens(self) -> Lens:
        return self.rows.fitted_lens(self.setup.unknowns)

    @property
    def square(self) -> float:
        """The side of the board's squares as it was given, in metres."""
        first, second = self.rows.points[:2]
        return float(np.abs(second - first).max())

    def corner_misses(self) -> Array:
        """Measured minus predicted pixels, (pictures, corners, 2); zero where not seen."""
        return self.rows.reprojection(self._poses, self.setup.unknowns)

    def board_misses(self) -> Array:
        """By how many metres the model misses the board's middle in each picture."""
        return self.rows.errors(self._poses, self.setup.unknowns)[0]

    @cached_property
    def _poses(self) -> Array:
        return self.contents.predicted(self.setup, self.rows)
