"""Putting times on a joint path, inside velocity, acceleration and tip speed limits."""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from crisp_ik.arrays import Array
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory

# Motion is planned with this share of the acceleration limit, which leaves room to brake anywhere.
_PLANNED_SHARE = 0.85
_MOST_SHARE = 0.95  # The cubics between the points may peak up to this.
_SHORTEST_STEP = 0.002  # s
_GRID_STEP = 0.003  # m
MOVE_STEPS = 32
Forward = Callable[[Array], Array]


def joint_move(start: Array, end: Array, limits: MotionLimits, forward: Forward) -> Trajectory:
    """From rest to rest along the straight line in joint space, by the cubic 3 s^2 - 2 s^3."""
    progress = np.linspace(0, 1, MOVE_STEPS + 1)[:, None]
    positions = start + (end - start) * progress**2 * (3 - 2 * progress)
    positions[-1] = end
    shortest = MOVE_STEPS * _SHORTEST_STEP
    velocities = (end - start) * 6 * progress * (1 - progress) / shortest
    return _within(Trajectory(shortest * progress[:, 0], positions, velocities), limits, forward)


def time_path(path: CubicSpline, limits: MotionLimits, forward: Forward) -> Trajectory:
    """The quickest motion along `path` from rest to rest (TOPP-RA), checked as it will be run."""
    import toppra  # It loads Matplotlib, which plain IK should not wait for.

    knots = path.x
    pieces = np.ceil(np.diff(knots) / min(_GRID_STEP, knots[-1] / 32)).clip(min=2)
    grid = np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), knots)
    positions = path(grid)
    tangents = path(grid, 1)
    # The tip's travel joins as one more joint, with a speed limit alone.
    tip_travel = np.append(0, _tip_steps(forward(positions)).cumsum())
    curve = toppra.SplineInterpolator(grid, np.column_stack([positions, tip_travel]))
    velocity = np.append(limits.velocity, min(limits.tip_speed, 1e3))
    acceleration = np.append(_PLANNED_SHARE * limits.acceleration, 1e6)
    constraints = [
        toppra.constraint.JointVelocityConstraint(velocity),
        toppra.constraint.JointAccelerationConstraint(acceleration),
    ]
    algorithm = toppra.algorithm.TOPPRA(
        constraints, curve, gridpoints=grid, solver_wrapper="seidel"
    )
    speeds = algorithm.compute_parameterization(0.0, 0.0)[1]
    if speeds is None or not np.all(speeds[1:] + speeds[:-1] > 0):
        # The linear programs can fail on a badly scaled path. Any profile is safe once stretched.
        speeds = np.sqrt(np.maximum((grid - grid[0]) * (grid[-1] - grid), 0)) * 10
    speeds[[0, -1]] = 0.0
    times = np.append(0, np.cumsum(2 * np.diff(grid) / (speeds[1:] + speeds[:-1])))
    keep = _spaced(times)
    velocities = tangents * speeds[:, None]
    return _within(Trajectory(times, positions, velocities).points(np.array(keep)), limits, forward)


def _tip_steps(poses: Array) -> Array:
    return np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)


def _spaced(times: Array) -> list[int]:
    """The ends, and points between that a controller can tell apart."""
    keep = [0]
    for index in range(1, len(times) - 1):
        if min(times[index] - times[keep[-1]], times[-1] - times[index]) >= _SHORTEST_STEP:
            keep.append(index)
    return [*keep, len(times) - 1]


def _within(motion: Trajectory, limits: MotionLimits, forward: Forward) -> Trajectory:
    """Stretch time until every limit holds between the points too."""
    speed, acceleration = motion.peaks()
    by_speed = (speed / limits.velocity).max()
    by_acceleration = np.sqrt((acceleration / limits.acceleration).max() / _MOST_SHARE)
    factor = max(by_speed, by_acceleration)
    if limits.tip_speed < math.inf:
        count = len(motion.times)
        quarters = np.interp(np.arange(4 * count - 3) / 4, np.arange(count), motion.times)
        tip_speeds = _tip_steps(forward(motion.at(quarters))) / np.diff(quarters)
        factor = max(factor, 1.005 * tip_speeds.max() / limits.tip_speed)
    return motion.slowed(max(1.001 * factor, 1.0))
