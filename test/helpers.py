"""Small robots and checks that several test files use."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from crisp_ik import Robot
from crisp_ik.poses import pose_errors

ROOT = Path(__file__).parents[1]
CASES = ROOT / "test" / "cases"
CRISP_IK = [sys.executable, "-m", "crisp_ik"]
LIMIT = '<limit lower="-2" upper="2" velocity="1" effort="10"/>'


def case_robot(name, **options):
    return Robot.from_urdf(CASES / "arms" / name, "tool", **options)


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
