"""Random calibration problems, each with its true robot.

The robots have gravity sag and encoder errors that the model does not share, and some have an error
that none of its terms describes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.arms import random_arm
from benchmarks.elastic_robot import ElasticRobot, by_name
from benchmarks.imperfect_arm import UNDESCRIBED, ImperfectArm
from crisp_ik.arrays import Array
from crisp_ik.poses import rigid, to_matrices, to_poses

KINDS = ("pose", "point", "markers", "distance", "plane", "fixed point")
# It takes the number of rows, the share of the noise to add, and the share of outliers.
Instrument = Callable[[int, float, float], crisp_ik.Measurements]
_FACING = rigid([0, 0, 0.4], Rotation.from_rotvec([np.pi, 0, 0]))  # a board, in a camera


class Problem:
    """An arm, a part of its workspace, and one or two instruments."""

    name = "One chain"
    has_a_change = False

    def __init__(self, seed: int, most_rows: int = 500) -> None:
        self.rng = rng = np.random.default_rng(seed)
        makers = [
            crisp_ik.Robot.panda,
            arms.ur10,
            lambda: random_arm(seed, 6),
            lambda: random_arm(seed, 7),
        ]
        self.robot = makers[rng.integers(len(makers))]()
        self.arm = ImperfectArm(self.robot, [None, None, *UNDESCRIBED][rng.integers(5)], seed)
        self.count = round(np.exp(rng.uniform(np.log(15), np.log(most_rows))))
        self.reach = rng.choice([1.0, 1.0, 0.3, 0.1])  # the share of each joint's range
        self.scatter = rng.choice([0.0, 1e-4, 5e-4])
        self.noise = rng.choice([2e-5, 1e-4, 3e-4])
        self.outliers = rng.choice([0.0, 0.0, 0.05])
        self.kinds = list(rng.choice(KINDS, rng.choice([1, 1, 2])))
        lower, upper = np.clip(self.robot.span, -np.pi, np.pi)
        self._half_range = 0.48 * self.reach * (upper - lower)
        self._middle = rng.uniform(lower + self._half_range, upper - self._half_range)
        self._vary()

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.robot.tree.name}, {self.count} rows of "
            f"{' and '.join(self.kinds)}, reach {self.reach:g}, scatter {self.scatter:g}, "
            f"noise {self.noise:g}, outliers {self.outliers:g}"
        )

    def instruments(self) -> list[Instrument]:
        """One for each set-up. The first is the one that is scored."""
        return [self._instrument(kind) for kind in self.kinds]

    def training_rows(self, instruments: list[Instrument]) -> list[crisp_ik.Measurements]:
        return [measure(self.count, 1.0, self.outliers) for measure in instruments]

    def _vary(self) -> None:
        """What sets a family of problems apart."""

    def _postures(self, count: int) -> Array:
        return self._middle + self._half_range * self.rng.uniform(-1, 1, (count, self.robot.dof))

    def _errors(self, count: int, share: float, outliers: float, *shape: int) -> Array:
        sizes = np.where(self.rng.random(count) < outliers, 0.02, share * self.noise)
        return (self.rng.normal(size=(*shape, count)) * sizes).T

    def _read(self, joints: Array, share: float) -> Array:
        return joints + share * self.rng.normal(0, self.scatter, joints.shape)

    def _anywhere(self) -> Array:
        return rigid(self.rng.normal(0, 2, 3), Rotation.from_quat(self.rng.normal(size=4)))

    def _reaching(self, wanted: Callable[[int], Array], count: int) -> Array:
        """Postures at which the URDF's tip has 4x4 poses that `wanted` draws, where it can."""
        nominal = crisp_ik.Model.nominal(self.robot)
        found = np.empty((0, self.robot.dof))
        while len(found) < count:
            answers = nominal.solve_many(to_poses(wanted(count)), self._middle, max_step=1.5)
            found = np.vstack([found, answers.joints[answers.ok]])
        return found[:count]

    def _instrument(self, kind: str) -> Instrument:
        rng = self.rng
        robot = self.robot
        frame = self._anywhere()
        offsets = np.column_stack([rng.normal(0, 0.05, (3, 3)), np.ones(3)])
        middle = self.arm.forward(self._middle[None])[0, :3]
        anchor = middle + rng.normal(0, 0.7, 3)
        normal = Rotation.from_quat(rng.normal(size=4)).apply([0, 0, 1])

        def measure(count: int, share: float, outliers: float) -> crisp_ik.Measurements:
            joints = self._postures(count)
            errors = partial(self._errors, count, share, outliers)
            read = partial(self._read, share=share)
            tips = to_matrices(self.arm.forward(joints))
            if kind == "distance":
                lengths = np.linalg.norm(tips[:, :3, 3] - anchor, axis=1) + errors()
                return crisp_ik.Distances.of(robot, read(joints), lengths)
            if kind == "plane":
                heights = middle @ normal + errors()
                touching = self._brought_to(joints, normal[None], heights[:, None])
                return crisp_ik.Planes.of(robot, read(touching))
            if kind == "fixed point":
                places = np.arange(count) % 5
                points = self.arm.forward(self._postures(5))[:, :3]
                held = read(self._brought_to(joints, np.eye(3), points[places] + errors(3)))
                return crisp_ik.FixedPoints.of(robot, [held[places == n] for n in range(5)])
            markers = (frame @ tips @ offsets.T)[:, :3].transpose(0, 2, 1) + errors(3, 3)
            if kind == "markers":
                return crisp_ik.Markers.of(robot, read(joints), markers)
            if kind == "point":
                return crisp_ik.Points.of(robot, read(joints), markers[:, 0])
            turned = frame @ tips @ rigid(np.zeros((count, 3)), Rotation.from_rotvec(2 * errors(3)))
            turned[:, :3, 3] = markers[:, 0]
            return crisp_ik.Poses.of(robot, read(joints), to_poses(turned))

        return measure

    def _brought_to(self, joints: Array, directions: Array, wanted: Array) -> Array:
        """Joints near those given, at which the true tip has `wanted` along some directions."""
        for _ in range(60):
            misses = wanted - self.arm.forward(joints)[:, :3] @ directions.T
            jacobians = directions @ self.robot.jacobian(joints)[:, :3]
            steps = (np.linalg.pinv(jacobians) @ misses[..., None])[..., 0]
            joints = joints + steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 0.3, 1)
            if np.abs(misses).max() < 1e-8:
                break
        return joints


class TwoHands(Problem):
    """A tracker follows both hands of a humanoid, whose waist gives way."""

    name = "Trees"

    def _vary(self) -> None:
        self._arms = arms.humanoid()
        self.robot = self._arms[0]
        self.kinds = [self.rng.choice(["pose", "point"])]
        self.count = min(self.count, 200)
        names = dict.fromkeys(name for arm in self._arms for name in arm.joint_names)
        stiffness = {name: self.rng.uniform(2000, 20_000) for name in names}
        seed = int(self.rng.integers(1000))
        self._true = ElasticRobot(self.robot, stiffness, dict.fromkeys(names, 0.8), seed)

    def instruments(self) -> list[Instrument]:
        frame = self._anywhere()
        markers = [rigid(self.rng.normal(0, 0.05, 3)) for _ in self._arms]
        pairs = zip(self._arms, markers, strict=True)
        return [partial(self._measure, arm, frame, marker) for arm, marker in pairs]

    def _measure(
        self, arm: crisp_ik.Robot, frame: Array, marker: Array, count: int, *shares: float
    ) -> crisp_ik.Measurements:
        joints = {}
        for each in self._arms:
            joints |= by_name(each, self.reach * each.random_joints(count, self.rng))
        shift, turn = (self._errors(count, *shares, 3) for _ in range(2))
        true = frame @ self._true.poses(joints)[arm.tip] @ marker
        poses = to_poses(true @ rigid(shift, Rotation.from_rotvec(2 * turn)))
        read = {name: self._read(values, shares[0]) for name, values in joints.items()}
        own = np.column_stack([read.pop(name) for name in arm.joint_names])
        kind = crisp_ik.Poses if self.kinds == ["pose"] else crisp_ik.Points
        return kind.of(arm, own, poses, frame="tracker").given(joints=read)


class Cameras(Problem):
    """One to three, each on the wrist or fixed. Their depth and tilt are poor, as a detector's."""

    name = "Several cameras"
    _cone = 0.6  # rad by which a view may lean

    def _vary(self) -> None:
        self.kinds = list(self.rng.choice(["wrist", "fixed"], self.rng.integers(1, 4)))
        self.count = min(self.count, 150)
        self._middle = (self._middle + self.robot.middle) / 2

    def instruments(self) -> list[Instrument]:
        return [self._camera(kind == "wrist") for kind in self.kinds]

    def _camera(self, is_on_the_wrist: bool) -> Instrument:
        rng = self.rng
        mount = rigid(rng.normal(0, 0.04, 3), Rotation.from_rotvec(rng.normal(0, 0.2, 3)))
        opposite = self.robot.chain.forward(self._middle[None])[0] @ mount @ _FACING

        def tips(count: int) -> Array:
            leans = Rotation.from_rotvec(self._cone * rng.uniform(-1, 1, (count, 3)))
            shifts = rigid(rng.uniform(-0.08, 0.08, (count, 3)))
            leaning = rigid(np.zeros((count, 3)), leans)
            if is_on_the_wrist:
                return opposite @ leaning @ np.linalg.inv(mount @ shifts @ _FACING)
            return opposite @ _FACING @ shifts @ leaning @ np.linalg.inv(mount)

        def measure(count: int, share: float, outliers: float) -> crisp_ik.Measurements:
            joints = self._reaching(tips, count)
            seen = np.linalg.inv(to_matrices(self.arm.forward(joints)) @ mount) @ opposite
            seen = seen if is_on_the_wrist else np.linalg.inv(seen)
            shift, turn = (self._errors(count, share, outliers, 3) for _ in range(2))
            seen = seen @ rigid(np.zeros((count, 3)), Rotation.from_rotvec(turn * [8, 8, 2]))
            seen[:, :3, 3] += shift * [1, 1, 3]
            return crisp_ik.Poses.of(self.robot, self._read(joints, share), to_poses(seen))

        return measure


class NarrowViews(Cameras):
    name = "Narrow views"
    _cone = 0.08


class LevelTool(Problem):
    name = "A tool that never turns"

    def _vary(self) -> None:
        self.kinds = [self.rng.choice(KINDS[:3])]
        self._middle = (self._middle + self.robot.middle) / 2

    def _postures(self, count: int) -> Array:
        middle = self.robot.chain.forward(self._middle[None])[0]
        return self._reaching(lambda n: rigid(self.rng.uniform(-0.2, 0.2, (n, 3))) @ middle, count)


class ContinuousLog(Problem):
    """Forty rows on the way from each stop to the next. Fresh rows are off that way."""

    name = "Continuous logs"

    def _vary(self) -> None:
        self.kinds = [self.rng.choice(KINDS[:4])]
        self.count = 40 * min(max(self.count // 8, 8), 30)
        self._is_logging = True

    def training_rows(self, instruments: list[Instrument]) -> list[crisp_ik.Measurements]:
        data = super().training_rows(instruments)
        self._is_logging = False
        return data

    def _postures(self, count: int) -> Array:
        if not self._is_logging:
            return super()._postures(count)
        stops = super()._postures(count // 40 + 1)
        ways = np.linspace(stops[:-1], stops[1:], 40, endpoint=False, axis=1)
        return ways.reshape(count, -1)


class Bumped(Problem):
    """The instrument was 3 to 10 mm elsewhere for a part of the rows."""

    name = "A change in mid-run"
    has_a_change = True

    def _vary(self) -> None:
        self.kinds = [self.rng.choice(KINDS[:2])]
        self.count = max(self.count, 40)

    def training_rows(self, instruments: list[Instrument]) -> list[crisp_ik.Measurements]:
        (rows,) = super().training_rows(instruments)
        direction = Rotation.from_quat(self.rng.normal(size=4)).apply([0, 0, 1])
        before = round(len(rows) * self.rng.uniform(0.25, 0.75))
        rows.poses[:before, :3] += self.rng.uniform(3e-3, 1e-2) * direction
        return [rows]


FAMILIES = (Problem, TwoHands, Cameras, NarrowViews, LevelTool, ContinuousLog, Bumped)
