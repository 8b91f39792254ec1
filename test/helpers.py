"""Small robots and checks that several test files use."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from crisp_ik import Robot
from crisp_ik.poses import pose_errors

ROOT = Path(__file__).parents[1]
CRISP_IK = [sys.executable, "-m", "crisp_ik"]
LIMIT = '<limit lower="-2" upper="2" velocity="1" effort="10"/>'


def chain_urdf(*joints):
    """From (type, inner XML) pairs: joints j1, j2, ... between links l0, l1, ..."""
    links = "".join(f'<link name="l{i}"/>' for i in range(len(joints) + 1))
    parts = "".join(
        f'<joint name="j{i + 1}" type="{kind}"><parent link="l{i}"/><child link="l{i + 1}"/>'
        f"{inner}</joint>"
        for i, (kind, inner) in enumerate(joints)
    )
    return f'<robot name="test">{links}{parts}</robot>'


def chain_robot(*joints):
    return Robot(chain_urdf(*joints), f"l{len(joints)}")


def random_robot(seed, dof):
    """Oblique axes and origins; revolute, continuous, prismatic and fixed joints."""
    rng, joints = np.random.default_rng(seed), []

    def three(scale):
        return " ".join(map(str, rng.uniform(-scale, scale, 3)))

    for kind in [*rng.choice(["revolute", "revolute", "continuous", "prismatic"], dof), "fixed"]:
        lower, travel = rng.uniform((-3, 1), (0, 8)) * (0.1 if kind == "prismatic" else 1)
        origin = f'<origin xyz="{three(0.3)}" rpy="{three(3)}"/><axis xyz="{three(2)}"/>'
        joints.append((kind, f'{origin}<limit lower="{lower}" upper="{lower + travel}"/>'))
    return chain_robot(*joints)


def worst_miss(actual, wanted):
    """The largest distance or angle between poses."""
    return np.nanmax(pose_errors(np.asarray(actual), np.asarray(wanted)))


def mean_miss(actual, wanted):
    return pose_errors(actual, wanted)[0].mean()


def run_python(code, folder, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=folder, capture_output=True, text=True, timeout=300, **options
    )


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
