"""What else was true of the robot at each row: its other joints, and what it held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, as_floats
from crisp_ik.description.payload import Payload, as_payload
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import DRIVES, approach_of, unknown_approach
from crisp_ik.errors import DataError, JointError

Payloads = Payload | float | Sequence[Payload | float]
_STILL = 0.01  # rad or m


@dataclass(frozen=True, eq=False)
class JointLog:
    """Some joints by name: their positions (n, k), and their approach (n, 3 k)."""

    names: tuple[str, ...]
    positions: Array
    approach: Array

    @classmethod
    def of(cls, columns: Mapping[str, ArrayLike], count: int, time_ordered: bool) -> "JointLog":
        """Each column is one position for all `count` rows, or one for each."""
        positions = np.empty((count, len(columns)))
        for number, (name, given) in enumerate(columns.items()):
            values = as_floats(given, name).ravel()
            if len(values) not in (1, count) or not np.isfinite(values).all():
                raise JointError(f"{name} needs one finite position, or {count}", joint=name)
            positions[:, number] = values
        is_ordered = time_ordered and positions.size
        approach = approach_of(positions) if is_ordered else unknown_approach(positions)
        return cls(tuple(columns), positions, approach)

    def take(self, rows: Array | slice) -> "JointLog":
        return JointLog(self.names, self.positions[rows], self.approach[rows])

    def joined(self, other: "JointLog") -> "JointLog":
        """Where both have a joint, the `other` counts."""
        own = self.only([name for name in self.names if name not in other.names], {})
        positions = np.hstack([own.positions, other.positions])
        approach = np.hstack([own.approach, other.approach])
        return JointLog(own.names + other.names, positions, approach)

    def only(self, names: Sequence[str], resting: Mapping[str, float]) -> "JointLog":
        """Those joints, in that order. One that was not logged stands as `resting` says."""
        count = len(self.positions)
        positions = np.empty((count, len(names)))
        approach = np.zeros((count, len(names), DRIVES), dtype=np.int8)
        known = self.approach.reshape(count, len(self.names), DRIVES)
        neighbours = set(pairwise(self.names))
        for number, (name, following) in enumerate(pairwise([*names, ""])):
            if name not in self.names:
                positions[:, number] = resting[name]
                continue
            column = self.names.index(name)
            positions[:, number] = self.positions[:, column]
            # The other drives are of a differential with the next joint.
            drives = DRIVES if (name, following) in neighbours else 1
            approach[:, number, :drives] = known[:, column, :drives]
        return JointLog(tuple(names), positions, approach.reshape(count, DRIVES * len(names)))


@dataclass(frozen=True, eq=False)
class Conditions:
    """Of the rows of one set-up.

    Attributes:
        joint_names: Of the rows' own `joints`. Empty means those of whichever arm is fitted.
        tip: Of the arm that the rows were made for. Unless they name a marker, it is on that.
        unlogged: Those of them that the rows did not give, and that stand at rest.
        others: The joints beside them that were logged.
        payloads: Each row's mass and centre, (n, 4). The centre is NaN if it was not given.
    """

    joint_names: tuple[str, ...] = ()
    unlogged: tuple[str, ...] = ()
    others: JointLog | None = None
    payloads: Array | None = None
    tip: str = ""

    def take(self, rows: Array | slice) -> "Conditions":
        if self.others is None and self.payloads is None:
            return self
        others = None if self.others is None else self.others.take(rows)
        payloads = None if self.payloads is None else self.payloads[rows]
        return replace(self, others=others, payloads=payloads)

    def with_others(self, log: JointLog) -> "Conditions":
        taken = [name for name in log.names if name in self.joint_names]
        if taken:
            raise JointError(f"{taken[0]} is among the rows' own joints already", joint=taken[0])
        return replace(self, others=log if self.others is None else self.others.joined(log))

    def whole_log(self, robot: Robot, joints: Array, approach: Array) -> JointLog:
        """Every joint that was logged, given the rows' own."""
        names = self.joint_names or robot.joint_names
        log = JointLog(names, joints, approach)
        if self.unlogged:
            log = log.only([name for name in names if name not in self.unlogged], {})
        return log if self.others is None else log.joined(self.others)

    def has_moving_others(self) -> bool:
        """If so, the chain alone may not tell how a camera and its board have turned."""
        return self.others is not None and np.ptp(self.others.positions, axis=0).max() > _STILL

    def varying(self) -> Array | None:
        """The numbers that may tell two rows with the same `joints` apart, (n, k)."""
        parts = [] if self.others is None else [self.others.positions]
        if self.payloads is not None:
            parts.append(np.nan_to_num(self.payloads))
        return np.hstack(parts) if parts else None


def payload_rows(given: Payloads, count: int) -> Array:
    """From one payload for all `count` rows, or one for each: (count, 4)."""
    several = given if isinstance(given, Sequence | np.ndarray) else [given]
    if len(several) not in (1, count):
        raise DataError(f"there are {count} rows but {len(several)} payloads")
    payloads = map(as_payload, several)
    rows = [(each.mass, *(each.centre or [np.nan] * 3)) for each in payloads]
    return np.broadcast_to(np.array(rows, dtype=float), (count, 4)).copy()


def require_plausible_payloads(robot: Robot, payloads: Array) -> None:
    distances = np.linalg.norm(np.nan_to_num(payloads[:, 1:]), axis=1)
    for row in (payloads[:, 0].argmin(), payloads[:, 0].argmax(), distances.argmax()):
        mass, x, y, z = np.nan_to_num(payloads[row]).tolist()
        Payload(mass, (x, y, z)).require_plausible(robot.chain.length)
