"""The pip build, which is Python alone. The `ros` extra adds what interfaces/ builds."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

SOURCE = Path(__file__).resolve().parent
# They are here because one of them names a folder, which pyproject.toml cannot do.
EXTRAS = {
    "collision": [
        "pycollada>=0.6",
        "python-fcl>=0.7",
        "trimesh>=3.9",
        "trimesh<5; python_version < '3.11'",  # Later ones fail on Ubuntu 22.04's NumPy.
    ],
    "vision": ["opencv-python-headless>=4.7"],  # Ubuntu's own 4.5 and 4.6 work too.
    "sim": ["crisp_ik[collision]", "pybullet>=3.2"],
    "ros": [
        "crisp_ik[sim]",
        f"crisp_ik_interfaces @ {(SOURCE / 'interfaces').as_uri()}",
        "ros-diagnostic-msgs",
        "ros-geometry-msgs",
        "ros-nav-msgs",
        "ros-rclpy[fastrtps]~=9.1",
        "ros-sensor-msgs",
        "ros-trajectory-msgs",
        "ros-visualization-msgs",
    ],
    "test": [
        "hypothesis",
        "mypy~=2.5.0",
        "pytest",
        "pytest-xdist>=3.8",
        "ruff~=0.17.8",
        "scikit-learn",
        "types-PyYAML",
    ],
    "docs": ["mkdocs~=1.6", "mkdocs-material~=9.5", "mkdocstrings-python~=2.0"],
    "bench": [
        "daqp",
        "eaik",
        "geofikpy",
        "mink",
        "optik-py",
        "pin",
        "pin-pink",
        "pybullet>=3.2",
        "pytracik",
        "roboticstoolbox-python>=1.5",
        "scikit-learn",
    ],
}


class BuildWithShared(build_py):
    def run(self) -> None:
        super().run()
        shared = Path(self.build_lib) / "crisp_ik" / "share"
        for folder in ("models", "resource"):
            shutil.copytree(SOURCE / folder, shared / folder, dirs_exist_ok=True)


setup(cmdclass={"build_py": BuildWithShared}, extras_require=EXTRAS)
