"""The public measurements of four real arms, split into training and test rows."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import crisp_ik
from crisp_ik.data.table import Table, read_joints, read_table
from crisp_ik.data.table_format import TableFormat
from crisp_ik.trainer.scoring import Evaluation

NO_DATA = "set CRISP_IK_DATA to the folder of real measurements (see docs/benchmarks.md)"
SOCKET_SPACING = 0.05
_TRACKER = TableFormat(
    {axis: f"{axis}_t+{axis}_dif" for axis in "xyz"}, length_unit="mm", joint_unit="deg"
)
_UR10 = TableFormat(prefix="measurement_", length_unit="mm", angle_unit="deg", euler="XYZ")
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


def all_sets(folder: Path) -> dict[str, MeasuredSet | SocketSet]:
    return {
        "UR5": tracker_set(folder, "ur5"),
        "WAM": tracker_set(folder, "wam"),
        "WAM, with direction of approach": tracker_set(folder, "wam", time_ordered=True),
        "UR10 grid": ur10_set(folder, "grid"),
        "UR10 random": ur10_set(folder, "random_poses"),
        "Panda sockets": SocketSet(folder / "panda_sockets"),
    }
