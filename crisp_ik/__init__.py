"""Inverse kinematics for the arm as it really is, learned from measurements."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

from crisp_ik.errors import (
    CollisionShapeError,
    CrispError,
    DataError,
    FrameError,
    InputError,
    JointError,
    LimitError,
    LinkError,
    ModelFileError,
    MotionError,
    RosError,
    ShapeError,
    StaleStateError,
    UrdfError,
    WriteError,
)

if TYPE_CHECKING:
    from crisp_ik.collision.bodies import Obstacle
    from crisp_ik.collision.checker import CollisionChecker
    from crisp_ik.collision.obstacle_file import read_obstacles
    from crisp_ik.collision.shapes import Box, Cylinder, Mesh, Sphere
    from crisp_ik.data.bag import read_bag
    from crisp_ik.data.lens_file import read_lens
    from crisp_ik.data.table import (
        Table,
        read_joints,
        read_measurements,
        read_poses,
        read_setups,
        read_table,
    )
    from crisp_ik.data.table_format import TableFormat
    from crisp_ik.description.robot import Robot
    from crisp_ik.engine.inverse.status import Status
    from crisp_ik.measurements.distance import Distances
    from crisp_ik.measurements.fixed_point import FixedPoints
    from crisp_ik.measurements.kind import Measurements
    from crisp_ik.measurements.lens import Lens
    from crisp_ik.measurements.markers import Markers
    from crisp_ik.measurements.plane import Planes
    from crisp_ik.measurements.point import Points
    from crisp_ik.measurements.pose import Poses
    from crisp_ik.model import Model, load
    from crisp_ik.model.file import Summary
    from crisp_ik.motion.planning.planner import Motion
    from crisp_ik.motion.trajectory import Trajectory
    from crisp_ik.solving.correction import Correction
    from crisp_ik.solving.solution import Solution, Solutions
    from crisp_ik.trainer.evaluation import Evaluation, evaluate, evaluate_fixed_points
    from crisp_ik.trainer.export import Export, export_urdf
    from crisp_ik.trainer.pictures import Views, read_pictures
    from crisp_ik.trainer.registration import register
    from crisp_ik.trainer.suggestion import suggest
    from crisp_ik.trainer.training import train, train_fixed_points, train_setups
    from crisp_ik.vision.board import Board

__version__ = "0.1.0"
__all__ = [
    "Board",
    "Box",
    "CollisionChecker",
    "CollisionShapeError",
    "Correction",
    "CrispError",
    "Cylinder",
    "DataError",
    "Distances",
    "Evaluation",
    "Export",
    "FixedPoints",
    "FrameError",
    "InputError",
    "JointError",
    "Lens",
    "LimitError",
    "LinkError",
    "Markers",
    "Measurements",
    "Mesh",
    "Model",
    "ModelFileError",
    "Motion",
    "MotionError",
    "Obstacle",
    "Planes",
    "Points",
    "Poses",
    "Robot",
    "RosError",
    "ShapeError",
    "Solution",
    "Solutions",
    "Sphere",
    "StaleStateError",
    "Status",
    "Summary",
    "Table",
    "TableFormat",
    "Trajectory",
    "UrdfError",
    "Views",
    "WriteError",
    "evaluate",
    "evaluate_fixed_points",
    "export_urdf",
    "load",
    "read_bag",
    "read_joints",
    "read_lens",
    "read_measurements",
    "read_obstacles",
    "read_pictures",
    "read_poses",
    "read_setups",
    "read_table",
    "register",
    "suggest",
    "train",
    "train_fixed_points",
    "train_setups",
]

# A checkout on sys.path would otherwise hide the installed crisp_ik.msg, .srv and .action.
__path__ = extend_path(__path__, __name__)

# These load on first use, so that `crisp-ik --help` and plain ROS clients never start Numba.
_NAMES = {
    "collision.bodies": ("Obstacle",),
    "collision.checker": ("CollisionChecker",),
    "collision.obstacle_file": ("read_obstacles",),
    "collision.shapes": ("Box", "Cylinder", "Mesh", "Sphere"),
    "data.bag": ("read_bag",),
    "data.lens_file": ("read_lens",),
    "data.table": (
        "Table",
        "read_joints",
        "read_poses",
        "read_table",
        "read_measurements",
        "read_setups",
    ),
    "data.table_format": ("TableFormat",),
    "description.robot": ("Robot",),
    "engine.inverse.status": ("Status",),
    "measurements.distance": ("Distances",),
    "measurements.fixed_point": ("FixedPoints",),
    "measurements.kind": ("Measurements",),
    "measurements.lens": ("Lens",),
    "measurements.markers": ("Markers",),
    "measurements.plane": ("Planes",),
    "measurements.point": ("Points",),
    "measurements.pose": ("Poses",),
    "model": ("Model", "load"),
    "model.file": ("Summary",),
    "motion.planning.planner": ("Motion",),
    "motion.trajectory": ("Trajectory",),
    "solving.correction": ("Correction",),
    "solving.solution": ("Solution", "Solutions"),
    "trainer.evaluation": ("Evaluation", "evaluate", "evaluate_fixed_points"),
    "trainer.export": ("Export", "export_urdf"),
    "trainer.pictures": ("read_pictures", "Views"),
    "trainer.registration": ("register",),
    "trainer.suggestion": ("suggest",),
    "trainer.training": ("train", "train_fixed_points", "train_setups"),
    "vision.board": ("Board",),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"crisp_ik.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'crisp_ik' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
