"""Taking an arm through its configurations, and measuring at each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.calibration.station import Mover, Operator
from crisp_ik.data.logbook import Logbook
from crisp_ik.description.robot import Robot
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.solving.clearance import IsClear

# The first moves take this many times as long, so that somebody can stop a wrong one.
_SLOW_START = (4.0, 3.0, 2.0)


@dataclass(frozen=True)
class Tour:
    """Each move must pass `can_move` and `is_clear`, and if `asks_each_move`, the operator."""

    robot: Robot
    arm: Mover
    operator: Operator
    is_clear: IsClear | None
    can_move: Callable[[Array, Array], bool] = lambda _start, _end: True
    asks_each_move: bool = False

    def visit(
        self, configurations: Array, centre: Array, logbook: Logbook, take: Callable[[], str]
    ) -> int | None:
        """Measure at those that have no row yet. Return how many were skipped, or None after a no.

        A continuous joint stays within half a turn of `centre`, whichever turn its driver reports.
        A move that collides from here may be clear from elsewhere, so it is tried once more at the
        end.
        """
        joint_set = JointSet.of(self.robot)
        centre = centre + joint_set.whole_turns(centre, self.arm.standing())
        visits = [
            (number, joints + joint_set.whole_turns(joints, centre), False)
            for number, joints in enumerate(configurations, 1)
            if not logbook.claim(joints)
        ]
        slowings = list(_SLOW_START)
        skipped = 0
        for number, joints, is_retry in visits:
            place = f"{number} of {len(configurations)}"
            standing = self.arm.standing()
            if self.asks_each_move and not self.operator.agrees(
                self._question(place, joints - standing)
            ):
                return None
            refusal: str | None = "the move to it would leave the arm's bounds"
            if self.can_move(standing, joints):
                refusal = self.arm.move_to(joints, self.is_clear, slowings[0] if slowings else 1.0)
            if refusal is None:
                is_large = np.abs(joints - standing).max() > 0.1
                slowings = slowings[1:] if is_large else slowings
                outcome = take()
            elif is_retry:
                outcome = f"skipped: {refusal}"
            else:
                outcome = f"put off: {refusal}"
                visits.append((number, joints, True))
            skipped += outcome.startswith("skipped")
            self.operator.say(f"{place}: {outcome}")
        return skipped

    def _question(self, place: str, step: Array) -> str:
        joint = int(np.abs(step).argmax())
        name = self.robot.joint_names[joint]
        return f"Move {place}: {name} goes furthest, by {step[joint]:+.2f}. Go?"
