"""Each kind of measurement, from its table to the true arm's error."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import real_sets
from crisp_ik.data.table import write_table
from crisp_ik.poses import rigid

INSTRUMENT = rigid([2.0, 1.0, 0.5], Rotation.from_euler("z", 2.0))


@pytest.fixture(scope="module")
def true_arm(panda):
    return panda.biased(np.radians(0.3))


def shape_error(arm, true_arm):
    """The mean error of distances between tip positions, which no choice of frame changes."""
    joints = true_arm.random_joints(100, 9)
    return np.abs(pdist(arm.forward(joints)[:, :3]) - pdist(true_arm.forward(joints)[:, :3])).mean()


def markers(panda, true_arm):
    joints = crisp_ik.suggest(panda, 30, kind="markers")
    poses = INSTRUMENT @ true_arm.chain.forward(joints)
    values = np.hstack(
        [(poses @ [*offset, 1])[:, :3] for offset in np.vstack([np.zeros(3), 0.06 * np.eye(3)[:2]])]
    )
    values[::7, 3:6] = np.nan
    return [f"{axis}{number}" for number in (1, 2, 3) for axis in "xyz"], joints, values


def distances(panda, true_arm):
    joints = crisp_ik.suggest(panda, 80, kind="distance", at=[0.8, 0.3, 0.1])
    lengths = np.linalg.norm(true_arm.forward(joints)[:, :3] - [0.8, 0.3, 0.1], axis=1)
    return ["distance"], joints, lengths[:, None] - 0.2


def planes(panda, true_arm):
    wanted = [crisp_ik.suggest(panda, 45, kind="plane", at=[0.4, 0, z]) for z in (0.1, 0.5)]
    joints = np.vstack(wanted)
    touched = crisp_ik.Model.nominal(true_arm).solve_many(panda.forward(joints)[:, :3], joints)
    return ["plane"], touched.joints[touched.ok], np.repeat([[1.0], [2.0]], 45, axis=0)[touched.ok]


@pytest.mark.parametrize(("rows", "gain"), [(markers, 20), (distances, 10), (planes, 1.5)])
def test_a_kind_trains_from_its_columns(cli, panda, true_arm, rows, gain):
    columns, joints, values = rows(panda, true_arm)
    write_table("rows.csv", [*panda.joint_names, *columns], np.hstack([joints, values]))
    assert "Note:" in cli("train", "rows.csv", "-o", "arm.npz", "--quiet")
    assert gain * shape_error(crisp_ik.load("arm.npz"), true_arm) < shape_error(panda, true_arm)
    assert "model" in cli("evaluate", "arm.npz", "rows.csv")


@pytest.mark.parametrize("folder", ["front", "left", "right-high"])
def test_one_sided_data_does_not_make_the_arm_worse(real_data, folder):
    data = real_sets.gen3_lite_sets(real_data)[folder]
    model = data.train()
    figures = data.evaluate(model).figures()
    assert figures["model_mean_mm"] < 1.05 * figures["urdf_mean_mm"]
    assert model.summary.notes[0].startswith("no gain is shown")
