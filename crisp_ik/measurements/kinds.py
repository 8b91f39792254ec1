"""The list of the kinds of measurement, by which a model file finds the class of its rows."""

from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import Poses

KINDS: tuple[type[Measurements], ...] = (Poses, Points, FixedPoints)
