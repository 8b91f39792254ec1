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
    from crisp_ik.description.robot import Robot
    from crisp_ik.engine.inverse.status import Status
    from crisp_ik.model import Model, load
    from crisp_ik.solving.solution import Solution, Solutions
    from crisp_ik.trainer.evaluation import evaluate, evaluate_fixed_points
    from crisp_ik.trainer.suggestion import suggest
    from crisp_ik.trainer.training import train, train_fixed_points

__version__ = "0.1.0"
__all__ = [
    "CollisionShapeError",
    "CrispError",
    "DataError",
    "FrameError",
    "InputError",
    "JointError",
    "LimitError",
    "LinkError",
    "Model",
    "ModelFileError",
    "MotionError",
    "Robot",
    "RosError",
    "ShapeError",
    "Solution",
    "Solutions",
    "StaleStateError",
    "Status",
    "UrdfError",
    "WriteError",
    "evaluate",
    "evaluate_fixed_points",
    "load",
    "suggest",
    "train",
    "train_fixed_points",
]

# A checkout on sys.path would otherwise hide the installed crisp_ik.msg, .srv and .action.
__path__ = extend_path(__path__, __name__)

# These load on first use, so that `crisp-ik --help` and plain ROS clients never start Numba.
_MODULES = {
    "Model": "model",
    "Robot": "description.robot",
    "Solution": "solving.solution",
    "Solutions": "solving.solution",
    "Status": "engine.inverse.status",
    "evaluate": "trainer.evaluation",
    "evaluate_fixed_points": "trainer.evaluation",
    "load": "model",
    "suggest": "trainer.suggestion",
    "train": "trainer.training",
    "train_fixed_points": "trainer.training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'crisp_ik' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"crisp_ik.{_MODULES[name]}"), name)
    return globals()[name]
