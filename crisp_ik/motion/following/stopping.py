"""Stopping an arm whose controller may be running slower than the clock, or not at all.

A controller starts each new trajectory at the time on its clock, whatever speed scaling did to the
last one. So a stop normally has no point until a moment from now. The controller bridges that gap
from its own state, and a wrong guess of that state bends the bridge instead of stepping the arm.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import MotionError
from crisp_ik.motion.curve import ArmState
from crisp_ik.motion.following.progress import Progress
from crisp_ik.motion.gate import Command, admit, rest_ahead, stop_at
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory, cubic_peaks

# Seconds. The bridge outlasts the message's way to the controller, and grows with the age of the
# last reading, since the speed scaling may have changed since then.
_SHORTEST_BRIDGE = 0.12
_LONGEST_BRIDGE = 0.25
_DELAYS = (0.0, 0.01, 0.03)  # s after which the controller may take the brake up
_SHORTEST_HALT = 0.2  # s


def brake(progress: Progress, now: float, limits: MotionLimits) -> Command:
    """Stop on the path, from the place and the rate at which the arm was last seen."""
    age = max(now - progress.reading.stamp, 0.0)
    shortest = float(np.clip(2 * age + 0.06, _SHORTEST_BRIDGE, _LONGEST_BRIDGE))
    arm = ArmState(now, *_foreseen(progress, now))
    for bridge in shortest * np.array([1.0, 1.5, 2.5, 4.0]):
        for place, rate in _bridge_ends(progress, now, bridge, limits):
            start_rate = rate if place > 0 else 0.0
            stopping = progress.trajectory.braked(place, limits.acceleration, start_rate)
            with suppress(MotionError):
                return admit(stopping.delayed(bridge), now, arm, limits)
    return halt(arm, limits)


def brake_on_the_clock(running: Command, now: float, limits: MotionLimits) -> Command:
    """Stop on the path, for a controller that is known to be at the clock's place on it.

    The new trajectory begins in the past and equals the old one for a while, so the controller
    bridges nothing. That suits one that would bridge from a state which lags its command.
    """
    trajectory = running.trajectory
    elapsed = now - running.start
    join = float(np.clip(elapsed - _SHORTEST_BRIDGE, 0.0, trajectory.duration - 0.01))
    react = min(elapsed + _SHORTEST_BRIDGE, trajectory.duration)
    stopping = trajectory.between(join, react).then(trajectory.braked(react, limits.acceleration))
    arm = ArmState(running.start + join, trajectory.at(join), trajectory.at(join, 1))
    return admit(stopping, arm.time, arm, limits)


def halt(arm: ArmState, limits: MotionLimits, commanded_gap: float = 0.0) -> Command:
    """Stop an arm that is on no path, straight ahead, and hold it there. This never fails.

    `commanded_gap` is how far the controller's own command may be from the arm.
    """
    seconds = max(
        _SHORTEST_HALT,
        1.5 * float(np.max(np.abs(arm.velocity) / limits.acceleration)),
        2 * limits.time_to_cover(np.full_like(arm.joints, commanded_gap)),
    )
    rest = rest_ahead(arm, seconds, limits.robot)
    stop = stop_at(rest, seconds, [arm._replace(time=0.0)], limits)
    return Command(Trajectory.holding(rest).delayed(stop.end), arm.time, limits.robot.joint_names)


def _foreseen(progress: Progress, time: float) -> tuple[Array, Array]:
    """The arm's joints and velocities at a time after its last reading."""
    path = progress.trajectory
    place = progress.place_at(time)
    joints = progress.reading.joints + path.at(place) - path.at(progress.place)
    return joints, progress.rate * path.at(place, 1)


def _bridge_ends(
    progress: Progress, now: float, bridge: float, limits: MotionLimits
) -> Iterator[tuple[float, float]]:
    """Places on the path, and rates there, to which a bridge keeps the limits; the best first."""
    path = progress.trajectory
    rate = progress.rate
    # Each candidate is a rate at the bridge's end, and a little more or less way to that end.
    slowings, stretches = np.meshgrid(np.linspace(1, 0, 41), np.linspace(-0.1, 0.1, 21))
    rates = rate * slowings.ravel()
    leads = rate * stretches.ravel()
    places = progress.place_at(now) + bridge * ((rate + rates) / 2 + leads)
    ends = path.at(places)
    end_velocities = rates[:, None] * path.at(places, 1)

    def share(delay: float, boost: float) -> Array:
        """Of the limits, if the controller takes over after `delay` at `boost` times the speed."""
        joints, velocity = _foreseen(progress, now + delay)
        speed, acceleration = cubic_peaks(
            ends - joints, boost * velocity, end_velocities, bridge - delay
        )
        shares = np.maximum(speed / limits.velocity, acceleration / limits.acceleration / boost**2)
        return shares.max(axis=1)

    # A controller bridges either from the measured velocity, or from its own before scaling.
    boosts = (1.0, 1.0 / max(rate, 0.01))
    worst = np.max([share(delay, boost) for delay in _DELAYS for boost in boosts], axis=0)
    # Among the safe ones, carrying on unchanged keeps closest to the path.
    cost = np.maximum(worst, 0.95) + 0.01 * (rate - rates) + 0.05 * np.abs(leads)
    allowed = np.flatnonzero(share(0.0, 1.0) <= 1.0)
    for best in allowed[np.argsort(cost[allowed], kind="stable")[:3]]:
        yield float(places[best]), float(rates[best])
