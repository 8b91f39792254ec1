"""Oversized input is refused quickly, in a process with a cap on memory and time."""

import os
import resource
import subprocess

import pytest
from helpers import CRISP_IK, LIMIT

from benchmarks.arms import chain_robot
from crisp_ik import LimitError, limits

XACRO = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="r">{}</robot>'
ENTITIES = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))


def capped(folder, *words):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3_000_000_000,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(
        [*CRISP_IK, *words],
        cwd=folder,
        env=environment,
        preexec_fn=cap,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1
    assert "Traceback" not in run.stderr
    return run.stderr


@pytest.mark.usefixtures("nominal")  # Compiled beforehand, outside the cap.
@pytest.mark.parametrize(
    ("urdf", "complaint"),
    [
        (
            lambda: f'<!DOCTYPE r [<!ENTITY e0 "ha">{ENTITIES}]><robot name="&e9;"/>',
            "entities are not supported",
        ),
        (lambda: "<robot>" + "<a>" * 1_000_000, "nesting depth"),
        (lambda: "<robot>" + " " * limits.MAX_URDF_BYTES, "over the limit of 10,000,000"),
        (
            lambda: XACRO.format('<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>'),
            "recursion",
        ),
        (lambda: XACRO.format("<link name=\"${'a' * 10**10}\"/>"), "xacro cannot expand"),
    ],
    ids=["entities", "nesting", "size", "macro recursion", "macro memory"],
)
def test_urdfs(tmp_path, urdf, complaint):
    (tmp_path / "arm.urdf").write_text(urdf())
    assert complaint in capped(
        tmp_path, "sample", "--urdf", "arm.urdf", "--tip", "l1", "-o", "out.csv"
    )


@pytest.mark.usefixtures("nominal")
def test_tables(tmp_path):
    (tmp_path / "rows.csv").write_text("x,y,z\n" + "1,2,3\n" * (limits.MAX_TABLE_ROWS + 1))
    assert "2,000,001 is over the limit" in capped(tmp_path, "train", "rows.csv", "-o", "a.npz")
    with open(tmp_path / "huge.csv", "wb") as sparse:
        sparse.truncate(50 * limits.MAX_TABLE_BYTES)
    assert "bytes in huge.csv" in capped(tmp_path, "train", "huge.csv", "-o", "a.npz")
    (tmp_path / "line.csv").write_text("1," * 20_000_000)
    assert "characters in line 1" in capped(tmp_path, "train", "line.csv", "-o", "a.npz")


def test_joints_and_path_length(nominal):
    assert chain_robot(*[("revolute", LIMIT)] * limits.MAX_JOINTS).dof == limits.MAX_JOINTS
    with pytest.raises(LimitError, match="moving joints"):
        chain_robot(*[("revolute", LIMIT)] * (limits.MAX_JOINTS + 1))
    with pytest.raises(LimitError, match="in metres"):
        nominal.plan([(0.4, 0, 0.4), (4e5, 0, 0)])
