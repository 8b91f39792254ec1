"""One problem over the robot's whole tree: named variables, and a factor for each set-up.

All variables lie in one vector of parameters, each of which is zero at the first guess. The same
name is the same variable in every set-up, and a joint that two limbs share has its variables once.
The URDF's links that are fixed to a tip move together, as its tool. Those that are fixed to the
base do not move at all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.deflection import BACKLASH
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.estimator import Layout
from crisp_ik.learning.hybrid.limb import Limb, hand_of, predicted
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import FRAME, MARKER, End, Setup
from crisp_ik.poses import adjoint, inverted, motions, rotation_vectors

# "board_before_12" is the same sheet as "board", in another place.
EARLIER = "_before_"
_NO_COLUMNS = np.empty(0, dtype=int)
_CENTRE_IN_LENGTHS = 0.1  # how far a payload's centre may be from the tip


class Body(NamedTuple):
    """Something rigid on a carrier. Its six parameters shift and turn it about `pivot`.

    Poses on a limb are in the end of its chain. The base itself is a body with no parameters.
    """

    carrier: str
    columns: Array
    pivot: Array


class Attachment(NamedTuple):
    """A frame or a marker: what it is part of, and its 4x4 pose at the first guess."""

    body: Body
    guess: Array


class Own(NamedTuple):
    """A set-up's unknowns of its kind are `guess` plus `units` times the parameters."""

    columns: Array
    guess: Array
    units: Array


class Factor(NamedTuple):
    """The variables that a set-up's rows depend on, beside those of the limbs that carry them."""

    frame: Attachment
    marker: Attachment
    own: Own
    hand: str  # the tip that holds the payload
    payload_centre: Array  # its columns, if the rows do not give it


class Problem:
    """The variables of some set-ups.

    Args:
        robot: The arm as its URDF describes it.
        limbs: To start from, by their tips. They must carry every frame and marker that moves.
        data: The rows of each set-up.
        guesses: Their names, and where they roughly are.

    Attributes:
        groups: The priors of everything that is not part of the robot.
        mass_columns: Of each link's mass, and that times its centre, if branches load each other.
        layouts: For each limb, the column of each of its estimator's parameters.
    """

    def __init__(
        self,
        robot: Robot,
        limbs: Mapping[str, Limb],
        data: Sequence[Measurements],
        guesses: Sequence[Setup],
    ) -> None:
        self.robot = robot
        self.limbs = dict(limbs)
        self.guesses = list(guesses)
        self.count = 0
        self.groups: list[Group] = []
        self.layouts: dict[str, Layout] = {}
        for tip in self.limbs:
            self.layouts[tip] = self._new_layout(tip)
        has_branches = len(limbs) > 1 or any(rows.conditions.has_moving_others() for rows in data)
        self.masses = self.limbs[robot.tip].masses if has_branches else None
        frame_count = 0 if self.masses is None else len(self.masses)
        self.mass_columns = self._new_columns(4 * frame_count).reshape(-1, 4)
        self.robot_count = self.count
        self.tools = {
            tip: Body(tip, self._new_columns(6), inverted(limb.end)) for tip, limb in limbs.items()
        }
        self._bodies: dict[str, Body] = {}
        self._shared: dict[str, Own] = {}
        self._measured: set[str] = set()  # the carriers whose own links the rows are of, or in
        pairs = enumerate(zip(data, guesses, strict=True), 1)
        self.factors = [self._new_factor(rows, guess, number) for number, (rows, guess) in pairs]
        bodies = [*self.tools.values(), *self._bodies.values()]
        frames = [layout.frames for layout in self.layouts.values()]
        self._pose_columns = np.vstack([*frames, *(body.columns for body in bodies)])

    def is_measured(self, carrier: str) -> bool:
        """Whether some rows are of a tip's own links, or in the frame of the base's."""
        return carrier in self._measured

    def end_groups(self) -> list[Group]:
        """The priors of each tool, and of each place at which a limb may be mounted far off."""
        groups = []
        for tip, tool in self.tools.items():
            groups += priors.end_groups(
                self.named("tool", tip), tool.columns, self.is_measured(tip)
            )
            mount = self._mount_of(tip)
            if mount is not None:
                name = self.named("base", tip)
                groups += priors.end_groups(name, self.layouts[tip].frames[mount], True)
        return groups

    def link_groups(self, miss: float) -> list[Group]:
        """The priors of the other joints' origins, for a URDF that misses by so many metres."""
        groups = []
        for tip, limb in self.limbs.items():
            first = self.inherited_axes(tip) + (self._mount_of(tip) is not None)
            frames = self.layouts[tip].frames[first:-1]
            for group in priors.link_groups(frames, miss, limb.robot.chain.length):
                groups.append(group.renamed(self.named(group.name, tip)))
        return groups

    def named(self, name: str, tip: str) -> str:
        """The name of one limb's group."""
        return name if tip == self.robot.tip else f"{name} ({tip})"

    def inherited_axes(self, tip: str) -> int:
        """How many of a limb's first axes have their variables from a limb that is before it."""
        return self._inheritance(tip)[0]

    def shared_axes(self, tip: str) -> int:
        """How many of a limb's first axes carry another limb too."""
        limb = self.limbs[tip]
        others = [other for other in self.limbs.values() if other is not limb]
        return max(map(limb.shared_axes, others), default=0)

    def after_step(self, values: Array, step: Array) -> Array:
        """All parameters after a step of the linearised problem.

        A step moves each frame along its own axes as they are now, so motions are composed. Adding
        them would miss by as much as the frame has turned, and stall a fit that is degrees off.
        """
        columns = self._pose_columns
        before, change = motions(np.array([values[columns], step[columns]]))
        after = before @ change
        moved = values + step
        moved[columns[:, :3]] = after[:, :3, 3]
        moved[columns[:, 3:]] = rotation_vectors(after[:, :3, :3])
        return moved

    def plausible_errors(self) -> Array:
        """Those that came with the limbs and the guesses, as parameters: one draw a column."""
        count = len(self.limbs[self.robot.tip].estimator.plausible_errors)
        draws = np.zeros((self.count, count))
        for tip, limb in self.limbs.items():
            draws[self.layouts[tip].all] = limb.estimator.plausible_errors.T
        for factor, guess in zip(self.factors, self.guesses, strict=True):
            for (body, _), end in zip(factor[:2], guess.ends(self.robot), strict=True):
                if len(body.columns) and end.errors is not None:
                    draws[body.columns] = adjoint(inverted(body.pivot)) @ end.errors.T
            if len(guess.unknowns) and guess.unknown_errors is not None:
                own = factor.own
                units = np.where(own.units > 0, own.units, np.inf)
                draws[own.columns] = (guess.unknown_errors / units).T
        return draws

    def _mount_of(self, tip: str) -> int | None:
        """The axis at which a limb leaves the base or another limb, if the rows show that place."""
        inherited = self.inherited_axes(tip)
        is_shown = tip != self.robot.tip or self.is_measured(self.robot.base)
        return inherited if is_shown and inherited < self.limbs[tip].robot.chain.axes else None

    def _inheritance(self, tip: str) -> tuple[int, str]:
        tips = list(self.limbs)
        limb = self.limbs[tip]
        earlier = tips[: tips.index(tip)]
        return max(((limb.shared_axes(self.limbs[t]), t) for t in earlier), default=(0, ""))

    def _new_columns(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _new_layout(self, tip: str) -> Layout:
        estimator = self.limbs[tip].estimator
        layout = estimator.layout(self._new_columns(estimator.parameter_count))
        shared, elder = self._inheritance(tip)
        if shared:
            theirs = self.layouts[elder]
            harmonics = min(layout.harmonics.shape[1], theirs.harmonics.shape[1])
            kinds = min(len(layout.compliances), len(theirs.compliances))
            layout.frames[:shared] = theirs.frames[:shared]
            layout.terms[:shared, BACKLASH] = theirs.terms[:shared, BACKLASH]
            layout.harmonics[:shared, :harmonics] = theirs.harmonics[:shared, :harmonics]
            layout.compliances[:kinds, :shared] = theirs.compliances[:kinds, :shared]
        return layout

    def _new_factor(self, rows: Measurements, guess: Setup, number: int) -> Factor:
        frame, marker = guess.ends(self.robot)
        for end, is_shown in ((frame, rows.has_frame), (marker, True)):
            if end.is_link and is_shown:
                self._measured.add(end.carrier)
        hand = hand_of(self.robot, guess)
        own = self._new_own(rows, guess, number)
        centre = self._payload_centre(rows, hand)
        return Factor(self._attached(frame), self._attached(marker), own, hand, centre)

    def _attached(self, end: End) -> Attachment:
        stands_still = end.carrier == self.robot.base
        pose = end.pose if stands_still else inverted(self.limbs[end.carrier].end) @ end.pose
        if end.is_link:
            base = Body(end.carrier, _NO_COLUMNS, np.eye(4))
            return Attachment(self.tools.get(end.carrier, base), pose)
        if end.name not in self._bodies:
            # An instrument may stand metres away, so it moves about the base.
            pivot = np.eye(4) if stands_still else pose
            self._bodies[end.name] = Body(end.carrier, self._new_columns(6), pivot)
            self.groups.append(
                priors.free_group(place_of(end.name), self._bodies[end.name].columns)
            )
        return Attachment(self._bodies[end.name], pose)

    def _new_own(self, rows: Measurements, guess: Setup, number: int) -> Own:
        poses = predicted(self.robot, self.limbs, guess, rows)
        values, units = (each.copy() for each in rows.first_guess(poses))
        if len(guess.unknowns):
            # An older file has fewer of them, and a few fresh rows may not show them all.
            values = guess.unknowns.copy()
            units = np.append(units, np.ones(len(values)))[: len(values)]
        columns = np.zeros(len(values), dtype=int)
        owners = {FRAME: guess.frame, MARKER: guess.marker, None: f"set-up {number}"}
        for part in rows.parts(len(values)):
            owner = owners[part.owner]
            name = f"{part.name} of {owner if part.may_change else latest_name(owner)}"
            if name not in self._shared:
                new = self._new_columns(len(values[part.place]))
                self._shared[name] = Own(new, values[part.place], units[part.place])
                if len(new):
                    self.groups.append(priors.own_group(name, new, part))
            columns[part.place], values[part.place], units[part.place] = self._shared[name]
        return Own(columns, values, units)

    def _payload_centre(self, rows: Measurements, hand: str) -> Array:
        """One weight serves a hand for all of its rows, so the set-ups share its centre."""
        payloads = rows.conditions.payloads
        if payloads is None or not np.isnan(payloads[payloads[:, 0] > 0]).any():
            return _NO_COLUMNS
        name = self.named("the payload's centre", hand)
        if name not in self._shared:
            self._shared[name] = Own(self._new_columns(3), np.zeros(3), np.ones(3))
            deviation = _CENTRE_IN_LENGTHS * self.limbs[hand].robot.chain.length
            self.groups.append(Group(name, self._shared[name].columns, deviation))
        return self._shared[name].columns


def latest_name(name: str) -> str:
    """The name of a thing's latest place, from that of any of its places."""
    return name.partition(EARLIER)[0]


def place_of(name: str) -> str:
    """The name of the group that moves a frame or a marker."""
    return f"place of {name}"


def drawn_limbs(
    robot: Robot, data: Sequence[Measurements], guesses: Sequence[Setup], harmonics: int = 0
) -> dict[str, Limb]:
    """Those that some set-ups need, as the URDF has them.

    Each ends where its largest set-up measured, so that the set-ups' order has no say.
    """
    ends = {robot.tip: np.eye(4)}
    for _, guess in sorted(zip(data, guesses, strict=True), key=lambda pair: len(pair[0])):
        ends |= {end.carrier: end.pose for end in guess.ends(robot) if end.carrier != robot.base}
    limbs = [Limb.as_drawn(robot.between(robot.base, t), end, harmonics) for t, end in ends.items()]
    if len(limbs) > 1 or any(rows.conditions.varying() is not None for rows in data):
        masses = limbs[0].weigher.masses
        limbs = [replace(limb.with_compliances(), masses=masses) for limb in limbs]
    return dict(zip(ends, limbs, strict=True))
