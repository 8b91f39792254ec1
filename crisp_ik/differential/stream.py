"""Sending a differential solver's steps to a joint trajectory controller.

Each command is the steps that are due soon, and then a brake. So the arm stops by itself, on a
checked way, if the next command is late or never comes.
"""

import math
from collections import deque
from copy import copy

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.differential.ik import DifferentialIK
from crisp_ik.errors import MotionError
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.control.controller import Command, Controller
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.following.parts import with_others
from crisp_ik.motion.limits import MotionLimits

PERIOD = 0.02  # s
HEADROOM = 0.98  # The solver gets this share of the limits that the gate holds it to.
# All in seconds. What is due this soon stays as it was sent, since a command takes time to arrive.
_SETTLED = 0.04
_LEAD = 0.08  # Steps are taken this far ahead of the clock.
_FIRST_LEAD = 0.15  # for the controller to come from wherever it holds the arm
_LONGEST_BRAKE = 30.0


class Stream:
    """From rest to rest. Call `update` once a period, until `is_over`.

    Args:
        solver: At rest at `standing`, with `PERIOD`.
        standing: Where all the controller's joints are.
        limits: That the gate holds each command to.
        controller: It is commanded by its topic.
        commander: Of that controller.
        timeout: How old joint states may be, in seconds.
    """

    def __init__(
        self,
        solver: DifferentialIK,
        standing: Array,
        limits: MotionLimits,
        controller: Controller,
        commander: Commander,
        timeout: float,
    ) -> None:
        self._solver = solver
        self._standing = standing
        self._robot = limits.robot
        self._controller = controller
        self._commander = commander
        self._timeout = timeout
        commander.joints = commander.joints.limited_by(limits)
        # The steps that have been taken, a period apart. The last is due at `_last_due`.
        self._steps = deque([standing[: self._robot.dof]] * 2)
        self._last_due = commander.clock() + _FIRST_LEAD
        self._ends_at = -math.inf
        self._is_stopped = False

    @property
    def is_over(self) -> bool:
        commander = self._commander
        now = commander.clock()
        if self._is_stopped:
            return not commander.is_stopping or commander.readings.silence(now) > self._timeout
        return now > self._ends_at and not commander.estimate.is_blind(now)

    def update(self, target: Array | None) -> None:
        """Go on toward `target`. With None, the brake that has been sent runs its course.

        Raises:
            CrispError: If the arm cannot go on. Call `stop` then.
        """
        commander = self._commander
        commander.update()
        if self._is_stopped:
            return
        commander.require_known(self._timeout)
        now = commander.clock()
        if target is None or commander.estimate.is_blind(now):
            return
        while self._last_due < now + _SETTLED:
            self._append(self._solver.brake().joints)
        while self._last_due < now + _LEAD:
            self._append(self._solver.step(target).joints)
        while len(self._steps) > 2 and self._last_due - (len(self._steps) - 2.5) * PERIOD < now:
            self._steps.popleft()
        self._send(now)

    def stop(self) -> None:
        if not self._is_stopped:
            self._is_stopped = True
            self._commander.stop()

    def _append(self, joints: Array) -> None:
        self._steps.append(joints)
        self._last_due += PERIOD

    def _brake(self) -> list[Array]:
        """The steps that the solver would take to stop, with the last one twice."""
        trial = copy(self._solver)
        steps = []
        for _ in range(round(_LONGEST_BRAKE / PERIOD)):
            step = trial.brake()
            steps.append(step.joints)
            if not step.velocities.any():
                return steps
        raise MotionError("the acceleration limits are too low to stop a moving target's motion")

    def _send(self, now: float) -> None:
        commander = self._commander
        names = commander.joints.names
        steps = np.array([*self._steps, *self._brake()])
        # Between the middles of two strides the acceleration is constant, so no limit is passed.
        middles = (steps[1:] + steps[:-1]) / 2
        velocities = np.diff(steps, axis=0) / PERIOD
        first_due = self._last_due - now - (len(self._steps) - 1.5) * PERIOD
        curve = Curve.of(PERIOD * np.arange(len(middles)), middles, velocities)
        curve = with_others(curve, self._robot, names, self._standing)
        if len(middles) > self._controller.most_points(len(names)):
            raise MotionError("a brake needs more than max_points; lower velocity_scale")
        states = commander.estimate.states(now, is_stamped=True)
        try:
            commander.admit(self._controller, curve.delayed(first_due), states, now, True, True)
        except MotionError as error:
            raise MotionError(f"the arm is not where it was sent: {error}") from error
        self._controller.publish(Command(names, commander.in_drivers_terms(curve), now + first_due))
        self._ends_at = now + first_due + curve.end
