"""The columns that say in which state the robot was: its joints, and what its tool held."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.header import PAYLOAD_COLUMNS, joint_quantity
from crisp_ik.data.reader import Reader
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.measurements.conditions import Conditions, JointLog
from crisp_ik.measurements.kind import Kind


class StateColumns:
    """A state is a row of numbers: the chain's joints, the other joints, and then any payload.

    Attributes:
        quantities: What to give `Reader.read`.
        optional: Likewise.
    """

    def __init__(self, reader: Reader, robot: Robot, needs_the_chain: bool = False) -> None:
        self._reader = reader
        self._robot = robot
        self._others = [
            name for name in reader.other_joints if reader.has_numbers(joint_quantity(name))
        ]
        self._unlogged = () if needs_the_chain else self._excused()
        self._payload = payload_columns(reader)
        logged = [name for name in robot.joint_names if name not in self._unlogged]
        others = list(map(joint_quantity, self._others))
        self.quantities = [*map(joint_quantity, logged), *others, *self._payload]
        self.optional = [*([name] for name in others), self._payload[1:]]

    def read(self) -> Array:
        """The state of each row that the reader has read."""
        robot = self._robot
        reader = self._reader
        resting = robot.tree.complete({})
        columns = []
        for name in (*robot.joint_names, *self._others):
            kind = "length" if robot.tree.joints[name].kind == "prismatic" else "joint"
            is_logged = name not in self._unlogged
            at_rest = np.full(len(reader.lines), resting[name])
            columns.append(reader.in_si(joint_quantity(name), kind) if is_logged else at_rest)
        return np.column_stack([*columns, payloads_in(reader)])

    def conditions(self, states: Array) -> Conditions:
        """Of some states. Another joint whose column has gaps counts as not logged."""
        robot = self._robot
        _, positions, payloads = np.split(states, np.cumsum([robot.dof, len(self._others)]), axis=1)
        pairs = zip(self._others, positions.T, strict=True)
        whole = {name: column for name, column in pairs if np.isfinite(column).all()}
        others = JointLog.of(whole, len(states), time_ordered=True) if whole else None
        held = payloads.copy() if payloads.size else None
        return Conditions(robot.joint_names, self._unlogged, others, held, robot.tip)

    def _excused(self) -> tuple[str, ...]:
        """The chain's joints that have no column, if the rows may well not depend on them.

        A joint that carries another logged branch may cancel. And a table that has none of the
        chain's own joints is of another limb.
        """
        robot = self._robot
        missing = [n for n in robot.joint_names if not self._reader.header.has(joint_quantity(n))]
        children = (robot.tree.joints[name].child for name in self._others)
        shared = {joint.name for link in children for joint in robot.tree.path(link)}
        own = set(robot.joint_names) - shared
        is_excused = self._others and (shared.issuperset(missing) or own.issubset(missing))
        return tuple(missing) if is_excused else ()


def payload_columns(reader: Reader) -> list[str]:
    """Those that a table has, with the mass first."""
    names = [name for name in PAYLOAD_COLUMNS if reader.header.has(name)]
    if names and names[0] != PAYLOAD_COLUMNS[0]:
        raise DataError(
            f"{reader.path} has the column {names[0]}, but no payload_mass, in kilograms",
            path=reader.path,
            column=PAYLOAD_COLUMNS[0],
        )
    return names


def payloads_in(reader: Reader) -> Array:
    """Each row's mass and centre, (n, 4); or (n, 0). The centre is NaN where it is not given."""
    names = payload_columns(reader)
    count = len(reader.lines)
    if not names:
        return np.empty((count, 0))
    masses = reader.in_si(names[0], None)
    reader.refuse_any(reader.lines[masses < 0], "a payload's mass is zero or more kilograms")
    centres = np.zeros((count, 3)) if names[1:] else np.full((count, 3), np.nan)
    for name in names[1:]:
        centres[:, PAYLOAD_COLUMNS.index(name) - 1] = reader.in_si(name, "length")
    centres[np.isnan(centres).any(axis=1)] = np.nan
    return np.column_stack([masses, centres])


def under(rows: Kind, conditions: Conditions | None, time_ordered: bool) -> Kind:
    """With a table's conditions. The other joints' approach counts only for rows in time order."""
    if conditions is None:
        return rows
    others = conditions.others
    if others is not None and not time_ordered:
        others = replace(others, approach=np.zeros_like(others.approach))
    return replace(rows, conditions=replace(conditions, others=others))
