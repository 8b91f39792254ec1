"""The public measurements of real arms, split into training and test rows."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import crisp_ik
from benchmarks.plain_fit import PlainFit
from crisp_ik.arrays import Array
from crisp_ik.data.table import Table, read_joints, read_table
from crisp_ik.data.table_format import TableFormat
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.trainer.scoring import Evaluation

NO_DATA = "set CRISP_IK_DATA to the folder of real measurements (see docs/benchmarks.md)"
SOCKET_SPACING = 0.05
_TRACKER = TableFormat(
    {axis: f"{axis}_t+{axis}_dif" for axis in "xyz"}, length_unit="mm", joint_unit="deg"
)
_UR10 = TableFormat(prefix="measurement_", length_unit="mm", angle_unit="deg", euler="XYZ")
_HALVES = ("train", "test")
_HEAD_CAMERA = "xtion_rgb_optical_frame"
_TEST_SOCKETS = ("front_center", "high", "mid_right")


def data_folder() -> Path | None:
    folder = os.environ.get("CRISP_IK_DATA")
    return Path(folder) if folder else None


@dataclass
class MeasuredSet:
    robot: crisp_ik.Robot
    training: Table
    test: Table
    time_ordered: bool = False

    def train(self, **settings: Any) -> crisp_ik.Model:
        rows = self.training
        return crisp_ik.train(
            self.robot, rows.joints, rows.poses, time_ordered=self.time_ordered, **settings
        )

    def evaluate(self, model: crisp_ik.Model) -> Evaluation:
        return crisp_ik.evaluate(model, self.test.joints, self.test.poses, self.time_ordered)

    def plain_misses(self, model: crisp_ik.Model) -> Array:
        """Of least squares, in metres."""
        tables = (self.training, self.test)
        return _plain_misses(
            model, *(poses_or_points(self.robot, t.joints, t.poses) for t in tables)
        )


class HeadCameraSet:
    """A TIAGo's head camera sees a board on its hand. The URDF is its maker's, as it is."""

    def __init__(self, folder: Path) -> None:
        self.robot = crisp_ik.Robot.from_urdf(folder / "tiago.urdf", "arm_7_link")
        tables = [crisp_ik.read_measurements(folder / f"{n}.csv", self.robot) for n in _HALVES]
        self.training, self.test = (replace(rows, frame=_HEAD_CAMERA) for rows, _ in tables)

    def train(self, **settings: Any) -> crisp_ik.Model:
        return crisp_ik.train_setups(self.robot, [self.training], **settings)

    def evaluate(self, model: crisp_ik.Model) -> Evaluation:
        return crisp_ik.evaluate(model, self.test)

    def plain_misses(self, model: crisp_ik.Model) -> Array:
        return _plain_misses(model, self.training, self.test)


def _plain_misses(
    model: crisp_ik.Model, training: crisp_ik.Measurements, test: crisp_ik.Measurements
) -> Array:
    training, test = (model.contents.data.readings_of(rows)[0] for rows in (training, test))
    return PlainFit(model, training).misses(test)


class SocketSet:
    def __init__(self, folder: Path, tested: Collection[str] = _TEST_SOCKETS) -> None:
        self.robot = crisp_ik.Robot.from_urdf(next(folder.glob("*.urdf")), "ball_link")
        files = sorted(folder.glob("*/hole_?.csv"))
        self.training = [read_joints(f, self.robot) for f in files if f.parent.name not in tested]
        self.test = [read_joints(f, self.robot) for f in files if f.parent.name in tested]

    def train(self, **settings: Any) -> crisp_ik.Model:
        distances = {(i, i + 1): SOCKET_SPACING for i in range(0, len(self.training), 2)}
        return crisp_ik.train_fixed_points(self.robot, self.training, distances, **settings)

    def evaluate(self, model: crisp_ik.Model) -> Evaluation:
        return crisp_ik.evaluate_fixed_points(model, self.test)

    def plain_misses(self, model: crisp_ik.Model) -> Array:
        fit = PlainFit(model, model.contents.data)
        points = [fit.positions(joints) for joints in self.test]
        return np.concatenate([np.linalg.norm(p - p.mean(axis=0), axis=1) for p in points])


def tracker_set(folder: Path, arm: str, time_ordered: bool = False) -> MeasuredSet:
    robot = crisp_ik.Robot.from_urdf(folder / arm / f"{arm}.urdf", "tool")
    grid, random = (
        read_table(folder / arm / f"{name}.csv", robot, _TRACKER) for name in ("grid", "random")
    )
    return MeasuredSet(robot, grid, random, time_ordered)


def ur10_set(folder: Path, series: str) -> MeasuredSet:
    robot = crisp_ik.Robot.from_urdf(folder / "ur10" / "ur10.urdf", "tool")
    return _split(robot, read_table(folder / "ur10" / f"measurements_{series}.csv", robot, _UR10))


def _split(robot: crisp_ik.Robot, table: Table) -> MeasuredSet:
    test = np.arange(len(table.joints)) % 5 == 4
    return MeasuredSet(
        robot, *(Table(table.joints[rows], table.poses[rows]) for rows in (~test, test))
    )


def fr3_set(folder: Path) -> MeasuredSet:
    robot = crisp_ik.Robot(crisp_ik.Robot.panda().urdf, "panda_link8")
    return _split(robot, read_table(folder / "fr3_wrist_camera" / "board_in_camera.csv", robot))


def gen3_lite_sets(folder: Path) -> dict[str, SocketSet]:
    """Trained on each folder, and tested on the other two."""
    root = folder / "gen3_lite_sockets"
    names = sorted({file.parent.name for file in root.glob("*/hole_?.csv")})
    return {name: SocketSet(root, set(names) - {name}) for name in names}


def all_sets(folder: Path) -> dict[str, MeasuredSet | SocketSet | HeadCameraSet]:
    return {
        "UR5": tracker_set(folder, "ur5"),
        "WAM": tracker_set(folder, "wam"),
        "WAM, with direction of approach": tracker_set(folder, "wam", time_ordered=True),
        "UR10 grid": ur10_set(folder, "grid"),
        "UR10 random": ur10_set(folder, "random_poses"),
        "Panda sockets": SocketSet(folder / "panda_sockets"),
        "FR3, wrist camera": fr3_set(folder),
        "TIAGo, head camera": HeadCameraSet(folder / "tiago_head_camera"),
    }
