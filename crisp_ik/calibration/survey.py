"""A rough fit of the cell from a few pictures, and how far off it may be."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array, rms
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.learning import Learner
from crisp_ik.learning.hybrid.uncertainty import learned_by
from crisp_ik.learning.threads import one_blas_pool
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.lens import LENS_VALUES, Lens
from crisp_ik.measurements.registration import median_miss, register
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents
from crisp_ik.model.pictures import FittedPictures
from crisp_ik.poses import to_matrices

# An obstacle is made larger by this many standard deviations of its place.
SIGMAS = 4.0
_SIZE_TOLERANCE = 0.03  # The sheet may have been printed to fit the page.
_MOST_MISS = 0.012  # m by which the pictures may miss the arm's moves
_PROBES = 300


@dataclass(frozen=True, eq=False)
class Survey:
    """Where a model has its camera and its board. One stands, and the arm carries the other.

    Attributes:
        slack: Metres by which that may have changed since the model was made.
    """

    model: Model
    slack: float = 0.0

    @property
    def setup(self) -> Setup:
        return self._pictures.setup

    @property
    def rows(self) -> Corners:
        return self._pictures.rows

    @property
    def lens(self) -> Lens:
        return self._pictures.lens

    @property
    def standing_part(self) -> Array:
        """Its 4x4 pose in the base frame."""
        return np.linalg.inv(self.setup.base_in_frame)

    @property
    def carried_part(self) -> Array:
        """Its 4x4 pose in the tip."""
        return self.setup.marker_in_tip

    @classmethod
    def of(cls, model: Model) -> "Survey | None":
        """None unless the model has fitted pictures, and knows their uncertainty."""
        pictures = FittedPictures.first_of(model.contents)
        if pictures is None:
            return None
        knows_its_errors = pictures.setup.frame_errors is not None
        robot = model.robot
        is_of_the_arm = pictures.setup.carriers(robot) == (robot.base, robot.tip)
        return cls(model) if knows_its_errors and is_of_the_arm else None

    @cached_property
    def mount_uncertainty(self) -> float:
        """How far the carried part may be from `carried_part`, in metres."""
        errors = self._estimator.tool_errors - self.setup.marker_errors
        return SIGMAS * rms(np.linalg.norm(errors[:, :3], axis=1)) + self.slack

    def tool_errors(self, direction: Array) -> tuple[Array, Array]:
        """Places of the URDF's tip, and how far the true one may be from each along `direction`.

        That is as the standing part sees it, so its own error counts too.
        """
        robot = self.model.robot
        joints = robot.random_joints(_PROBES)
        places = robot.forward(joints)[:, :3]
        fitted = self.model.forward(joints, frame=robot.base, link=robot.tip)[:, :3]
        arm = self._estimator.as_seen_with(self.setup.frame_errors, self._estimator.tool_errors)
        draws = direction @ arm.plausible_twists(joints, unknown_approach(joints))[:, :3]
        deviations = np.sqrt(np.mean(draws**2, axis=1))
        return places, np.abs((fitted - places) @ direction) + SIGMAS * deviations + self.slack

    def could_show(self, points: Array, picture: Array) -> bool:
        """Whether a picture of a board with those corners may be of this camera and this board."""
        is_of_its_size = picture.shape[:2] == (self.lens.height, self.lens.width)
        return is_of_its_size and points.shape == self.rows.points.shape

    def miss_of(self, joints: Array, pixels: Array) -> float:
        """By how many metres a picture shows the board off its place, the nearest way round."""
        robot = self.model.robot
        rows = self.rows
        size = self.lens.width, self.lens.height
        seen = Corners.of(robot, [joints], [pixels], rows.points, size, self.lens, trust_lens=True)
        misses = []
        for each in rows.readings_of(seen):
            poses = self.model.contents.predicted(self.setup, each)
            distance, angle = each.errors(poses, self.setup.unknowns)
            misses.append(float(np.hypot(distance[0], 0.5 * robot.chain.length * angle[0])))
        return min(misses)

    @cached_property
    def _pictures(self) -> FittedPictures:
        pictures = FittedPictures.first_of(self.model.contents)
        assert pictures is not None
        return pictures

    @property
    def _estimator(self) -> Hybrid:
        estimator = self.model.contents.estimator
        assert isinstance(estimator, Hybrid)
        return estimator


def survey_of(
    robot: Robot,
    joints: Array,
    pixels: Array,
    points: Array,
    size: tuple[int, int],
    lens: Lens | None,
) -> Survey:
    """Fit the geometry, the mount, the board and the lens. A given `lens` is only a prior.

    Raises:
        DataError: If the pictures do not follow the arm's moves.
    """
    found = Corners.of(robot, joints, pixels, points, size, lens, size_tolerance=_SIZE_TOLERANCE)
    guesses = [_guess(robot, replace(found, on_wrist=on_wrist)) for on_wrist in (True, False)]
    miss, rows, setup = min(guesses, key=lambda guess: guess[0])
    if miss > _MOST_MISS:
        raise DataError(
            "the pictures do not follow the arm's moves. Does the arm carry either the camera or "
            "the board, is the other fixed, and is --square right?"
        )
    with one_blas_pool():
        fit = Learner("geometry").fresh(robot, [rows], [setup], len(rows))
        return Survey(Model(Contents.of_fit(robot, learned_by(fit), [rows])))


def lens_fault(given: Lens, survey: Survey) -> str:
    """What is plainly wrong with a given lens, by a survey that did not use it; or nothing."""
    found = survey.lens
    errors = survey.setup.unknown_errors
    assert errors is not None
    deviations = np.sqrt(np.mean(errors[:, :LENS_VALUES] ** 2, axis=0))
    allowed = SIGMAS * np.hypot(given.spreads(was_given=True), deviations)
    # Other models of distortion give their coefficients other meanings.
    compared = 5 if given.model == found.model == "plumb_bob" else 4
    for index, name in enumerate(("fx", "fy", "cx", "cy", "k1")[:compared]):
        if abs(given.values[index] - found.values[index]) > allowed[index]:
            shown = f"{given.values[index]:.4g}, but the pictures show {found.values[index]:.4g}"
            return f"its {name} is {shown}"
    return ""


def _guess(robot: Robot, rows: Corners) -> tuple[float, Corners, Setup]:
    """The frames by the URDF alone, and the miss that they leave."""
    measured = rows.as_points().poses
    base_in_frame, marker_in_tip = register(robot.chain, rows.joints, measured)
    predicted = base_in_frame @ robot.chain.forward(rows.joints) @ marker_in_tip
    # It is taken at the board, since a camera's own place swings with each error of its tilt.
    middle = np.append(rows.points.mean(axis=0), 1.0)
    if rows.on_wrist:
        seen = np.linalg.inv(to_matrices(measured)) @ middle
        misses = np.einsum("nij,nj->ni", predicted, seen) - middle
        miss = float(np.median(np.linalg.norm(misses - misses.mean(axis=0), axis=1)))
    else:
        miss = median_miss(predicted, measured)[0]
    is_far_from_the_tip = np.linalg.norm(marker_in_tip[:3, 3]) > 0.5 * robot.chain.length
    return (
        np.inf if is_far_from_the_tip else miss,
        rows,
        Setup(*rows.names, base_in_frame, marker_in_tip, camera="camera"),
    )
