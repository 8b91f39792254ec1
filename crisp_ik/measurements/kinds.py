"""The kinds of measurement, by which files and commands find the class of their rows."""

from crisp_ik.measurements.camera_point import CameraPoints
from crisp_ik.measurements.camera_pose import CameraPoses
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.distance import Distances
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.markers import Markers
from crisp_ik.measurements.plane import Planes
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.sheet_points import SheetPoints

KINDS: tuple[type[Measurements], ...] = (
    Poses,
    Points,
    FixedPoints,
    Markers,
    Distances,
    Planes,
    CameraPoses,
    CameraPoints,
    Corners,
    SheetPoints,
)
BY_NAME = {kind.name: kind for kind in KINDS}
