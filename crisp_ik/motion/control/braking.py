"""Braking an arm along its path, though its controller may be running slower than the clock.

A controller starts each new trajectory at the time on its clock, whatever speed scaling did to the
last one. So a brake has no point until a moment from now. The controller bridges that gap from its
own state, and a wrong guess of that state bends the bridge instead of stepping the arm.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.control import gate
from crisp_ik.motion.control.controller import Reference
from crisp_ik.motion.control.estimate import Course, Running
from crisp_ik.motion.control.joints import NO_LIMIT, JointSet
from crisp_ik.motion.control.readings import Reading
from crisp_ik.motion.curve import ArmState, Curve, cubic_peaks

# Seconds. The bridge outlasts the message's way to the controller, and grows with the age of the
# last reading, since the speed scaling may have changed since then.
_SHORTEST_BRIDGE = 0.12
_LONGEST_BRIDGE = 0.25
_LONGER_BRIDGES = (1.0, 1.5, 2.5, 4.0)
_DELAYS = (0.0, 0.01, 0.03)  # s after which the controller may take the brake up
_ON_THE_CLOCK = 2e-3  # rad or m


def brake(
    course: Course, age: float, others: Sequence[ArmState], joints: JointSet, is_stamped: bool
) -> Curve | None:
    """A command that stops the arm on its path. None if no such command is safe.

    Args:
        course: What the arm is most likely doing. From there, the brake keeps every limit.
        age: Of the last reading, in seconds.
        others: Further states that it may be in. From those, it keeps the arm's own limits.
        joints: With those limits.
        is_stamped: Whether the brake will have a stamp, and so lose the time of its delivery.
    """
    shortest = float(np.clip(2 * age + 0.06, _SHORTEST_BRIDGE, _LONGEST_BRIDGE))
    arm = course.state_after(0.0)
    for factor in _LONGER_BRIDGES:
        bridge = round(factor * shortest, 9)
        for place, rate in _bridge_ends(course, bridge, others, joints, is_stamped):
            command = _braked(course.path, place, rate, joints).delayed(bridge)
            is_gentle = gate.is_safe(command, [arm], joints)
            if is_gentle and gate.is_safe(command, others, joints.at_the_utmost):
                return command
    return None


def brake_on_the_clock(
    running: Running, reference: Reference, reading: Reading, now: float, joints: JointSet
) -> Curve | None:
    """For an arm that trails a controller which has just said that it runs by the clock. Else None.

    Such a controller may bridge from the arm's state, and so step its command back. This brake
    begins in the past and equals the path for a while, so that nothing is bridged.
    """
    path = running.motion.delayed(running.sent_at - now)
    is_on_the_clock = np.abs(reference.joints - path.at(reference.time - now)).max() < _ON_THE_CLOCK
    due = path.state_at(reading.time - now)
    trails = np.abs(reading.joints - due.joints).max() > _ON_THE_CLOCK
    # Some drivers report a velocity of zero, and the controller would bridge from that.
    speed = np.inf if reading.velocity is None else np.linalg.norm(reading.velocity)
    bridges_badly = trails or speed < np.linalg.norm(due.velocity) / 2
    if not (is_on_the_clock and bridges_badly) or path.end <= 0:
        return None
    join = max(-_SHORTEST_BRIDGE, float(path.times[0]))
    react = min(_SHORTEST_BRIDGE, path.end)
    command = path.between(join, react).then(_braked(path, react, 1.0, joints)).delayed(join)
    return command if gate.is_safe(command, [path.state_at(0.0)], joints) else None


def _braked(path: Curve, place: float, rate: float, joints: JointSet) -> Curve:
    """A planner's path may use up the whole of a brake's acceleration, or have corners."""
    is_planned_by_us = bool((joints.acceleration < NO_LIMIT).any())
    return path.braked(place, joints.braking, rate, counts_path=is_planned_by_us)


def _bridge_ends(
    course: Course, bridge: float, others: Sequence[ArmState], joints: JointSet, is_stamped: bool
) -> Iterator[tuple[float, float]]:
    """Places on the path, and rates there, to which a bridge keeps the limits; the best first."""
    path = course.path
    rate = course.rate
    # Each candidate is a rate at the bridge's end, and a little more or less way to that end.
    slowings, stretches = np.meshgrid(np.linspace(1, 0, 41), np.linspace(-0.1, 0.1, 21))
    rates = rate * slowings.ravel()
    leads = rate * stretches.ravel()
    places = course.place + bridge * ((rate + rates) / 2 + leads)
    ends = path.at(places)
    end_velocities = rates[:, None] * path.velocity_at(places)

    def peaks_from(arm: ArmState, boost: float = 1.0) -> tuple[Array, Array]:
        span = bridge - arm.time if is_stamped else bridge
        return cubic_peaks(ends - arm.joints, boost * arm.velocity, end_velocities, span)

    def share(delay: float, boost: float) -> Array:
        """Of the limits, if the controller takes over after `delay` at `boost` times the speed."""
        speed, acceleration = peaks_from(course.state_after(delay), boost)
        shares = np.maximum(speed / joints.velocity, acceleration / joints.acceleration / boost**2)
        return shares.max(axis=1)

    # A controller bridges either from the measured velocity, or from its own before scaling.
    boosts = (1.0, 1.0 / max(rate, 0.01))
    worst = np.max([share(delay, boost) for delay in _DELAYS for boost in boosts], axis=0)
    is_allowed = share(0.0, 1.0) <= 1.0
    for arm in others:
        fastest = np.maximum(joints.top_velocity, np.abs(arm.velocity))
        is_allowed &= (peaks_from(arm)[0] <= fastest + 1e-9).all(axis=1)

    # Among the safe ones, the best slows as a brake would.
    time_to_stop = np.max(np.abs(course.state_after(0.0).velocity) / joints.braking)
    wanted_rate = rate * max(1 - bridge / max(time_to_stop, 1e-9), 0.0)
    cost = np.maximum(worst, 0.95) + 0.01 * np.abs(rates - wanted_rate) + 0.05 * np.abs(leads)
    allowed = np.flatnonzero(is_allowed)
    for best in allowed[np.argsort(cost[allowed], kind="stable")[:3]]:
        yield float(places[best]), float(rates[best])
