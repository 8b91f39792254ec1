"""Choosing the configurations at which a camera should see a board."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.poses import rigid, to_matrices
from crisp_ik.trainer.suggestion import most_informative

_MOST_TILT = np.radians(50)
# The board's width covers this share of the picture's, from the nearest view to the farthest.
_COVERAGE = np.array([0.7, 0.38])
_SMALL_TURN = 0.15  # rad
_SMALL_TRAVEL = 0.03  # m, of the tip or of any joint
_MOST_DRAWS = 4
_POSTURES = 50_000
_AHEAD = np.cos(np.radians(40))
_CHOICES_A_VIEW = 5
CanMove = Callable[[Array, Array], bool]


def small_moves(robot: Robot, start: Array, size: float = 1.0) -> Array:
    """Each joint a little to either side. At a `size` of 1, by as much as keeps a board in view."""
    places = robot.chain.origins(start[None])
    nudged = robot.chain.origins(start + 1e-3 * np.eye(robot.dof))
    levers = np.linalg.norm(nudged - places, axis=2).max(axis=1) / 1e-3
    steps = size * np.diag(np.minimum(_SMALL_TURN, _SMALL_TRAVEL / (levers + 1e-9)))
    moves = start + np.stack([steps, -steps], axis=1).reshape(-1, robot.dof)
    return moves[((moves >= robot.lower) & (moves <= robot.upper)).all(axis=1)]


def choose_views(
    model: Model,
    setup: Setup,
    corners: Array,
    lens: Lens,
    start: Array,
    count: int,
    can_move: CanMove,
    ranges: tuple[Array, Array],
    seed: int = 0,
    least_seen: float = 0.75,
    on_wrist: bool = True,
) -> Array:
    """Views that see the board and tell most about the arm, in an order that keeps moves short.

    `model` may be rough. Its `setup` names the part that stands and the carried one. Each move
    in the result, from `start` on, has passed `can_move`; `start` recurs where that takes a detour.
    Each view is inside the joints' `ranges`, and shows at least `least_seen` of the corners.
    """
    rng = np.random.default_rng(seed)
    robot = model.robot
    arm = model.within(*ranges)
    ends: dict[str, Any] = {"frame": setup.frame, "link": setup.marker}
    candidates = np.empty((0, robot.dof))
    for _ in range(_MOST_DRAWS):
        if robot.dof < 6:
            # Such an arm reaches hardly any given pose, so its own postures are tried.
            joints = rng.uniform(*ranges, (_POSTURES, robot.dof))
            reached = to_matrices(arm.forward(joints, **ends))
            cameras = reached if on_wrist else np.linalg.inv(reached)
            found = joints[_good_views(cameras, corners, lens, least_seen)]
        else:
            cameras = _cameras(corners, lens, max(3000, 10 * count), rng, least_seen)
            targets = cameras if on_wrist else np.linalg.inv(cameras)
            answers = arm.solve_many(
                targets, rng.uniform(*ranges, (len(targets), robot.dof)), **ends
            )
            found = answers.joints[answers.ok]
        clear = [joints for joints in found if can_move(joints, joints)]
        candidates = np.vstack([candidates, *clear])
        if len(candidates) >= _CHOICES_A_VIEW * count:
            break
    if len(candidates) < count:
        raise InputError(
            f"the arm reaches only {len(candidates)} clear views of the board; lay it nearer, in "
            "front of the arm, or give the arm more room"
        )
    none = np.empty((0, robot.dof))
    chosen = most_informative(
        robot,
        candidates[: 1000 + count],
        count,
        none,
        "pose",
        can_move=lambda _, joints: can_move(start, joints),
    )
    return _tour(candidates[chosen], start, robot.velocity, can_move)


def _good_views(cameras: Array, corners: Array, lens: Lens, least_seen: float) -> Array:
    """The numbers of those 4x4 poses in the board's frame that `_cameras` might have drawn."""
    to_the_board = corners.mean(axis=0) - cameras[:, :3, 3]
    distances = np.linalg.norm(to_the_board, axis=1)
    faces_it = to_the_board[:, 2] > np.cos(_MOST_TILT) * distances
    is_ahead = np.sum(to_the_board * cameras[:, :3, 2], axis=1) > _AHEAD * distances
    likely = np.flatnonzero(faces_it & is_ahead & (distances < _ranges(corners, lens)[1]))
    return likely[_see(cameras[likely], corners, lens, least_seen)]


def _ranges(corners: Array, lens: Lens) -> Array:
    """The nearest and the farthest that a camera should be."""
    return _width(corners) * lens.values[0] / (lens.width * _COVERAGE)


def _width(corners: Array) -> float:
    return float(np.ptp(corners[:, 0]) * (1 + 2 / np.sqrt(len(corners))))


def _cameras(
    corners: Array, lens: Lens, count: int, rng: np.random.Generator, least_seen: float
) -> Array:
    """4x4 poses in the board's frame that see most of it."""
    width = _width(corners)
    nearest, farthest = _ranges(corners, lens)
    ranges = rng.uniform(nearest, farthest, count)
    heading = rng.uniform(-np.pi, np.pi, count)
    tilt = _MOST_TILT * np.sqrt(rng.random(count))
    roll = rng.uniform(-np.pi, np.pi, count)
    turns = Rotation.from_euler("ZYZ", np.column_stack([heading, tilt, roll]))
    aims = corners.mean(axis=0) + 0.3 * width * rng.uniform(-1, 1, (count, 3)) * [1, 1, 0]
    cameras = rigid(aims - ranges[:, None] * turns.apply([0, 0, 1]), turns)
    return cameras[_see(cameras, corners, lens, least_seen)]


def _see(cameras: Array, corners: Array, lens: Lens, least_seen: float) -> Array:
    in_camera = (corners - cameras[:, None, :3, 3]) @ cameras[:, :3, :3]
    # A pattern that must be seen whole needs its white border in the picture too.
    margin = 20 if least_seen < 1 else lens.height / 8
    return lens.sees(in_camera, margin).mean(axis=1) >= least_seen


def _tour(views: Array, start: Array, velocity: Array, can_move: CanMove) -> Array:
    """Always to the nearest view left. Where none can be reached, by way of `start`."""
    left = list(views)
    tour = [start]
    speeds = np.where(np.isfinite(velocity), velocity, 1.0)
    while left:
        order = np.argsort((np.abs(np.array(left) - tour[-1]) / speeds).max(axis=1))
        nearest = next((index for index in order if can_move(tour[-1], left[index])), None)
        if nearest is None:
            tour.append(start)
            nearest = order[0]
        tour.append(left.pop(nearest))
    return np.array(tour[1:])
