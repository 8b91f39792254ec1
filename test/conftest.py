import os
import random
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

# Before anything starts ROS: traffic stays on this machine, on a domain of this run's own.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(
    random.SystemRandom().randrange(
        1 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 4, 101, 4
    )
)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # As strict about message fields as Humble always is.
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
# Last, so that benchmarks/ is found here and crisp_ik where it is installed.
sys.path.append(str(Path(__file__).parents[1]))

import crisp_ik
from benchmarks import real_sets
from benchmarks.imperfect_arm import ImperfectArm
from crisp_ik.files import shipped_model

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def panda():
    return crisp_ik.Robot.panda()


@pytest.fixture(scope="session")
def nominal(panda):
    return crisp_ik.Model.nominal(panda)


@pytest.fixture(scope="session")
def shipped_crisp():
    return crisp_ik.load(shipped_model("crisp"))


@pytest.fixture(scope="session")
def imperfect(panda):
    return ImperfectArm(panda, "drag")


@pytest.fixture(scope="session")
def hybrid(panda, imperfect):
    """A model in which every kind of term is active."""
    joints = panda.random_joints(400)
    return crisp_ik.train(panda, joints, imperfect.measure(joints, np.random.default_rng(0)))


@pytest.fixture(scope="session")
def real_data():
    return real_sets.data_folder() or pytest.skip(real_sets.NO_DATA)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs crisp-ik in a scratch folder, and returns what it printed."""
    from crisp_ik.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        returned, output = main([str(word) for word in words]), capfd.readouterr()
        assert returned == code, output.err
        return output.out if code == 0 else output.err

    return run
