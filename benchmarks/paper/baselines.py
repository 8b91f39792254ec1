"""The paper's two other data-driven methods for the planar arm, from scikit-learn."""

import warnings

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import OneClassSVM

from crisp_ik import Robot
from crisp_ik.arrays import Array


def _inputs(poses: Array) -> Array:
    heading = 2 * np.arctan2(poses[:, 5], poses[:, 6])
    return np.column_stack([poses[:, :2], np.cos(heading), np.sin(heading)])


class NeuralNetwork:
    """Regresses joints on poses, and clips them to the limits."""

    def __init__(self, robot: Robot, joints: Array, poses: Array, epochs: int) -> None:
        network = MLPRegressor(
            hidden_layer_sizes=(64, 64, 128, 64, 64),
            activation="tanh",
            early_stopping=True,
            max_iter=epochs,
            random_state=0,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            self._robot = robot
            self._network = make_pipeline(StandardScaler(), network).fit(_inputs(poses), joints)

    def solve_path(self, poses: Array, _seed: Array) -> Array:
        return np.clip(self._network.predict(_inputs(poses)), self._robot.lower, self._robot.upper)


class StructuredSvm:
    """Learns the support of (pose, joints) pairs, then climbs it over the joints."""

    def __init__(self, robot: Robot, joints: Array, poses: Array, gamma: float) -> None:
        svm = OneClassSVM(gamma=gamma, nu=0.3).fit(np.hstack([_inputs(poses), joints]))
        self._robot = robot
        self._gamma = gamma
        self._weights = svm.dual_coef_[0]
        self._poses, self._joints = np.split(svm.support_vectors_, [4], axis=1)

    def solve(self, pose: Array, seed: Array) -> Array:
        pose_gaps = np.sum((self._poses - _inputs(pose[None])) ** 2, axis=1)

        def cost(joints: Array) -> tuple[float, Array]:
            gaps = joints - self._joints
            terms = (
                self._weights * np.exp(-self._gamma * (pose_gaps + np.sum(gaps**2, axis=1)))
                + 1e-300
            )
            return -np.log(terms.sum()), 2 * self._gamma * terms @ gaps / terms.sum()

        return minimize(cost, seed, jac=True, bounds=np.column_stack(self._robot.span)).x
