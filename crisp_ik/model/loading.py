"""What bends a model's chain: a payload, and the robot's other branches where they stand."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.masses import usual_compliances
from crisp_ik.description.payload import Payload
from crisp_ik.description.tree import listed
from crisp_ik.engine.forward.loads import FIRST_MASS, KINDS_OF_LOAD, LINK_WEIGHTS, PAYLOAD
from crisp_ik.engine.forward.weighing import FIRST_POSITION
from crisp_ik.errors import JointError
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.measurements.kind import Measurements

NO_PAYLOAD = Payload(0.0)
_MOST_ROWS = 200  # of a set-up, to see how its other joints moved
# A compliance that was never measured may be this many times a usual arm's.
_UNMEASURED_IN_USUALS = 2.0
# Real joints stiffen under load. At twice the heaviest load, a compliance may be off by this share.
_STIFFENING = 0.15
_FAR_IN_HEAVIEST = 2.0
_NEGLIGIBLE_DENSITY = 0.02  # kg over the arm's length cubed: a few tens of grams on a cobot
_UNKNOWN_SIDE = 0.4  # the share of a branch's moment that is uncertain, if its joints are not given
_STILL = 1e-6  # kg m


class Load(NamedTuple):
    """One state of what a chain bears.

    Attributes:
        joints: Those outside the chain that were given.
        loads: As `engine.forward.loads` lays them out.
        deviations: Of each compliance, beside the plausible errors of those that were fitted.
        is_far: From the loads that were measured.
    """

    payload: Payload
    joints: Mapping[str, float]
    loads: Array
    deviations: Array
    is_far: bool


class Loading:
    """Of a limb, which was fitted to `data`.

    Attributes:
        limb: With a place for compliances, even if it has none.
        heaviest: The largest payload that was measured, in kg.
        knows_payloads: More than one was measured, so the compliances under them were fitted.
        side_joints: The joints outside the chain whose positions change its answers.
    """

    def __init__(self, limb: Limb, data: list[Measurements]) -> None:
        self.limb = limb = limb.with_compliances()
        robot = limb.robot
        weigher = limb.weigher
        self._length = robot.chain.length
        self._scales = weigher.scales(robot.tip)
        self._places = {name: FIRST_POSITION + n for n, name in enumerate(weigher.joint_names)}
        some = [rows.take(some_rows(len(rows), _MOST_ROWS)) for rows in data]
        states = [weigher.states_of(rows, np.zeros(3)) for rows in some] or [weigher.at_rest[None]]
        measured = np.concatenate(states)
        self._usual_state = np.median(measured, axis=0)
        self.heaviest = float(measured[:, 0].max())
        self._far_mass = _FAR_IN_HEAVIEST * self.heaviest + _NEGLIGIBLE_DENSITY * self._length**3

        compliances = np.abs(limb.estimator.compliances)
        # An arm may have compliances only from the torso that it shares with one that was loaded.
        self.knows_payloads = bool(compliances[PAYLOAD].any()) and self.heaviest > 0
        # Where no compliance is known, the other terms hold the load that was measured. Only what
        # differs from that is uncertain.
        is_fitted: Any = compliances.any(axis=(1, 2))
        self._as_measured = self._scales.loads(self._usual_state[None])[0]
        self._as_measured[:FIRST_MASS] = 0.0
        self._as_measured[FIRST_MASS:].reshape(KINDS_OF_LOAD, -1)[is_fitted] = 0.0

        usual = _UNMEASURED_IN_USUALS * usual_compliances(robot)
        weights = self._scales.loads(measured)[:, FIRST_MASS:].reshape(
            len(measured), KINDS_OF_LOAD, -1
        )
        sides_moved = np.ptp(weights[:, LINK_WEIGHTS], axis=0).max() > _STILL
        deviations = np.zeros_like(compliances)
        deviations[PAYLOAD] = 0.0 if self.knows_payloads else usual
        deviations[LINK_WEIGHTS] = 0.0 if sides_moved or is_fitted[LINK_WEIGHTS] else usual
        self._with_sides_given = deviations.flatten()
        deviations[LINK_WEIGHTS:] += sides_moved * _UNKNOWN_SIDE * compliances[LINK_WEIGHTS:]
        self._with_sides_unknown = deviations.flatten()
        compliances[LINK_WEIGHTS:] = 0.0
        self._per_excess = _STIFFENING * compliances.ravel()

        moved = np.ptp(measured[:, FIRST_POSITION:], axis=0) > 0
        names = [name for name, has in zip(weigher.joint_names, moved, strict=True) if has]
        bear_on_it = sides_moved and is_fitted[LINK_WEIGHTS:].any()
        self.side_joints = frozenset(names if bear_on_it else ()).difference(robot.joint_names)

    def load(self, payload: Payload, joints: Mapping[str, float]) -> Load:
        """Joints that are not given stand where they usually did in training."""
        payload.require_plausible(self._length)
        state = self._usual_state.copy()
        state[:FIRST_POSITION] = payload.mass, *(payload.centre or (0.0, 0.0, 0.0))
        for name, position in joints.items():
            is_a_number = type(position) is float or isinstance(position, Real)
            if not (is_a_number and math.isfinite(position)):
                raise JointError(f"{name} is at {position!r}, not at a finite number", joint=name)
            if name in self._places:
                state[self._places[name]] = position
            elif name not in self.limb.robot.tree.joints:  # A mimic joint follows its leader.
                raise JointError(f"{name!r} is none of {listed(self._places)}", joint=name)
        loads = self._scales.loads(state[None])[0]
        loads -= self._as_measured
        are_given = self.side_joints <= joints.keys()
        deviations = self._with_sides_given if are_given else self._with_sides_unknown
        if self.knows_payloads and payload.mass > self.heaviest:
            deviations = deviations + (payload.mass / self.heaviest - 1) * self._per_excess
        return Load(payload, joints, loads, deviations, payload.mass > self._far_mass)

    def warnings_on(self, load: Load) -> list[str]:
        mass = load.payload.mass
        if mass and not self.knows_payloads:
            return [
                f"the model was never measured under two loads, so it cannot correct for {mass:g} "
                "kg; its expected error is larger instead. `crisp-ik calibrate --payload` "
                "measures it"
            ]
        if load.is_far:
            return [f"{mass:g} kg is far more than the {self.heaviest:g} kg that was measured"]
        return []
