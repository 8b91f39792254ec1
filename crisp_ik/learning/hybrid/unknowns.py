"""The parameters of a fit: the arm's, then those of each named frame, marker and instrument.

The same name is the same unknown in every set-up. All the URDF's links that are fixed to the tip
move together, as the tool; those that are fixed to the base do not move at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import rigid


class Body(NamedTuple):
    """What carries a marker. Its six parameters shift and turn it in its own frame."""

    columns: Array
    guess: Array  # its 4x4 pose in the URDF's tip


class Own(NamedTuple):
    """A set-up's unknowns of its kind are `guess` plus `units` times the parameters."""

    columns: Array
    guess: Array
    units: Array


class Unknowns:
    """Every parameter is zero at the first guess.

    Args:
        robot: The arm as its URDF describes it.
        start: The arm to start from. Its chain ends at `end`, a 4x4 pose in the tip.
        end: See `start`.
        data: The rows of each set-up.
        guesses: Their names, and where they roughly are.
        end_index: The set-up whose marker `end` is, if that is to be fitted.
    """

    def __init__(
        self,
        robot: Robot,
        start: Hybrid,
        end: Array,
        data: Sequence[Measurements],
        guesses: Sequence[Setup],
        end_index: int | None,
    ) -> None:
        self.robot = robot
        self.start = start
        self.guesses = list(guesses)
        self.count = start.parameter_count
        self.chain_columns = priors.frame_columns(robot.chain.axes)
        self.end = Body(self.chain_columns[-1], end)
        self.groups: list[Group] = []  # of all that is not the arm's
        self.frames: dict[str, Array] = {}
        self.end_index = end_index or 0
        self._bodies: dict[str, Body] = {}
        if end_index is not None:
            self._bodies[self._body_name(guesses[end_index].marker)] = self.end
        self._bodies.setdefault(robot.tip, Body(self._new_columns(6), np.eye(4)))
        self._shared: dict[str, Own] = {}
        self.own: list[Own] = []
        for number, (rows, guess) in enumerate(zip(data, guesses, strict=True), 1):
            self._add_frame_and_marker(guess)
            ends = start.forward(rows.joints, rows.approach)
            poses = guess.base_in_frame @ ends @ np.linalg.inv(end) @ guess.marker_in_tip
            self.own.append(self._add_own(rows, guess, poses, number))
        links = robot.tree.links
        framed = [guess for rows, guess in zip(data, guesses, strict=True) if rows.has_frame]
        self.is_base_measured = any(guess.frame in links for guess in framed)
        self.is_tool_measured = any(guess.marker in links for guess in guesses)
        for name, body in self._bodies.items():
            if name != robot.tip:
                self.groups.append(priors.free_group(f"marker {name}", body.columns))

    def body_of(self, marker: str) -> Body:
        return self._bodies[self._body_name(marker)]

    def errors_of_frame(self, frame: str, draws: Array) -> Array:
        """Its part of some draws of all parameters, one a row. A link's frame has no errors."""
        if frame not in self.frames:
            return np.zeros((len(draws), 6))
        return draws[:, self.frames[frame]]

    def end_groups(self) -> list[Group]:
        """The tool's, and the base's if any rows are in its frame."""
        tool = priors.end_groups(
            "tool", self.body_of(self.robot.tip).columns, self.is_tool_measured
        )
        if not self.is_base_measured:
            return tool
        return tool + priors.end_groups("base", self.chain_columns[0], True)

    def link_groups(self, miss: float) -> list[Group]:
        """Unless rows show the base, the first joint is taken to be as far off as the others."""
        frames = self.chain_columns[int(self.is_base_measured) : -1]
        return priors.link_groups(frames, miss, self.robot.chain.length)

    def after_step(self, values: Array, step: Array) -> Array:
        """All parameters after a step of the linearised problem.

        A step moves each frame along its own axes as they are now, so motions are composed. Adding
        them would miss by as much as the frame has turned, and stall a fit that is degrees off.
        """
        bodies = [body.columns for body in self._bodies.values()]
        columns = np.vstack([self.chain_columns, *bodies, *self.frames.values()])
        motions = _motions(values[columns]) @ _motions(step[columns])
        moved = values + step
        moved[columns[:, :3]] = motions[:, :3, 3]
        moved[columns[:, 3:]] = Rotation.from_matrix(motions[:, :3, :3]).as_rotvec()
        return moved

    def _body_name(self, marker: str) -> str:
        return self.robot.tip if marker in self.robot.tree.links else marker

    def _new_columns(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _add_frame_and_marker(self, guess: Setup) -> None:
        if guess.frame not in self.robot.tree.links and guess.frame not in self.frames:
            self.frames[guess.frame] = self._new_columns(6)
            self.groups.append(priors.free_group(f"frame {guess.frame}", self.frames[guess.frame]))
        if self._body_name(guess.marker) not in self._bodies:
            self._bodies[guess.marker] = Body(self._new_columns(6), guess.marker_in_tip)

    def _add_own(self, rows: Measurements, guess: Setup, poses: Array, number: int) -> Own:
        values, units = (each.copy() for each in rows.first_guess(poses))
        columns = np.zeros(len(values), dtype=int)
        owners = {"frame": guess.frame, "marker": guess.marker, None: f"set-up {number}"}
        for part in rows.parts(len(values)):
            name = f"{part.name} of {owners[part.owner]}"
            if name not in self._shared:
                new = self._new_columns(len(values[part.place]))
                self._shared[name] = Own(new, values[part.place], units[part.place])
                usual = 1.0 if part.may_be_far_off else None
                if len(new):
                    self.groups.append(Group(name, new, 1.0, usual, 10.0, part.is_optional))
            columns[part.place], values[part.place], units[part.place] = self._shared[name]
        return Own(columns, values, units)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one value of the parameters predicts. `kernel` is its fields of `Hybrid`, if any."""

    unknowns: Unknowns
    values: Array
    kernel: dict[str, Array]

    @cached_property
    def model(self) -> Hybrid:
        start = self.unknowns.start
        split = 6 * len(start.frames)
        frames = start.frames @ _motions(self.values[:split].reshape(-1, 6))
        terms = start.terms + self.values[split : start.parameter_count].reshape(start.terms.shape)
        return replace(start, frames=frames, terms=terms, **self.kernel)  # type: ignore[arg-type]

    def base_motion(self, index: int) -> Array:
        """What takes a pose in the base to one in a set-up's frame as it was guessed."""
        columns = self.unknowns.frames.get(self.unknowns.guesses[index].frame)
        return np.eye(4) if columns is None else _motions(self.values[columns])

    def body_in_end(self, body: Body) -> Array:
        end = self.unknowns.end
        if body is end:
            return np.eye(4)
        end_now, now = (each.guess @ _motions(self.values[each.columns]) for each in (end, body))
        return np.linalg.inv(end_now) @ now

    def marker_in_end(self, index: int) -> Array:
        guess = self.unknowns.guesses[index]
        body = self.unknowns.body_of(guess.marker)
        return self.body_in_end(body) @ np.linalg.inv(body.guess) @ guess.marker_in_tip

    def base_in_frame(self, index: int) -> Array:
        return self.unknowns.guesses[index].base_in_frame @ self.base_motion(index)

    def own(self, index: int) -> Array:
        columns, guess, units = self.unknowns.own[index]
        return guess + units * self.values[columns]

    def poses(self, index: int, rows: Measurements) -> Array:
        """Of a set-up's marker in its frame."""
        ends = self.model.forward(rows.joints, rows.approach)
        return self.base_in_frame(index) @ ends @ self.marker_in_end(index)

    def residuals(self, index: int, rows: Measurements) -> Array:
        return rows.residuals(self.poses(index, rows), self.own(index))

    def distances(self, index: int, rows: Measurements) -> Array:
        """Each row's miss in metres."""
        return rows.errors(self.poses(index, rows), self.own(index))[0]

    def setup(self, index: int) -> Setup:
        unknowns = self.unknowns
        guess = self.unknowns.guesses[index]
        marker_in_tip = guess.marker_in_tip
        if guess.marker not in unknowns.robot.tree.links:
            tool = unknowns.body_of(unknowns.robot.tip)
            tip_in_end = self.body_in_end(tool) @ np.linalg.inv(tool.guess)
            marker_in_tip = np.linalg.inv(tip_in_end) @ self.marker_in_end(index)
        return Setup(
            guess.frame, guess.marker, self.base_in_frame(index), marker_in_tip, self.own(index)
        )


def _motions(twists: Array) -> Array:
    return rigid(twists[..., :3], Rotation.from_rotvec(twists[..., 3:]))
