"""Tables that share a frame or a marker by name, when that has moved."""

import numpy as np
import pytest

import crisp_ik
from benchmarks.imperfect_arm import ImperfectArm
from crisp_ik.poses import rigid, to_matrices

PANDA = crisp_ik.Robot.panda()
ARM = ImperfectArm(PANDA)
ROWS = 40
# Shifts of the tracker and of the ball, in metres.
AS_BUILT = (0.0, 0.0)
TRACKER_MOVED = (0.004, 0.0)
BALL_MOVED = (0.0, 0.003)
BOTH_MOVED = (0.004, 0.003)


def true_points(joints, state):
    tracker_shift, ball_shift = state
    tips = to_matrices(ARM.forward(joints))
    return (rigid([1 + tracker_shift, 2, 0]) @ tips @ [0.02, ball_shift, 0.1, 1])[:, :3]


def table(seed, *states):
    """With `ROWS` rows in each state, one after another."""
    rng = np.random.default_rng(seed)
    joints = PANDA.random_joints(ROWS * len(states), rng)
    parts = zip(np.split(joints, len(states)), states, strict=True)
    points = rng.normal(np.vstack([true_points(*part) for part in parts]), 5e-5)
    return crisp_ik.Points.of(PANDA, joints, points, frame="tracker", marker="ball")


@pytest.mark.parametrize(
    ("tables", "findings", "now"),
    [
        ([[AS_BUILT], [AS_BUILT]], [], AS_BUILT),
        ([[AS_BUILT], [BALL_MOVED]], ["ball has moved"], BALL_MOVED),
        ([[AS_BUILT], [BOTH_MOVED]], ["tracker has moved", "ball has moved"], BOTH_MOVED),
        ([[AS_BUILT], [AS_BUILT], [TRACKER_MOVED]], ["between set-ups 2 and 3"], TRACKER_MOVED),
        ([[AS_BUILT], [AS_BUILT, TRACKER_MOVED]], ["after data row 40"], TRACKER_MOVED),
        ([[AS_BUILT, TRACKER_MOVED], [TRACKER_MOVED]], ["after data row 40"], TRACKER_MOVED),
    ],
    ids=["nothing", "marker", "both", "third table", "in the second", "in the first"],
)
def test_a_move_is_told_once_and_the_model_speaks_of_the_latest_places(tables, findings, now):
    data = [table(seed, *states) for seed, states in enumerate(tables)]
    model = crisp_ik.train_setups(PANDA, data, terms="physical")
    assert len(model.summary.warnings) == len(findings)
    for warning, finding in zip(model.summary.warnings, findings, strict=True):
        assert finding in warning
    assert (model.frame, model.link) == ("tracker", "ball")
    joints = PANDA.random_joints(100, 9)
    misses = np.linalg.norm(model.forward(joints)[:, :3] - true_points(joints, now), axis=1)
    assert misses.mean() < 2e-4
