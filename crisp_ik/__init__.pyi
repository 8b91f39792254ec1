# The public names. `__init__.py` reads this list, and type checkers do too.
from crisp_ik.calibration.station import Operator as Operator
from crisp_ik.calibration.workflow import Care as Care, calibrate as calibrate, check as check
from crisp_ik.collision.bodies import Obstacle as Obstacle
from crisp_ik.collision.checker import CollisionChecker as CollisionChecker
from crisp_ik.collision.obstacle_file import read_obstacles as read_obstacles
from crisp_ik.collision.shapes import (
    Box as Box,
    Cylinder as Cylinder,
    Mesh as Mesh,
    Sphere as Sphere,
)
from crisp_ik.data.bag import read_bag as read_bag
from crisp_ik.data.lens_file import read_lens as read_lens
from crisp_ik.data.table import (
    Table as Table,
    read_joints as read_joints,
    read_measurements as read_measurements,
    read_poses as read_poses,
    read_setups as read_setups,
    read_table as read_table,
)
from crisp_ik.data.table_format import TableFormat as TableFormat
from crisp_ik.description.payload import Payload as Payload
from crisp_ik.description.robot import Robot as Robot
from crisp_ik.differential.ik import DifferentialIK as DifferentialIK
from crisp_ik.differential.step import Step as Step
from crisp_ik.differential.together import (
    JointSolution as JointSolution,
    solve_together as solve_together,
)
from crisp_ik.differential.transferring import Transfer as Transfer, transfer as transfer
from crisp_ik.drivers.lerobot import LeRobotArm as LeRobotArm
from crisp_ik.drivers.protocols import ArmDriver as ArmDriver, CameraDriver as CameraDriver
from crisp_ik.drivers.simulated import SimulatedCell as SimulatedCell
from crisp_ik.drivers.webcam import Webcam as Webcam
from crisp_ik.engine.differential.layout import Limit as Limit
from crisp_ik.engine.inverse.status import Status as Status
from crisp_ik.errors import (
    CollisionShapeError as CollisionShapeError,
    CrispError as CrispError,
    DataError as DataError,
    DriverError as DriverError,
    FrameError as FrameError,
    InputError as InputError,
    JointError as JointError,
    LimitError as LimitError,
    LinkError as LinkError,
    ModelFileError as ModelFileError,
    MotionError as MotionError,
    RosError as RosError,
    ShapeError as ShapeError,
    StaleStateError as StaleStateError,
    UrdfError as UrdfError,
    WriteError as WriteError,
)
from crisp_ik.export.geometry import Export as Export, export_urdf as export_urdf
from crisp_ik.measurements.corners import Corners as Corners
from crisp_ik.measurements.distance import Distances as Distances
from crisp_ik.measurements.fixed_point import FixedPoints as FixedPoints
from crisp_ik.measurements.kind import Measurements as Measurements
from crisp_ik.measurements.lens import Lens as Lens
from crisp_ik.measurements.markers import Markers as Markers
from crisp_ik.measurements.plane import Planes as Planes
from crisp_ik.measurements.point import Points as Points
from crisp_ik.measurements.pose import Poses as Poses
from crisp_ik.model import Model as Model, load as load
from crisp_ik.model.cameras import Camera as Camera
from crisp_ik.model.contents import Summary as Summary
from crisp_ik.motion.planning.planner import Motion as Motion
from crisp_ik.motion.trajectory import Trajectory as Trajectory
from crisp_ik.solving.correction import Correction as Correction
from crisp_ik.solving.solution import Solution as Solution, Solutions as Solutions
from crisp_ik.trainer.drift import Verdict as Verdict
from crisp_ik.trainer.evaluation import (
    evaluate as evaluate,
    evaluate_fixed_points as evaluate_fixed_points,
)
from crisp_ik.trainer.pictures import Views as Views, read_pictures as read_pictures
from crisp_ik.trainer.registration import register as register
from crisp_ik.trainer.scoring import Evaluation as Evaluation
from crisp_ik.trainer.suggestion import suggest as suggest
from crisp_ik.trainer.training import (
    train as train,
    train_fixed_points as train_fixed_points,
    train_setups as train_setups,
)
from crisp_ik.vision.aprilgrid import AprilGrid as AprilGrid
from crisp_ik.vision.board import Board as Board
from crisp_ik.vision.chessboard import Chessboard as Chessboard
from crisp_ik.vision.circles import Circles as Circles
from crisp_ik.vision.tag import Tag as Tag

__version__: str
