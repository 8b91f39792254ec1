"""Choosing the configurations from which a wrist camera should look at a board."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.collision.shapes import Box, Sphere
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.model.file import Contents
from crisp_ik.poses import rigid
from crisp_ik.trainer.suggestion import most_informative

_MOST_TILT = np.radians(50)
_LIMIT_MARGIN = 0.03  # of each joint's range
# The board's width covers this share of the picture's, from the nearest view to the farthest.
_COVERAGE = np.array([0.7, 0.38])
_SMALL_TURN = 0.15  # rad
_SMALL_TRAVEL = 0.03  # m at the tip
_TABLE_REACH = 1.0  # m from the board's middle, as far as its surface is taken to go on
_TABLE_CLEARANCE = 0.05  # m that the arm keeps from that surface
_CAMERA_RADIUS = 0.05  # m
CanMove = Callable[[Array, Array], bool]


def small_moves(robot: Robot, start: Array) -> Array:
    """Each joint a little to either side, by as much as keeps a board in view."""
    tip = robot.chain.forward(start[None])[0, :3, 3]
    nudged = robot.chain.forward(start + 1e-3 * np.eye(robot.dof))[:, :3, 3]
    levers = np.linalg.norm(nudged - tip, axis=1) / 1e-3
    steps = np.diag(np.minimum(_SMALL_TURN, _SMALL_TRAVEL / (levers + 1e-9)))
    moves = start + np.stack([steps, -steps], axis=1).reshape(-1, robot.dof)
    return moves[((moves >= robot.lower) & (moves <= robot.upper)).all(axis=1)]


def choose_views(
    robot: Robot,
    setup: Setup,
    corners: Array,
    lens: Lens,
    start: Array,
    count: int,
    can_move: CanMove,
    seed: int = 0,
    least_seen: float = 0.75,
) -> Array:
    """Views that see the board and tell most about the arm, in an order that keeps moves short.

    `setup` has the base in the board's frame and the camera on the tip, roughly. Each move in the
    result, from `start` on, has passed `can_move`; `start` recurs where that takes a detour.
    Each view shows at least the share `least_seen` of the corners.
    """
    rng = np.random.default_rng(seed)
    cameras = _cameras(corners, lens, max(3000, 10 * count), rng, least_seen)
    lower, upper = robot.span
    inset = _LIMIT_MARGIN * (upper - lower)
    # More than half a turn from the start shows nothing new, and winds the camera's cable up.
    arm = Model(Contents(robot, setup)).within(
        np.maximum(lower + inset, start - np.pi), np.minimum(upper - inset, start + np.pi)
    )
    seeds = rng.uniform(arm.lower, arm.upper, (len(cameras), robot.dof))
    answers = arm.solve_many(cameras, seeds, free_axis=robot.dof < 6)
    reached = answers.joints[answers.ok]
    candidates = np.array([joints for joints in reached if can_move(joints, joints)])
    if len(candidates) < count:
        raise InputError(
            f"the arm reaches only {len(candidates)} clear views of the board; lay it nearer, in "
            "front of the arm"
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


def with_table(
    checker: CollisionChecker, robot: Robot, middle: Array, setup: Setup, start: Array
) -> CollisionChecker:
    """With the camera as a ball on the tip, and the surface under the board's `middle`.

    Raises:
        InputError: If the arm starts too near that surface, or the camera too near the arm.
    """
    mounted = [*robot.tree.fixed_to(robot.tip)]
    for axis in robot.axes[-2:]:
        mounted += robot.tree.fixed_to(axis.child)
    ball = Obstacle(
        "the camera", Sphere(_CAMERA_RADIUS), setup.marker_in_tip[:3, 3], robot.tip, mounted
    )
    slab = Box([2 * _TABLE_REACH, 2 * _TABLE_REACH, 2 * _TABLE_CLEARANCE])
    slab_pose = np.linalg.inv(setup.base_in_frame) @ rigid(middle)
    # The surface is a guess that reaches under the arm, which may well stand in it.
    shoulder = _shoulder_links(robot)
    standing_in_it: list[str] = []
    while True:
        table = Obstacle("the table", slab, slab_pose, may_touch=tuple(standing_in_it))
        wider = checker.with_obstacles([ball, table])
        contact = wider.collision(start)
        if contact is None:
            return wider
        body, other = contact
        if other != table.name:
            raise InputError(f"at the start, {body} touches {other}; move the arm clear first")
        if body not in shoulder:
            raise InputError(
                f"{body} is within {100 * _TABLE_CLEARANCE:g} cm of the board's surface, too near "
                "for the moves to be checked; raise the arm first"
            )
        standing_in_it.append(body)


def _shoulder_links(robot: Robot) -> set[str]:
    """The links of the first two joints; fewer on a short arm, so that the tool is never one."""
    axes = robot.axes[: min(2, len(robot.axes) // 2)]
    return {link for axis in axes for link in robot.tree.fixed_to(axis.child)}


def _cameras(
    corners: Array, lens: Lens, count: int, rng: np.random.Generator, least_seen: float
) -> Array:
    """4x4 poses in the board's frame that see most of it."""
    width = np.ptp(corners[:, 0]) * (1 + 2 / np.sqrt(len(corners)))
    nearest, farthest = width * lens.values[0] / (lens.width * _COVERAGE)
    ranges = rng.uniform(nearest, farthest, count)
    heading = rng.uniform(-np.pi, np.pi, count)
    tilt = _MOST_TILT * np.sqrt(rng.random(count))
    roll = rng.uniform(-np.pi, np.pi, count)
    turns = Rotation.from_euler("ZYZ", np.column_stack([heading, tilt, roll]))
    aims = corners.mean(axis=0) + 0.3 * width * rng.uniform(-1, 1, (count, 3)) * [1, 1, 0]
    cameras = rigid(aims - ranges[:, None] * turns.apply([0, 0, 1]), turns)
    in_camera = (corners - cameras[:, None, :3, 3]) @ cameras[:, :3, :3]
    # A pattern that must be seen whole needs its white border in the picture too.
    margin = 20 if least_seen < 1 else lens.height / 8
    return cameras[lens.sees(in_camera, margin).mean(axis=1) >= least_seen]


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
