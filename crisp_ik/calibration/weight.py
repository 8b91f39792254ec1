"""A known weight on the tool: its shape for collisions, and the step that photographs under it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from crisp_ik.calibration.keep_out import WEIGHT, wrist_links
from crisp_ik.calibration.plan import Wishes
from crisp_ik.calibration.recording import survey_beside
from crisp_ik.calibration.results import Files
from crisp_ik.calibration.station import Operator
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.shapes import Sphere
from crisp_ik.data.logbook import is_finished, require_payload
from crisp_ik.description.payload import Payload
from crisp_ik.errors import InputError, MotionError

_MOST_VIEWS = 20
_WATER = 1000.0  # kg/m^3
# A weight's ball has this many times the radius of as much water: about its centre, or the tip.
_ABOUT_ITS_CENTRE = 1.4
_ABOUT_THE_TIP = 1.8
# Records into a table, and returns whether the operator agreed to the moves.
Record = Callable[[Path, Wishes], bool]


@dataclass(frozen=True)
class Weight:
    """It lies within `radius` metres of its centre; or of the tip, if the centre is not given."""

    payload: Payload
    radius: float

    @classmethod
    def of(cls, payload: Payload, radius: float | None = None) -> "Weight":
        """By default it is as large as a bottle of water."""
        if not payload.mass:
            raise InputError(
                "the payload to calibrate with must weigh something", argument="payload"
            )
        if radius is not None and not 0 < radius < np.inf:
            raise InputError(f"the payload's radius is a distance in metres, not {radius}")
        of_water = np.cbrt(3 * payload.mass / (4 * np.pi * _WATER))
        factor = _ABOUT_THE_TIP if payload.centre is None else _ABOUT_ITS_CENTRE
        return cls(payload, radius or float(factor * of_water))

    def held_in(self, wishes: Wishes) -> Wishes:
        """Those wishes, for an arm that holds it."""
        robot = wishes.limits.robot
        self.payload.require_plausible(robot.chain.length)
        of_the_hand = [link for link in robot.tree.links if robot.axes[-1] in robot.tree.path(link)]
        centre = self.payload.centre or (0.0, 0.0, 0.0)
        ball = Obstacle(
            WEIGHT, Sphere(self.radius), centre, robot.tip, wrist_links(robot) + of_the_hand
        )
        checker = wishes.checker and wishes.checker.with_obstacles([ball])
        return replace(wishes, checker=checker, payload=self.payload)

    def request(self) -> str:
        middle = "the tip" if self.payload.centre is None else "its centre"
        return (
            f"Fix the {self.payload.mass:g} kg to the tool, so that it cannot swing or hide the "
            f"board, and all of it is within {self.radius:.2f} m of {middle}. Leave the camera and "
            "the board as they are."
        )


def take_pictures(
    files: Files,
    wishes: Wishes,
    weight: Weight | None,
    record: Record,
    operator: Operator,
    is_attended: bool,
) -> None:
    """Those that are still missing: with the empty tool, and then under the `weight`.

    Unless it `is_attended`, nobody can fix the weight on in between, so that takes a second call.

    Raises:
        MotionError: If the operator says no, or the weight has to be fixed on first.
    """
    robot = wishes.limits.robot
    loaded = None if weight is None else weight.held_in(wishes)
    has_empty_pictures = is_finished(files.views, robot)
    if has_empty_pictures:
        operator.say(f"{files.views} has the pictures already")
    else:
        _require_yes(record(files.views, wishes))
    if weight is None or loaded is None:
        return
    require_payload(files.loaded_views, robot, weight.payload)
    if is_finished(files.loaded_views, robot):
        operator.say(f"{files.loaded_views} has the pictures under the weight already")
        return
    if not (is_attended or has_empty_pictures):
        raise MotionError(
            f"the empty tool's pictures are taken. {weight.request()} Then run this again"
        )
    _require_yes(operator.agrees(f"{weight.request()} Is it on?"))
    survey = survey_beside(files.views)
    views = min(wishes.views, _MOST_VIEWS)
    known = None if survey is None else survey.model
    loaded = replace(loaded, views=views, seed=wishes.seed + 1, known=known)
    _require_yes(record(files.loaded_views, loaded))
    _require_yes(operator.agrees("Take the weight off again. Is it off?"))


def _require_yes(has_agreed: bool) -> None:
    if not has_agreed:
        raise MotionError("the operator did not agree to the moves; running this again continues")
