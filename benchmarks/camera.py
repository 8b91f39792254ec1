"""The worn cell, from rendered pictures and touches to the true tool's miss: `make camera`."""

import argparse
import resource
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

import crisp_ik
from benchmarks import hand_eye
from benchmarks.output import print_hardware, print_table
from crisp_ik.arrays import Array
from crisp_ik.calibration.bounds import Bounds, Room
from crisp_ik.calibration.views import choose_views
from crisp_ik.data.pictures import Album, Picture
from crisp_ik.measurements.lens import project
from crisp_ik.measurements.paper import MEASURED_TOLERANCE
from crisp_ik.measurements.registration import frame_given_marker, marker_given_frame
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.contents import Contents
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP, LOOKING_DOWN
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.trainer.pictures import Given, views_of
from crisp_ik.vision.rendering import WEBCAM, Renderer

PANDA = crisp_ik.Robot.panda()
BOARD = crisp_ik.Board()
EVERYWHERE = PANDA.random_joints(2000, 99)
_TARGETS = 40
_CORNER_NOISE = 0.05  # px


def planned_views(count: int, seed: int) -> Array:
    return _planned_once(count, seed).copy()


@cache
def _planned_once(count: int, seed: int) -> Array:
    checker = crisp_ik.CollisionChecker(PANDA, floor=0.0)
    rough = Setup("board", "camera", np.linalg.inv(BOARD_IN_BASE), CAMERA_IN_TIP)

    room = Room(PANDA, Bounds(), LOOKING_DOWN, BOARD_IN_BASE[:3, 3])

    def can_move(start: Array, end: Array) -> bool:
        return room.holds(start, end) and checker.collision_between(start, end) is None

    ranges = room.lower, room.upper
    model = crisp_ik.Model(Contents(PANDA, rough))
    return choose_views(
        model, rough, BOARD.corners, WEBCAM, LOOKING_DOWN, count, can_move, ranges, seed
    )


def measured_board(cell: WornCell) -> crisp_ik.Board:
    """With the size that its user's ruler gives."""
    scale = cell.measured_scale
    return replace(BOARD, square=scale * BOARD.square, tag=scale * BOARD.tag)


def photographed(cell: WornCell, joints: Array, is_measured: bool = True) -> crisp_ik.Corners:
    renderer = Renderer(BOARD, scale=cell.scale, lift=cell.lift)
    pictures = (
        Picture("", row, partial(renderer.picture, cell.board_in_camera(cell.move_to(row))))
        for row in joints
    )
    album = Album(pictures, cell.factory_lens(WEBCAM), time_ordered=True)
    if not is_measured:
        return views_of(album, PANDA, BOARD).corners
    given = Given(size_tolerance=MEASURED_TOLERANCE)
    return views_of(album, PANDA, measured_board(cell), given).corners


def projected(
    cell: WornCell, boards: Array, rng: np.random.Generator, lens: crisp_ik.Lens = WEBCAM
) -> Array:
    """The corners' pixels for 4x4 poses of the sheet in the camera. Rendering is slower."""
    on_sheet = cell.on_sheet(BOARD.corners, BOARD.size)
    in_camera = on_sheet @ boards[:, :3, :3].transpose(0, 2, 1) + boards[:, None, :3, 3]
    pixels = project(in_camera, lens.values, lens.is_fisheye)
    pixels[~lens.sees(in_camera, 10)] = np.nan
    return pixels + rng.normal(0, _CORNER_NOISE, pixels.shape)


def touches(cell: WornCell) -> list[crisp_ik.Points]:
    """Of the sheet's four marks, and of four points of the cell."""
    touched = cell.touches(np.array(list(BOARD.marks.values())), BOARD.size)
    return [
        crisp_ik.Points.of(PANDA, joints, places, frame=frame, marker=PANDA.tip)
        for frame, (joints, places) in touched.items()
    ]


def camera_errors(model: crisp_ik.Model, cell: WornCell) -> tuple[Array, Array]:
    """The true camera's distance from the model's over the workspace, and the expected one."""
    true = np.linalg.inv(BOARD_IN_BASE) @ cell.mean_tips(EVERYWHERE) @ CAMERA_IN_TIP
    believed = model.forward(EVERYWHERE, frame="board", link="camera")
    errors = np.linalg.norm(believed[:, :3] - true[:, :3, 3], axis=1)
    return errors, model.expected_error(EVERYWHERE, "board", "camera")


class Job:
    """Targets over the table, which a planner that knows only the URDF reaches for."""

    def __init__(self, cell: WornCell) -> None:
        self._cell = cell
        rng = np.random.default_rng(5)
        self.targets = rng.uniform([0.3, -0.3, 0.0], [0.65, 0.3, 0.2], (_TARGETS, 3))
        self._planner = crisp_ik.Model.nominal(PANDA)
        self._down = PANDA.forward(LOOKING_DOWN)[3:]
        looking = cell.mean_tips(LOOKING_DOWN[None])[0] @ CAMERA_IN_TIP
        self.in_camera = (self.targets - looking[:3, 3]) @ looking[:3, :3]

    def planned(self, believed: Array) -> Array:
        poses = np.column_stack([believed, np.tile(self._down, (len(believed), 1))])
        return self._planner.solve_many(poses, LOOKING_DOWN).joints

    def seen_from(self, camera: Array) -> Array:
        """Where the targets seem to be, if the camera is believed to be at a 4x4 pose."""
        return self.in_camera @ camera[:3, :3].T + camera[:3, 3]

    def misses(self, commands: Array) -> Array:
        tips = np.array([self._cell.move_to(joints)[:3, 3] for joints in commands])
        return np.linalg.norm(tips - self.targets, axis=1)

    def through(self, model: crisp_ik.Model) -> tuple[Array, Array, Array]:
        """The misses of targets in the base frame and of seen ones; and the first's expected."""
        commands = model.to_real(self.planned(self.targets))
        # As TF has it: the URDF, the joints in the planner's terms, and the calibrated mount.
        looking = PANDA.chain.forward(model.to_planned(LOOKING_DOWN)[None])[0]
        seen = model.to_real(self.planned(self.seen_from(looking @ model.links["camera"])))
        expected = model.expected_error(commands, PANDA.base, PANDA.tip)
        return self.misses(commands), self.misses(seen), expected

    def by_hand_eye(self, rows: crisp_ik.Corners, fixtures: crisp_ik.Points) -> tuple[float, float]:
        """The same two mean misses, with the tool's point and the base fitted to the touches."""
        tips = PANDA.chain.forward(fixtures.joints)
        tool = np.eye(4)
        for _ in range(200):
            base = frame_given_marker(tips @ tool, fixtures.poses)
            tool = marker_given_frame(base @ tips, fixtures.poses)
        to_flange = PANDA.chain.forward(LOOKING_DOWN[None])[0, :3, :3] @ tool[:3, 3]
        in_urdf_base = (self.targets - base[:3, 3]) @ base[:3, :3]
        of_base = self.misses(self.planned(in_urdf_base - to_flange)).mean()
        looking = PANDA.chain.forward(LOOKING_DOWN[None])[0]
        of_seen = []
        for calibration in hand_eye.by_opencv(PANDA, rows):
            seen = self.seen_from(looking @ calibration.marker_in_tip)
            of_seen.append(self.misses(self.planned(seen - to_flange)).mean())
        return of_base, min(of_seen)


def _one_cell(seed: int) -> Iterator[tuple[str, Array, Array | None]]:
    """Each case's name, its misses, and the errors that the model expected."""
    cell = WornCell(seed)
    joints = planned_views(60, seed)
    job = Job(cell)
    unmeasured = crisp_ik.train_setups(PANDA, [photographed(cell, joints, is_measured=False)])
    yield "Camera, sheet not measured", *camera_errors(unmeasured, cell)
    rows = photographed(cell, joints)
    model = crisp_ik.train_setups(PANDA, [rows])
    yield "Camera, sheet measured", *camera_errors(model, cell)
    of_base, of_seen, expected = job.through(model)
    yield "Tool, no touches: base target", of_base, expected
    yield "Tool, no touches: seen target", of_seen, None
    touched = touches(cell)
    of_base, of_seen, expected = job.through(crisp_ik.train_setups(PANDA, [rows, *touched]))
    yield "Tool, 24 touches: base target", of_base, expected
    yield "Tool, 24 touches: seen target", of_seen, None
    of_base, of_seen = job.by_hand_eye(rows, touched[1])
    yield "Hand-eye and touches: base target", np.array([of_base]), None
    yield "Hand-eye and touches: seen target", np.array([of_seen]), None


def accuracy(cells: int) -> Iterator[list[object]]:
    for case in zip(*(list(_one_cell(seed)) for seed in range(cells)), strict=True):
        names, misses, expected = zip(*case, strict=True)
        means = [1e3 * each.mean() for each in misses]
        row = [names[0], np.mean(means), max(means), "", ""]
        if expected[0] is not None:
            within = np.mean(np.array(misses) < 2 * np.array(expected))
            row[3:] = 1e3 * np.mean(expected), f"{within:.0%}"
        yield row


def cost() -> list[object]:
    """Of a hundred pictures of 3 megapixels. The time to render them is left out."""
    factor = 1.8
    lens = crisp_ik.Lens(WEBCAM.values * np.repeat([factor, 1], [4, 8]), 2304, 1296)
    cell = WornCell()
    renderer = Renderer(BOARD, lens)
    rendering = []

    def load(joints: Array) -> Array:
        began = time.perf_counter()
        picture = renderer.picture(cell.board_in_camera(cell.move_to(joints)))
        rendering.append(time.perf_counter() - began)
        return picture

    pictures = [Picture("", row, partial(load, row)) for row in planned_views(100, 0)]
    began = time.perf_counter()
    crisp_ik.train_setups(PANDA, [views_of(Album(iter(pictures), lens), PANDA, BOARD).corners])
    seconds = time.perf_counter() - began - sum(rendering)
    return [len(pictures), seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", type=int, default=10)
    parser.add_argument("--only", choices=("accuracy", "cost"))
    arguments = parser.parse_args()
    print_hardware()
    if arguments.only != "accuracy":
        print_table(
            "Finding the corners and training", ["Pictures", "Seconds", "Peak GB"], [cost()]
        )
    if arguments.only != "cost":
        header = ["Case", "Mean", "Worst cell", "Expected", "Within twice expected"]
        print_table("The worn cell (simulated): true miss, mm", header, accuracy(arguments.arms))


if __name__ == "__main__":
    main()
