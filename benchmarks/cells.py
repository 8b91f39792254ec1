"""How near a calibration's moves come to the true table, in random cells: part of `make safety`.

The arm is off its URDF, its joints have play, the sheet is misprinted and bowed, and the lens that
the camera reports is right, missing or wrong. The corners are projected, and not rendered.
"""

import argparse
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks.arms import ur5e
from benchmarks.output import print_table
from crisp_ik.arrays import Array
from crisp_ik.calibration.plan import Wishes
from crisp_ik.calibration.recording import Recording
from crisp_ik.calibration.station import Exposure
from crisp_ik.measurements.lens import Lens, project
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.poses import rigid
from crisp_ik.sim.camera_rig import LOOKING_DOWN
from crisp_ik.solving.clearance import Clearance, IsClear
from crisp_ik.vision.pattern import NotSeenError

INFOS = ("right", "missing", "no distortion", "sample")
# What usb_cam's stock launch file publishes, whatever the camera.
_SAMPLE = np.array([438.78, 437.3, 305.59, 243.74, -0.362, 0.111, 0.001, 0.0005, 0, 0, 0, 0])
_SIZE = 640, 480
_CORNER_NOISE = 0.1  # px
_PLAY = 3e-4  # rad
_UR_START = np.array([0.0, -1.75, 1.75, -1.57, -1.57, 0.0])


@cache
def _arm(name: str) -> tuple[crisp_ik.Robot, crisp_ik.CollisionChecker, Array]:
    robot = ur5e() if name == "UR5e" else crisp_ik.Robot.panda()
    return robot, crisp_ik.CollisionChecker(robot), _UR_START if name == "UR5e" else LOOKING_DOWN


@dataclass(frozen=True)
class _ProjectedBoard(crisp_ik.Board):
    """Its `find` gives the corners that the cell has just projected."""

    found: list[Array] = field(default_factory=list, compare=False)

    def find(self, _picture: Array) -> Array:
        if np.isfinite(self.found[-1][:, 0]).sum() < 12:
            raise NotSeenError("too few corners")
        return self.found[-1]

    def as_seen_in(self, _picture: Array) -> None:
        return None


class RandomCell:
    """It is the arm, the camera and the operator of a `Recording`."""

    source = "cell"
    frame = ""

    def __init__(self, seed: int, k1: float | None = None) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.name = ("UR5e", "Panda")[seed % 2]
        self.info = INFOS[seed // 2 % len(INFOS)]
        self.robot, self.checker, usual = _arm(self.name)
        self.true_arm = self.robot.biased(rng.normal(0, 0.005, self.robot.dof), 0.0007, seed)
        self.visited = [usual + rng.uniform(-0.08, 0.08, self.robot.dof)]
        self.said: list[str] = []
        self.board = _ProjectedBoard()
        focal = rng.uniform(520, 680)
        centre = np.array(_SIZE) / 2 + rng.normal(0, 6, 2)
        distortion = [rng.uniform(-0.3, 0.2) if k1 is None else k1, rng.uniform(0, 0.08)]
        values = [
            focal,
            focal * rng.normal(1, 0.001),
            *centre,
            *distortion,
            *rng.normal(0, 4e-4, 2),
        ]
        self.true_lens = Lens(np.pad(values, (0, 4)), *_SIZE)
        turn = Rotation.from_rotvec([*rng.normal(0, 0.04, 2), rng.uniform(-np.pi, np.pi)])
        self.mount = rigid([*rng.uniform(-0.06, 0.06, 2), rng.uniform(-0.06, -0.03)], turn)
        self._lay_the_board()

    def _lay_the_board(self) -> None:
        """Where the camera looks, on a table that is level with the base or somewhat below it."""
        rng = self._rng
        camera = self.true_arm.chain.forward(self.visited[0][None])[0] @ self.mount
        self.table_height = rng.choice([0.0, 0.0, -0.04])
        sight = camera[:3, 2]
        middle = camera[:3, 3] + sight * (self.table_height - camera[2, 3]) / sight[2]
        heading = np.arctan2(camera[1, 0], camera[0, 0]) + rng.normal(0, 0.15)
        points = self.board.corners
        flat = rigid(middle, Rotation.from_euler("ZX", [heading, np.pi]))
        self.board_pose = flat @ rigid(-points.mean(axis=0))
        self._printed = points * rng.normal(1, 0.003)
        self._printed[:, 2] = -4e-4 * np.sin(np.pi * points[:, 0] / self.board.size[0])

    def standing(self) -> Array:
        return self.visited[-1]

    def move_to(self, joints: Array, is_clear: IsClear | None, _slowing: float = 1.0) -> str | None:
        contact = Clearance(is_clear).along(self.standing(), joints) if is_clear else None
        if contact is None:
            self.visited.append(joints)
        return contact

    def static_transforms(self) -> dict[str, tuple[str, Array]]:
        return {}

    def lens(self) -> Lens | None:
        true = self.true_lens
        lenses = {
            "right": true,
            "no distortion": replace(true, values=np.pad(true.values[:4], (0, 8))),
            "sample": Lens(_SAMPLE, *_SIZE),
        }
        return lenses.get(self.info)

    def expose(self) -> Exposure:
        rng = self._rng
        joints = self.standing()
        came_from = self.visited[max(len(self.visited) - 2, 0)]
        actual = joints + _PLAY * np.sign(came_from - joints) + rng.normal(0, 1e-4, len(joints))
        camera = self.true_arm.chain.forward(actual[None])[0] @ self.mount
        board = np.linalg.inv(camera) @ self.board_pose
        points = self._printed @ board[:3, :3].T + board[:3, 3]
        pixels = project(points, self.true_lens.values)
        pixels += rng.normal(0, _CORNER_NOISE, pixels.shape)
        pixels[~self.true_lens.sees(points, 5)] = np.nan
        self.board.found.append(pixels)
        return Exposure(joints, np.zeros(_SIZE[::-1], np.uint8))

    def say(self, words: str) -> None:
        self.said.append(words)

    def agrees(self, question: str) -> bool:
        self.said.append(question)
        return True

    def record(self, folder: Path, views: int, **wishes: object) -> Recording:
        own = Wishes(MotionLimits.of(self.robot), self.board, self.checker, views, **wishes)
        recording = Recording(folder / "views.csv", own, self, self, self)
        recording.run()
        return recording

    def least_gap(self) -> float:
        """Between the true table and any true link that can move toward it, on any move."""
        level = tuple(self.robot.tree.fixed_to(self.robot.axes[0].child))
        slab = crisp_ik.Obstacle("table", crisp_ik.Box([5, 5, 1]), (0, 0, self.table_height - 0.5))
        checker = crisp_ik.CollisionChecker(self.true_arm).with_obstacles(
            [replace(slab, may_touch=level)], may_touch=lambda a, b: "table" not in (a, b)
        )
        # Each margin is checked along the whole of every move.
        for gap in (0.1, 0.07, 0.05, 0.04, 0.03, 0.02, 0.015, 0.01, 0.005):
            raised = replace(slab, pose=(0, 0, self.table_height - 0.5 + gap), may_touch=level)
            near = checker.with_obstacles([raised])
            if not any(near.collision_between(*move) for move in pairwise(self.visited)):
                return gap
        return 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200)
    parser.add_argument("--views", type=int, default=60)
    arguments = parser.parse_args()
    results: dict[tuple[str, str], list[tuple[float, bool, bool]]] = {}
    for seed in range(arguments.cells):
        cell = RandomCell(seed)
        has_stopped = False
        with TemporaryDirectory() as folder:
            try:
                cell.record(Path(folder), arguments.views)
            except crisp_ik.CrispError as error:
                print(f"cell {seed} stopped: {error}", flush=True)
                has_stopped = True
        was_named = any("lens is wrong" in words for words in cell.said)
        results.setdefault((cell.name, cell.info), []).append(
            (cell.least_gap(), was_named, has_stopped)
        )

    def row(key: tuple[str, str]) -> list[object]:
        gaps, named, stopped = zip(*results[key], strict=True)
        return [*key, len(gaps), round(1e3 * min(gaps)), sum(named), sum(stopped)]

    header = ["Arm", "CameraInfo", "Cells", "Gap at least (mm)", "Lens called wrong", "Stopped"]
    print_table("The true table, in random cells", header, map(row, sorted(results)))


if __name__ == "__main__":
    main()
