"""From the names that rows give their frame and marker, to set-ups on the robot's tree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import FrameError, InputError, LinkError
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, Setup

DEFAULT_NAMES = {FRAME: "measurement", MARKER: "marker"}


class Label(NamedTuple):
    """What a frame or marker was called, and the link that it is fixed to. Either may be empty."""

    name: str
    link: str


def declared_setups(
    robot: Robot, data: Sequence[Measurements], tips: Sequence[str] = ()
) -> list[Setup]:
    """Named, with their carriers. Links are where the URDF has them, and the rest is not placed.

    `tips` are those of limbs that exist already.

    Raises:
        InputError: If a link is unknown, or no joint moves a marker against its frame.
    """
    namer = _Namer(robot, data, tips)
    return [namer.setup_of(rows, number) for number, rows in enumerate(data, 1)]


def label_of(robot: Robot, rows: Measurements, role: str) -> Label:
    """As the rows give it. A name that is a link's but for its letter case means that link."""
    name, _, link = (getattr(rows, role) or "").partition("@")
    links = robot.tree.links
    by_plain_name = {each.casefold(): each for each in links}
    name, link = (n if n in links else by_plain_name.get(n.casefold(), n) for n in (name, link))
    if link and link not in links:
        raise LinkError(f"the {role} is on {link!r}, but the links are {listed(links)}", link=link)
    if name in links and link and link not in robot.tree.fixed_to(name):
        raise LinkError(f"{name!r} is a link of the URDF, and is not fixed to {link}", link=name)
    return Label(name, name if name in links else link)


def under_names(
    rows: Measurements, frame: str | None = None, marker: str | None = None
) -> Measurements:
    """The rows, with each name that is given in place of their own."""
    return replace(rows, frame=frame or rows.frame, marker=marker or rows.marker)


class _Namer:
    """The same name is the same thing in every set-up, so it remembers those that it has given."""

    def __init__(self, robot: Robot, data: Sequence[Measurements], tips: Sequence[str]) -> None:
        self._robot = robot
        self._carriers = [robot.base, robot.tip, *tips]
        labels = [label_of(robot, rows, role) for rows in data for role in (FRAME, MARKER)]
        self._given = {label.name for label in labels}
        self._links = {label.name: label.link for label in labels if label.name and label.link}
        self._defaults: set[str] = set()
        self._carrier_of_name: dict[str, str] = {}

    def setup_of(self, rows: Measurements, number: int) -> Setup:
        robot = self._robot
        frame, marker = (self._label(rows, role) for role in (FRAME, MARKER))
        of_frame = self._carrier(frame.link or robot.base, rows.camera_role == FRAME)
        own_tip = rows.conditions.tip if rows.conditions.tip in robot.tree.links else robot.tip
        is_on_the_frame = of_frame in robot.tree.fixed_to(own_tip)
        usual_link = robot.base if is_on_the_frame else own_tip
        of_marker = self._carrier(marker.link or usual_link, rows.camera_role == MARKER)
        if of_frame == of_marker:
            raise self._nothing_moves(frame, marker, of_frame)

        frame_name = frame.name or self._default(rows, FRAME, of_frame, of_marker, number)
        marker_name = marker.name or self._default(rows, MARKER, of_frame, of_marker, number)
        if not rows.has_frame and frame_name not in robot.tree.links:
            frame_name = of_frame
        for name, carrier in ((frame_name, of_frame), (marker_name, of_marker)):
            if self._carrier_of_name.setdefault(name, carrier) != carrier:
                raise InputError(
                    f"{name!r} is fixed to {self._carrier_of_name[name]} in one set-up, and to "
                    f"{carrier} in another; give each a name of its own"
                )
        frame_pose = robot.tree.fixed_to(of_frame).get(frame_name, np.eye(4))
        setup = Setup(
            frame_name,
            marker_name,
            np.linalg.inv(frame_pose),
            robot.tree.fixed_to(of_marker).get(marker_name, np.eye(4)),
            frame_carrier=of_frame,
            marker_carrier=of_marker,
        )
        role = rows.camera_role
        return setup if role is None else replace(setup, camera=getattr(setup, role))

    def _label(self, rows: Measurements, role: str) -> Label:
        name, link = label_of(self._robot, rows, role)
        return Label(name, link or self._links.get(name, ""))

    def _carrier(self, link: str, holds_a_camera: bool) -> str:
        """One link stands for all that are fixed to each other."""
        robot = self._robot
        alike = robot.tree.fixed_to(link)
        known = next((carrier for carrier in self._carriers if carrier in alike), None)
        if known is not None:
            return known
        # A camera's bracket is fitted apart from the limb, which so ends before it.
        carrier = robot.between(robot.base, link).axes[-1].child if holds_a_camera else link
        self._carriers.append(carrier)
        return carrier

    def _default(
        self, rows: Measurements, role: str, of_frame: str, of_marker: str, number: int
    ) -> str:
        """A name that no other set-up has, unless it has asked for a camera's or a board's."""
        if role == FRAME and not rows.has_frame:
            return of_frame
        names = rows.names or tuple(DEFAULT_NAMES.values())
        if rows.names is None and rows.camera_role and of_frame != self._robot.base:
            names = ("camera", "board" if rows.oriented else "target")
        name = names[role == MARKER]
        if name in self._robot.tree.links:
            name += "_calibrated"
        carrier = of_frame if role == FRAME else of_marker
        is_asked_for = name in self._given and name in DEFAULT_NAMES.values()
        is_elsewhere = self._carrier_of_name.get(name, carrier) != carrier
        if name in self._defaults or is_asked_for or is_elsewhere:
            name = f"{name}_{number}"
        self._defaults.add(name)
        return name

    def _nothing_moves(self, frame: Label, marker: Label, carrier: str) -> InputError:
        words = (
            f"the frame {frame.name or frame.link or carrier!r} and the marker "
            f"{marker.name or marker.link or carrier!r} are both fixed to {carrier}, so no joint "
            "moves one against the other"
        )
        if carrier == self._robot.base:
            return LinkError(words, link=marker.name)
        return FrameError(words, frame=frame.name)
