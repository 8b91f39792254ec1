"""The corners of a printed board in pictures. The camera is on the wrist, or fixed."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements import paper
from crisp_ik.measurements.corner_checks import checked_pixels, checked_points, checked_size
from crisp_ik.measurements.kind import (
    ORIENTATION,
    POSITION,
    VIEWS_ARE_NOT_SUGGESTED,
    Measurements,
    Noise,
    Part,
    joint_rows,
    named_by,
)
from crisp_ik.measurements.lens import LENS_VALUES, Lens, project
from crisp_ik.measurements.perspective import board_pose, lens_from_pictures, show_the_whole_lens
from crisp_ik.measurements.picture_remarks import details_of_pictures, remarks_on_pictures
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.setup import FRAME, MARKER
from crisp_ik.measurements.sheet_points import SheetPoints
from crisp_ik.measurements.turns import settle_turns, symmetries
from crisp_ik.poses import motions, to_matrices, to_poses

SCALE = LENS_VALUES  # The unknowns are the lens, then the paper, which starts with its scale.
_ANOTHER_BOARD = 0.03  # No printer is off by this share.
_MOST_POSE_STEPS = 5
_SETTLED_POSE = 1e-5  # m; what such a step leaves is under a nanometre
_TINY = 1e-6  # keeps a picture of corners in one line solvable
# A trial step's wild lens makes a pose's normal matrix so large that `_TINY` is lost in rounding.
_ROUNDING = 1e-12  # of its largest entry
_STEP = 1e-7  # of finite differences


@dataclass(frozen=True, eq=False)
class Corners(Measurements):
    """Where each picture shows a board's corners. Make them with `of`, or with `read_pictures`.

    The residuals are the corners' reprojection errors, in another basis. Six of them are what a
    moved camera would explain. The arm's own error falls on those, and does not average out over
    the corners, so they get noise levels of their own. The rest teach the lens and the paper.
    They are taken at each picture's own pose, or a fit would tilt the camera to mend the lens.
    """

    pixels: Array  # (n, corners, 2); zeros where not seen
    seen: Array  # (n, corners)
    boards: Array  # (n, 7): the board's pose in the camera, from each picture alone
    points: Array  # (corners, 3): on the board as it was meant to be printed
    lens: Array  # `Lens.values`: the centre of the prior
    picture_size: Array  # width and height
    lens_is_known: bool  # It was given, and not found from the pictures.
    on_wrist: bool = True
    scale_slack: float = paper.PRINTED_TOLERANCE  # the size tolerance
    # 4x4: the part that stands still, in the frame that the marker is predicted in.
    anchor: Array = field(default_factory=lambda: np.eye(4))
    # The singular values of a typical picture, in pixels a metre, for each of the six.
    strengths: Array = field(default_factory=lambda: np.ones(6))
    trusts_lens: bool = False
    is_fisheye: bool = False
    outline: Array | None = None  # see `paper.outline_of`; by default that of `points`

    name = "corners"
    noun = "pictures"
    row_fields = ("pixels", "seen", "boards")
    stored = (
        *("pixels", "seen", "boards", "points", "lens", "picture_size", "lens_is_known"),
        *("on_wrist", "scale_slack", "anchor", "strengths", "trusts_lens", "is_fisheye", "outline"),
    )
    has_frame = oriented = True
    scale_tolerance = np.inf  # `require_true_scale` has better words for it.

    @classmethod
    def of(
        cls,
        robot: Robot,
        joints: ArrayLike,
        pixels: ArrayLike,
        points: ArrayLike,
        picture_size: tuple[int, int],
        lens: Lens | None = None,
        *,
        time_ordered: bool = False,
        size_tolerance: float = paper.PRINTED_TOLERANCE,
        trust_lens: bool = False,
    ) -> "Corners":
        """Check corners that any detector has found.

        A board that looks the same when turned round may be numbered either way in each picture.

        Args:
            robot: The arm.
            joints: Its joint positions at each picture, (n, dof).
            pixels: Where each picture shows each corner, (n, corners, 2); NaN where it does not.
            points: The corners on the board, in metres: (corners, 2), or (corners, 3).
            picture_size: Width and height, in pixels.
            lens: The camera's calibration, which training refines. Without one, it is found.
            time_ordered: The pictures are in the order taken, so backlash can be learned.
            size_tolerance: How well the board's size is known, as a share: 0.003 is 0.3%.
            trust_lens: Hold `lens` as it is given.

        Raises:
            InputError: If an array is malformed, or a picture shows under four corners.
        """
        board = checked_points(points)
        size = checked_size(picture_size)
        found = checked_pixels(pixels, len(board), size)
        rows = joint_rows(robot, joints, len(found), "pictures", time_ordered)
        if lens is not None:
            lens.require_size(*size)
        elif trust_lens:
            raise InputError("there is no lens to trust; give --camera-info", argument="trust_lens")

        # A given lens may be of another focus, so the first poses rest on the pictures' own.
        own_lens = lens
        if own_lens is None or (show_the_whole_lens(found) and not trust_lens):
            own_lens = lens_from_pictures(board, found, size)
        if lens is not None and lens.model == "plumb_bob" and own_lens.model != lens.model:
            lens = None
        found = _turned_as_the_arm_says(robot.chain.forward(rows[0]), board, found, own_lens)
        centre = lens or own_lens
        corners = cls(
            *rows,
            pixels=np.nan_to_num(found),
            seen=np.isfinite(found[..., 0]),
            boards=to_poses(_board_poses(board, found, own_lens)),
            points=board,
            lens=centre.values,
            picture_size=np.array(size),
            lens_is_known=lens is not None,
            scale_slack=paper.checked_tolerance(size_tolerance),
            trusts_lens=trust_lens,
            is_fisheye=centre.is_fisheye,
            conditions=named_by(robot),
        )
        return replace(corners, strengths=np.median(corners._basis[1], axis=0))

    @property
    def names(self) -> tuple[str, str]:
        return ("board", "camera") if self.on_wrist else ("camera", "board")

    @property
    def noise(self) -> tuple[Noise, ...]:
        of_pose = [Noise(2, POSITION, name=n) for n in ("across", "in roll and depth", "in tilt")]
        return *of_pose, Noise(2 * len(self.points), ORIENTATION, name="of a corner")

    @property
    def paper_outline(self) -> Array:
        return paper.outline_of(self.points) if self.outline is None else self.outline

    def fitted_lens(self, unknowns: Array) -> Lens:
        """Return the lens as it was fitted.

        Args:
            unknowns: Those of the model's set-up.
        """
        width, height = map(int, self.picture_size)
        return Lens(unknowns[:LENS_VALUES], width, height, self.is_fisheye)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        lens_spreads = self.fitted_lens(self.lens).spreads(self.lens_is_known)
        if self.trusts_lens:
            lens_spreads = np.zeros(LENS_VALUES)
        values = np.append(self.lens, np.zeros(paper.UNKNOWNS))
        return values, np.append(lens_spreads, paper.deviations(self.scale_slack))

    def parts(self, count: int) -> list[Part]:
        of_camera, of_board = ("marker", "frame") if self.on_wrist else ("frame", "marker")
        lens = Part("lens", slice(LENS_VALUES), of_camera, may_be_far_off=self.lens_is_known)
        return [lens, *paper.parts(SCALE, of_board)]

    def reprojection(self, poses: Array, unknowns: Array) -> Array:
        """Return measured minus predicted pixels, (n, corners, 2); zero where not seen.

        Args:
            poses: The marker's predicted 4x4 poses.
            unknowns: The lens, then the paper.
        """
        return self._misses(self._in_camera(poses, unknowns), unknowns)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        of_the_pose = self._of_the_pose(self.reprojection(poses, unknowns))[..., 0]
        rest = self._misses(_placed(self.printed(unknowns), self._as_seen(unknowns)), unknowns)
        rest[~self.seen] = np.nan
        return np.hstack([of_the_pose, rest.reshape(len(self), -1) / self.lens[0]])

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        in_camera = self._in_camera(poses, unknowns)
        cameras = poses if self.on_wrist else np.broadcast_to(self.anchor, poses.shape)
        to_camera = cameras[:, :3, :3].transpose(0, 2, 1)
        levers = in_camera @ to_camera + (cameras - poses)[:, None, :3, 3]
        by_point = self._by_point(in_camera, unknowns[:LENS_VALUES]) @ to_camera[:, None]
        by_twist = np.concatenate([by_point, np.cross(levers[:, :, None], by_point)], axis=3)
        of_the_pose = self._of_the_pose(-by_twist if self.on_wrist else by_twist)
        return np.pad(of_the_pose, [(0, 0), (0, 2 * len(self.points)), (0, 0)])

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        of_the_pose = self._of_the_pose(self._pixels_by_unknowns(self._boards(poses), unknowns))

        # Each picture's own pose follows the unknowns, and takes up what it can of their effect.
        boards = self._as_seen(unknowns)
        in_camera = _placed(self.printed(unknowns), boards)
        basis = np.linalg.qr(self._pixels_by_board(in_camera, unknowns[:LENS_VALUES]))[0]
        changes = self._pixels_by_unknowns(boards, unknowns).reshape(*basis.shape[:2], -1)
        rest = changes - basis @ (basis.transpose(0, 2, 1) @ changes)
        return np.hstack([of_the_pose, rest / self.lens[0]])

    def twists(self, poses: Array, unknowns: Array) -> Array:
        """Return the shift and turn that take the predicted board's middle to where it is seen.

        Args:
            poses: As in `reprojection`.
            unknowns: Likewise.
        """
        misses = self.reprojection(poses, unknowns)
        basis, singular_values, directions = self._basis
        along = np.einsum("nri,nr->ni", basis, misses.reshape(len(self), -1))
        twists = np.einsum("nij,ni->nj", directions, along / singular_values)
        twists[:, 3:] /= self._radius
        return twists

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        twists = self.twists(poses, unknowns)
        return np.linalg.norm(twists[:, :3], axis=1), np.linalg.norm(twists[:, 3:], axis=1)

    def as_points(self) -> Poses:
        boards = to_matrices(self.boards)
        moving_part = np.linalg.inv(boards) if self.on_wrist else boards
        poses = to_poses(self.anchor @ moving_part)
        return Poses(self.joints, self.approach, poses, conditions=self.conditions)

    def as_pictures(self) -> "Corners":
        return self

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> NoReturn:
        raise InputError(VIEWS_ARE_NOT_SUGGESTED)

    @classmethod
    def readings_from(cls, rows: Measurements) -> list[Measurements]:
        return [replace(rows, on_wrist=not rows.on_wrist)] if isinstance(rows, Corners) else []

    def among(self, others: list[Measurements]) -> list[Measurements]:
        # Points in the frame of this board are marks on it, and as far off as its print.
        board = (self.frame if self.on_wrist else self.marker) or "board"

        def on_the_sheet(rows: Measurements) -> Measurements:
            if type(rows) is not Points or rows.frame not in (board, board.partition("@")[0]):
                return rows
            return SheetPoints.on(rows, self.paper_outline, self.scale_slack)

        return [on_the_sheet(rows) for rows in others]

    @property
    def camera_role(self) -> str:
        return MARKER if self.on_wrist else FRAME

    def lens_of(self, unknowns: Array) -> Lens:
        return self.fitted_lens(unknowns)

    def with_lens(self, lens: Lens) -> "Corners":
        if self.trusts_lens or tuple(self.picture_size) != (lens.width, lens.height):
            return self
        return replace(self, lens=lens.values, is_fisheye=lens.is_fisheye, lens_is_known=True)

    def scale_excess(self, unknowns: Array) -> float:
        return float(unknowns[SCALE])

    def require_true_scale(self, excess: float) -> None:
        if abs(excess) > _ANOTHER_BOARD:
            square = np.sort(np.linalg.norm(self.points - self.points[0], axis=1))[1]
            raise DataError(
                f"the square size is wrong: it was given as {square:g} m, but against the arm's "
                f"own lengths the squares measure about {square * (1 + excess):.3g} m. Measure "
                "them, and give --square and --tag in metres"
            )

    def remarks(self, poses: Array, unknowns: Array) -> list[str]:
        return remarks_on_pictures(self, poses, unknowns)

    def details(self, poses: Array, unknowns: Array) -> list[str]:
        return details_of_pictures(self, poses, unknowns)

    def readings_of(self, others: Measurements) -> list[Measurements]:
        """Other pictures with this lens and sheet, and each way round that the board could lie."""
        if not isinstance(others, Corners):
            return [others]
        self.fitted_lens(self.lens).require_size(*others.picture_size)
        alike = replace(
            others,
            lens=self.lens,
            is_fisheye=self.is_fisheye,
            on_wrist=self.on_wrist,
            outline=self.paper_outline,
        )
        return [alike._turned(turn, order) for turn, order in symmetries(alike.points)]

    def require_plausible(self, robot: Robot) -> None:
        super().require_plausible(robot)
        if len(self) < 3:
            raise DataError(
                f"the board was found in {len(self)} picture(s), and it takes at least 3"
            )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        count = len(self.points)
        shapes = {
            "pixels": (len(self), count, 2),
            "seen": (len(self), count),
            "boards": (len(self), 7),
            "points": (count, 3),
            "lens": (LENS_VALUES,),
            "picture_size": (2,),
            "anchor": (4, 4),
            "strengths": (6,),
        }
        return shapes if self.outline is None else shapes | {"outline": (3, 2)}

    def printed(self, unknowns: Array) -> Array:
        """Return the corners as they really are on the sheet, (corners, 3).

        Args:
            unknowns: As in `reprojection`.
        """
        return paper.as_printed(self.points, self.paper_outline, unknowns[SCALE:])

    @property
    def _radius(self) -> float:
        return float(np.linalg.norm(self.points.std(axis=0)))

    @cached_property
    def _basis(self) -> tuple[Array, Array, Array]:
        """The SVD of how each picture's pixels move with the board's shift and turn."""
        in_camera = _placed(self.points, self._own_poses)
        return np.linalg.svd(self._pixels_by_board(in_camera, self.lens), full_matrices=False)

    def _pixels_by_board(self, in_camera: Array, lens: Array) -> Array:
        """By its shift, and its turn about its middle: (n, 2 corners, 6). Zero where not seen."""
        levers = (in_camera - in_camera.mean(axis=1, keepdims=True)) / self._radius
        by_point = self._by_point(in_camera, lens) * self.seen[..., None, None]
        by_twist = np.concatenate([by_point, np.cross(levers[:, :, None], by_point)], axis=3)
        return by_twist.reshape(len(self), -1, 6)

    def _pixels_by_unknowns(self, boards: Array, unknowns: Array) -> Array:
        """With the board at some 4x4 poses: (n, corners, 2, u). Zero where not seen."""
        lens = unknowns[:LENS_VALUES]
        in_camera = _placed(self.printed(unknowns), boards)
        now = project(in_camera, lens, self.is_fisheye)
        steps = _STEP * np.eye(LENS_VALUES)
        changes = [project(in_camera, lens + step, self.is_fisheye) - now for step in steps]
        by_lens = np.stack(changes, axis=3) / _STEP

        # The paper is linear in its unknowns.
        units = np.eye(len(unknowns) - SCALE)
        shapes = [paper.as_printed(self.points, self.paper_outline, unit) for unit in units]
        moves = np.stack(shapes, axis=2) - self.points[..., None]
        by_board_point = self._by_point(in_camera, lens) @ boards[:, None, :3, :3]
        by_all = np.concatenate([by_lens, by_board_point @ moves], axis=3)
        return by_all * self.seen[..., None, None]

    def _turned(self, turn: Array, order: Array) -> "Corners":
        """With the board turned about its middle, by one of its `symmetries`."""
        middle = self.points.mean(axis=0)
        about_the_middle = np.eye(4)
        about_the_middle[:3] = np.column_stack([turn, middle - turn @ middle])
        boards = to_poses(to_matrices(self.boards) @ about_the_middle)
        return replace(self, pixels=self.pixels[:, order], seen=self.seen[:, order], boards=boards)

    @cached_property
    def _own_poses(self) -> Array:
        return to_matrices(self.boards)

    def _as_seen(self, unknowns: Array) -> Array:
        """The board's 4x4 poses in the camera, from each picture alone, with this lens."""
        points = self.printed(unknowns)
        boards = self._own_poses
        for _ in range(_MOST_POSE_STEPS):
            in_camera = _placed(points, boards)
            by_board = self._pixels_by_board(in_camera, unknowns[:LENS_VALUES])
            misses = self._misses(in_camera, unknowns).reshape(len(self), -1, 1)
            transposed = by_board.transpose(0, 2, 1)
            normal = transposed @ by_board
            damping = _TINY + _ROUNDING * normal.max(axis=(1, 2), keepdims=True)
            steps = np.linalg.solve(normal + damping * np.eye(6), transposed @ misses)
            moves = motions(steps[..., 0] / np.repeat([1.0, self._radius], 3))
            middles = in_camera.mean(axis=1)
            moves[:, :3, 3] += middles - np.einsum("nij,nj->ni", moves[:, :3, :3], middles)
            boards = moves @ boards
            if np.abs(steps).max() < _SETTLED_POSE:
                break
        return boards

    def _misses(self, in_camera: Array, unknowns: Array) -> Array:
        predicted = project(in_camera, unknowns[:LENS_VALUES], self.is_fisheye)
        return (self.pixels - predicted) * self.seen[..., None]

    def _of_the_pose(self, pixels: Array) -> Array:
        """From (n, corners, 2, k): the six that a moved camera would explain, in metres."""
        flat = pixels.reshape(len(self), 2 * len(self.points), -1)
        return self._basis[0].transpose(0, 2, 1) @ flat / self.strengths[:, None]

    def _boards(self, poses: Array) -> Array:
        """The board's poses in the camera, from the marker's."""
        if self.on_wrist:
            return np.linalg.inv(poses) @ self.anchor
        return np.linalg.inv(self.anchor) @ poses

    def _in_camera(self, poses: Array, unknowns: Array) -> Array:
        return _placed(self.printed(unknowns), self._boards(poses))

    def _by_point(self, points: Array, lens: Array) -> Array:
        """How each pixel moves with its point: (..., 2, 3)."""
        now = project(points, lens, self.is_fisheye)
        moved = [project(points + step, lens, self.is_fisheye) for step in _STEP * np.eye(3)]
        return (np.stack(moved, axis=-1) - now[..., None]) / _STEP


def _placed(points: Array, poses: Array) -> Array:
    return points @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]


def _board_poses(points: Array, pixels: Array, lens: Lens) -> Array:
    return np.array([board_pose(points, each, lens) for each in pixels])


def _turned_as_the_arm_says(tools: Array, points: Array, pixels: Array, lens: Lens) -> Array:
    turns, orders = zip(*symmetries(points), strict=True)
    boards = _board_poses(points, pixels, lens)
    choices = settle_turns(tools[:, :3, :3], boards[:, :3, :3], np.array(turns))
    return np.array([each[orders[choice]] for each, choice in zip(pixels, choices, strict=True)])
