"""The table, the camera and the board as obstacles, each as large as its uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.calibration.survey import Survey
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.collision.shapes import Box, Sphere
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.poses import rigid

TABLE = "the table"
WEIGHT = "the weight"
# In arm lengths, and then the least and the most in metres.
_CLEARANCE = 0.03, 0.015, 0.03  # that the arm keeps from wherever the table may be
_CAMERA_RADIUS = 0.06, 0.025, 0.05
_UPRIGHT = np.cos(np.radians(5))


@dataclass(frozen=True, eq=False)
class TableTop:
    """The surface under the board. It may be `rise` higher, and `slope` more for each metre away.

    Attributes:
        pose: 4x4 in the base frame: at the board's middle, with z out of the surface.
        radius: How far from there it is taken to go on, in metres.
    """

    pose: Array
    rise: float
    slope: float
    radius: float

    @classmethod
    def of(cls, survey: Survey, radius: float | None = None) -> "TableTop":
        """By default it goes on as far as the arm reaches."""
        # A board's z points away from whoever looks at it.
        flipped = rigid(survey.rows.points.mean(axis=0), Rotation.from_euler("x", np.pi))
        pose = survey.standing_part @ flipped
        places, errors = survey.tool_errors(pose[:3, 2])
        distances = np.linalg.norm((places - pose[:3, 3]) @ pose[:3, :2], axis=1)
        rise = float(errors[distances <= np.quantile(distances, 0.1)].max())
        slope = float(np.max((errors - rise) / (distances + 1e-9)))
        reach = np.linalg.norm(pose[:3, 3]) + 1.5 * survey.model.robot.chain.length
        return cls(pose, rise, max(slope, 0.0), radius or float(reach))

    def uncertainty_at(self, distance: float) -> float:
        return self.rise + self.slope * distance

    def obstacles(self, robot: Robot) -> list[Obstacle]:
        """Four slabs that slope up, one to each side, cover every surface that it may be."""
        depth = robot.chain.length
        slab = Box([2 * self.radius, 2 * self.radius, depth])
        top = self.pose @ rigid([0, 0, self.rise + _sized(_CLEARANCE, robot)])
        tilt = np.arctan(np.sqrt(2) * self.slope)
        turns = tilt * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
        standing = level_links(robot, self.pose[:3, 2])
        below = rigid([0, 0, -depth / 2])
        return [
            Obstacle(TABLE, slab, top @ rigid([0, 0, 0], turn) @ below, may_touch=standing)
            for turn in Rotation.from_rotvec(turns)
        ]


def with_the_cell(
    checker: CollisionChecker, survey: Survey, table: TableTop | None, start: Array
) -> CollisionChecker:
    """With the camera, and the table or else the board that the arm carries.

    Raises:
        InputError: If the arm starts too near one of them.
    """
    robot = survey.model.robot
    wider = checker.with_obstacles([*_fittings(survey), *(table.obstacles(robot) if table else ())])
    contact = wider.collision(start)
    if contact is None:
        return wider
    body, other = contact
    if table is None or other != TABLE:
        raise InputError(f"at the start, {body} touches {other}; move the arm clear first")
    raise InputError(
        f"{body} is too near the board's surface for the moves to be checked, since that surface "
        f"is known to {1e3 * table.rise:.0f} mm; raise the arm first. If the surface ends before "
        "the arm, give its reach from the board's middle with --table-radius, and the rest of the "
        "cell with --floor or --obstacles"
    )


def wrist_links(robot: Robot) -> list[str]:
    """Those that something on the tool may touch, since it is only roughly drawn."""
    links = [*robot.tree.fixed_to(robot.tip)]
    for axis in robot.axes[-2:]:
        links += robot.tree.fixed_to(axis.child)
    return links


def _fittings(survey: Survey) -> list[Obstacle]:
    robot = survey.model.robot
    mounted = [*wrist_links(robot), WEIGHT]
    radius = _sized(_CAMERA_RADIUS, robot)
    carried = survey.carried_part
    if survey.rows.on_wrist:
        ball = Sphere(radius + survey.mount_uncertainty)
        return [Obstacle("the camera", ball, carried[:3, 3], robot.tip, mounted)]
    uncertainty = np.linalg.norm([survey.tool_errors(axis)[1].max() for axis in np.eye(3)])
    ball = Sphere(2 * radius + uncertainty)
    points = survey.rows.points
    # The sheet reaches about a square and a margin beyond its inner corners.
    size = 1.3 * np.ptp(points, axis=0) + 2 * survey.mount_uncertainty + [0, 0, 0.01]
    return [
        Obstacle("the board", Box(size), carried @ rigid(points.mean(axis=0)), robot.tip, mounted),
        Obstacle("the camera", ball, survey.standing_part[:3, 3], robot.base, _head_links(robot)),
    ]


def _head_links(robot: Robot) -> list[str]:
    """Those that carry a camera on the robot's base, if that moves. Its rough ball covers them."""
    axes = robot.axes[: robot.upward_axes]
    ends = [link for axis in axes for link in (axis.parent, axis.child)]
    return [link for end in ends for link in robot.tree.fixed_to(end)]


def level_links(robot: Robot, normal: Array) -> tuple[str, ...]:
    """Those that no joint can move toward the surface. They may well stand on it."""
    twists = robot.chain.jacobian(robot.home[None])[0]
    links: list[str] = []
    for joint, twist, slides in zip(robot.joints, twists.T, robot.prismatic, strict=True):
        along = abs(normal @ (twist[:3] if slides else twist[3:]))
        is_level = along < np.sqrt(1 - _UPRIGHT**2) if slides else along > _UPRIGHT
        if not is_level:
            break
        links += robot.tree.fixed_to(joint.child)
    return tuple(links)


def _sized(rule: tuple[float, float, float], robot: Robot) -> float:
    share, least, most = rule
    return float(np.clip(share * robot.chain.length, least, most))
