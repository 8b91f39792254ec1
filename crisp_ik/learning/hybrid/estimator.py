"""The hybrid model: fitted geometry, physical terms, and a kernel on what they leave."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.description.chains import z_to
from crisp_ik.description.robot import Robot
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.deflection import BACKLASH, FIRST_OFFSET, first_harmonic
from crisp_ik.engine.forward.kernel_sum import kernel_sections
from crisp_ik.engine.forward.loads import KINDS_OF_LOAD, load_count
from crisp_ik.engine.forward.predict import geometry_sections, predict
from crisp_ik.engine.forward.sensitivity import sensitivity
from crisp_ik.poses import adjoint, motions


class Layout(NamedTuple):
    """One number for each parameter of a `Hybrid`, and views of them in the shapes of its parts."""

    all: Array
    frames: Array  # (axes + 1, 6): a shift and a turn
    terms: Array
    compliances: Array

    @property
    def harmonics(self) -> Array:
        """The sine and the cosine of each harmonic in turn, for each axis."""
        return self.terms[:, first_harmonic(len(self.terms)) :]


@dataclass(frozen=True, eq=False)
class Hybrid:
    """Predicts the measured point's pose in the base frame."""

    frames: Array  # the fitted chain, from the base to the measured point
    prismatic: Array
    phase_rate: Array  # radians of phase per unit of joint travel
    mass_share: Array
    terms: Array  # (axes, terms), laid out as `engine.forward.deflection` describes
    scale: Array  # turns `phases` into the kernel's input
    centres: Array  # (m, 2 axes), scaled; m may be 0
    weights: Array  # (m, 3 or 6)
    coupling: Array = field(default_factory=lambda: np.empty((0, 3)))  # as in `Chain`
    # As `engine.forward.loads` describes them. A model that knows no load has no compliances.
    compliances: Array = field(default_factory=lambda: np.empty((0, 0, 3)))
    gravity: Array = field(default_factory=lambda: np.array([0.0, 0.0, -1.0]))
    first_loaded: int = 0
    # What the expected error is made of
    plausible_errors: Array = field(default_factory=lambda: np.empty((0, 0)))
    # For each of those, what to add to the end's own so that it moves as the tool does.
    tool_errors: Array = field(default_factory=lambda: np.empty((0, 6)))
    anchors: Array = field(default_factory=lambda: np.empty((0, 0)))
    anchor_radius: float = 1.0
    error_floor: float = 0.0
    kernel_spread: float = 0.0
    # A solve takes the backlash's side from its seed. Format version 1 had no such models.
    directed: bool = False

    @classmethod
    def of_chain(cls, robot: Robot, chain: Chain, harmonics: int) -> "Hybrid":
        """The model that predicts just what `chain` does."""
        lengths = np.linalg.norm(robot.chain.frames[1:, :3, 3], axis=1)
        lowest, highest = robot.span
        travel = np.maximum(np.abs(chain.gearing) @ (highest - lowest), 1e-3)
        axes = chain.axes
        term_count = first_harmonic(axes) + 2 * harmonics
        return cls(
            frames=chain.frames,
            prismatic=chain.prismatic,
            phase_rate=np.where(chain.prismatic, np.pi / travel, 1.0),
            mass_share=lengths / robot.chain.length,
            terms=np.zeros((axes, term_count)),
            scale=np.ones(2 * axes),
            centres=np.empty((0, 2 * axes)),
            weights=np.empty((0, 3)),
            coupling=chain.coupling,
            gravity=_gravity_on(robot),
            first_loaded=robot.upward_axes,
        )

    def with_compliances(self) -> "Hybrid":
        """With compliances of zero, if it has none."""
        if len(self.compliances):
            return self
        compliances = np.zeros((KINDS_OF_LOAD, len(self.terms), 3))
        errors = np.pad(self.plausible_errors, [(0, 0), (0, compliances.size)])
        return replace(self, compliances=compliances, plausible_errors=errors)

    def layout(self, numbers: Array) -> Layout:
        """Of one number for each parameter."""
        first_term = 6 * len(self.frames)
        first_compliance = first_term + self.terms.size
        return Layout(
            numbers,
            numbers[:first_term].reshape(-1, 6),
            numbers[first_term:first_compliance].reshape(self.terms.shape),
            numbers[first_compliance:].reshape(self.compliances.shape),
        )

    def changed_by(self, parameters: Array) -> "Hybrid":
        change = self.layout(parameters)
        return replace(
            self,
            frames=self.frames @ motions(change.frames),
            terms=self.terms + change.terms,
            compliances=self.compliances + change.compliances,
        )

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.frames, self.prismatic, self.coupling)

    @property
    def has_backlash(self) -> bool:
        return bool(self.terms[:, BACKLASH:FIRST_OFFSET].any())

    @property
    def parameter_count(self) -> int:
        return 6 * len(self.frames) + self.terms.size + self.compliances.size

    def sections(self) -> keys.Sections:
        uncertain = np.flatnonzero(self.plausible_errors.any(axis=0))
        loads = np.zeros(load_count(len(self.compliances), len(self.terms)))
        loads[:3] = self.gravity
        kinds_in_use = np.flatnonzero(self.compliances.any(axis=(1, 2))).max(initial=-1) + 1
        return kernel_sections("gaussian", self.scale, self.centres, self.weights, rough=True) | {
            keys.TERMS: self.terms,
            keys.PHASE_RATE: self.phase_rate,
            keys.MASS_SHARE: self.mass_share,
            keys.LOADS: loads,
            keys.FIRST_LOADED: self.first_loaded,
            keys.COMPLIANCES: self.compliances,
            keys.KINDS_IN_USE: kinds_in_use,
            keys.COMPLIANCE_DEVIATIONS: np.zeros(self.compliances.size),
            keys.UNCERTAIN: uncertain,
            keys.PLAUSIBLE_ERRORS: self.plausible_errors[:, uncertain],
            keys.ANCHORS: self.anchors.T,
            keys.ANCHOR_RADIUS: self.anchor_radius,
            keys.ERROR_FLOOR: self.error_floor,
            keys.KERNEL_DEVIATION: self.kernel_spread,
        }

    def phases(self, joints: Array) -> Array:
        """Sine and cosine of each axis in turn: (n, 2 axes)."""
        angles = self.chain.axis_positions(joints) * self.phase_rate
        return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(joints), -1)

    def forward(self, joints: Array, approach: Array, loads: Array | None = None) -> Array:
        return predict(self.packed, joints, approach, loads)

    def sensitivity(self, joints: Array, approach: Array, loads: Array | None = None) -> Array:
        """The measured point's twist per parameter: (n, 6, parameters)."""
        return sensitivity(self.packed, joints, approach, loads)

    def as_seen_with(self, frame_errors: Array | None, marker_errors: Array | None) -> "Hybrid":
        """With the plausible errors of another marker, in another frame. `Setup` has those."""
        errors = self.plausible_errors.copy()
        split = 6 * len(self.frames)
        if frame_errors is not None:
            errors[:, :6] += frame_errors @ adjoint(np.linalg.inv(self.frames[0])).T
        if marker_errors is not None:
            errors[:, split - 6 : split] += marker_errors
        return replace(self, plausible_errors=errors)

    def plausible_twists(self, joints: Array, approach: Array) -> Array:
        """How each of the plausible errors would move the chain's end: (n, 6, draws)."""
        twists = [
            self.sensitivity(joints[block], approach[block]) @ self.plausible_errors.T
            for block in blocks(len(joints), 256)
        ]
        return np.concatenate(twists)

    @cached_property
    def packed(self) -> Packed:
        return Packed(geometry_sections(self.chain, np.eye(4), np.eye(4)) | self.sections())


def _gravity_on(robot: Robot) -> Array:
    """Its direction in the base; or, if the chain first leads upward, in the next joint's frame."""
    tree = robot.tree
    frame = tree.link_in_root(robot.base, {})
    if 0 < robot.upward_axes < len(robot.axes):
        axis = robot.axes[robot.upward_axes]
        frame = tree.link_in_root(axis.parent, {}) @ axis.origin @ z_to(axis.axis)
    return robot.gravity_in_root @ frame[:3, :3]
