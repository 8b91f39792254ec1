"""The frames and the links that a model's queries may name."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.learning.hybrid.problem import EARLIER, latest_name
from crisp_ik.measurements.setup import FRAME, MARKER
from crisp_ik.model.contents import Contents

_USUAL_NAMES = ("board", "camera", "target", "measurement", "marker")


class Place(NamedTuple):
    """A 4x4 pose in the base or in the tip. The rest is as in `End`, if a set-up placed it."""

    pose: Array
    errors: Array | None = None
    error_floor: float | None = None


class Places:
    """A later set-up replaces an earlier one's place of the same name.

    Attributes:
        frames: Those that are fixed to the base.
        links: Those that are fixed to the tip.
        frame: The name of the default one: what the default set-up has there, or else the base.
            If that has moved since, it is its latest place.
        link: Likewise.
    """

    def __init__(self, contents: Contents) -> None:
        robot = contents.robot
        frames = robot.tree.fixed_to(robot.base)
        if robot.semantics is not None and robot.root in frames:
            frames = dict.fromkeys(robot.semantics.fixed_frames, frames[robot.root]) | frames
        self.frames = {name: Place(pose) for name, pose in frames.items()}
        floor = (
            contents.default.error_floor if robot.tip in contents.default.carriers(robot) else None
        )
        links = robot.tree.fixed_to(robot.tip)
        self.links = {name: Place(pose, None, floor) for name, pose in links.items()}
        self._add_setups(contents)

        frame, marker = contents.default.ends(robot)
        on_the_tip = [end.name for end in (marker, frame) if end.carrier == robot.tip]
        standing = frame.name if frame.carrier == robot.base else robot.base
        self.frame = _as_it_is_now(standing, self.frames)
        self.link = contents.link or _as_it_is_now(next(iter(on_the_tip), robot.tip), self.links)

    def _add_setups(self, contents: Contents) -> None:
        robot = contents.robot
        by_carrier = {robot.base: self.frames, robot.tip: self.links}
        aliases = []
        number = 0
        for index, setup in enumerate(contents.setups):
            number += EARLIER not in setup.frame + setup.marker
            for role, end in zip((FRAME, MARKER), setup.ends(robot), strict=True):
                places = by_carrier.get(end.carrier, {})
                places[end.name] = Place(end.pose, end.errors, setup.error_floor)
                # A later set-up that was given no names of its own is also known by its number.
                is_usual = end.name.removesuffix(f"_{number}") in _USUAL_NAMES
                if number > 1 and is_usual and end.name != getattr(contents.setup, role):
                    alias = f"{'measurement' if role == FRAME else 'marker'}_{number}"
                    aliases.append((places, alias, places[end.name]))
                if end.name == setup.camera and EARLIER not in end.name:
                    aliases.append((places, "camera", places[end.name]))
                    # The optical frame is where it was fitted, whatever the URDF draws.
                    frames = contents.rows[index].camera_frames
                    places[frames.optical if frames else end.name] = places[end.name]
        for places, alias, place in aliases:
            places.setdefault(alias, place)


def _as_it_is_now(name: str, places: dict[str, Place]) -> str:
    """The name of its latest place, if the model has one by that name."""
    latest = latest_name(name)
    return latest if latest in places else name


def poses_of(places: dict[str, Place]) -> dict[str, Array]:
    return {name: np.array(place.pose) for name, place in places.items()}


def at_latest_places(contents: Contents) -> Contents:
    """With each set-up's frame and marker where the last set-up of that name has them."""
    robot = contents.robot
    setups = contents.setups
    for role in (FRAME, MARKER):
        ends = [setup.end(robot, role) for setup in setups]
        last_index = {(end.name, end.carrier): index for index, end in enumerate(ends)}
        for index, end in enumerate(ends):
            latest = last_index.get((latest_name(end.name), end.carrier), index)
            if not np.array_equal(ends[latest].pose, end.pose):
                setups[index] = setups[index].with_the_end_of(setups[latest], role)
    if setups == contents.setups:
        return contents
    others = tuple(zip(setups[1:], contents.rows[1:], strict=True))
    return replace(contents, setup=setups[0], others=others)
