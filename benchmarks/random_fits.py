"""Training on random problems, scored on the true arm: part of `make accuracy`.

The arms have gravity sag and encoder errors that the model does not share, and some have an error
that none of its terms describes.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import arms
from benchmarks.arms import random_arm
from benchmarks.imperfect_arm import UNDESCRIBED, ImperfectArm
from benchmarks.output import print_table
from crisp_ik.arrays import Array, rms
from crisp_ik.poses import rigid, to_matrices, to_poses
from crisp_ik.trainer.scoring import score

KINDS = ("pose", "point", "markers", "distance", "plane", "fixed point")
_FRESH_ROWS = 200


class Outcome(NamedTuple):
    """Of the first set-up's fresh rows."""

    words: str
    against_urdf: float = np.nan  # the model's mean miss over the URDF's, on exact rows
    covered: float = np.nan  # the share of noisy rows within twice their expected error
    expected_over_error: float = np.nan


class Problem:
    """An arm, a part of its workspace, and one or two instruments."""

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

    def __str__(self) -> str:
        return (
            f"{self.robot.tree.name}, {self.count} rows of {' and '.join(self.kinds)}, reach "
            f"{self.reach:g}, scatter {self.scatter:g}, "
            f"noise {self.noise:g}, outliers {self.outliers:g}"
        )

    def outcome(self) -> Outcome:
        instruments = [self._instrument(kind) for kind in self.kinds]
        data = [measure(self.count, 1.0, self.outliers) for measure in instruments]
        try:
            model = crisp_ik.train_setups(self.robot, data)
        except crisp_ik.DataError as error:
            return Outcome(f"refused: {error}")
        exact, noisy = (
            score(model, instruments[0](_FRESH_ROWS, share, 0.0)) for share in (0.0, 1.0)
        )
        return Outcome(
            "",
            exact.model_distance.mean() / exact.urdf_distance.mean(),
            np.mean(noisy.model_distance <= 2 * noisy.expected),
            rms(noisy.expected) / rms(noisy.model_distance),
        )

    def _postures(self, count: int) -> Array:
        return self._middle + self._half_range * self.rng.uniform(-1, 1, (count, self.robot.dof))

    def _instrument(self, kind: str) -> Callable[[int, float, float], crisp_ik.Measurements]:
        """It takes the number of rows, the share of the noise to add, and that of outliers."""
        rng = self.rng
        robot = self.robot
        frame = rigid(rng.normal(0, 2, 3), Rotation.from_quat(rng.normal(size=4)))
        offsets = np.column_stack([rng.normal(0, 0.05, (3, 3)), np.ones(3)])
        middle = self.arm.forward(self._middle[None])[0, :3]
        anchor = middle + rng.normal(0, 0.7, 3)
        normal = Rotation.from_quat(rng.normal(size=4)).apply([0, 0, 1])

        def measure(count: int, share: float, outliers: float) -> crisp_ik.Measurements:
            joints = self._postures(count)

            def errors(*shape: int) -> Array:
                sizes = np.where(rng.random(count) < outliers, 0.02, share * self.noise)
                return (rng.normal(size=(*shape, count)) * sizes).T

            def read(actual: Array) -> Array:
                return actual + share * rng.normal(0, self.scatter, actual.shape)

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the seed of the first problem")
    arguments = parser.parse_args()
    outcomes = []
    for seed in range(arguments.first, arguments.first + arguments.problems):
        problem = Problem(seed)
        outcome = problem.outcome()
        outcomes.append(outcome)
        if outcome.words or outcome.against_urdf > 1.2 or outcome.covered < 0.85:
            print(
                f"seed {seed} ({problem}): {outcome.words or np.round(outcome[1:], 2)}", flush=True
            )
    against_urdf, covered, expected = np.array([each[1:] for each in outcomes if not each.words]).T
    rows = [
        ["Problems", len(outcomes)],
        ["Refused", len(outcomes) - len(covered)],
        ["Median miss, over the URDF's", np.median(against_urdf)],
        ["Worst miss, over the URDF's", against_urdf.max()],
        ["With 85% of fresh rows within twice expected", f"{np.mean(covered >= 0.85):.1%}"],
        ["Median of the expected error over the error", np.median(expected)],
    ]
    print_table("Random problems, simulated", ["What", "Value"], rows)


if __name__ == "__main__":
    main()
