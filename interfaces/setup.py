"""crisp_ik.msg, .srv and .action for pip, as the CMakeLists.txt above this folder makes them."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_ext import build_ext

SOURCE = Path(__file__).resolve().parents[1]


def ros_prefix() -> Path:
    """Where pip put the ROS build tools."""
    tools = importlib.util.find_spec("rosidl_generator_py")
    if tools is None or tools.origin is None or not shutil.which(os.environ.get("CXX", "c++")):
        sys.exit("crisp_ik's ROS interfaces need a C++ compiler; install one, or leave out [ros]")
    return Path(tools.origin).parents[4]


class BuildInterfaces(build_ext):
    def run(self) -> None:
        package = Path(self.build_lib) / "crisp_ik"
        with tempfile.TemporaryDirectory() as scratch:
            installed = self.run_cmake(ros_prefix(), Path(scratch))
            generated = next(installed.glob("**/crisp_ik/srv/__init__.py")).parents[1]
            wanted = shutil.ignore_patterns("__pycache__", "*.c")
            for folder in ("action", "msg", "srv"):
                shutil.copytree(
                    generated / folder, package / folder, ignore=wanted, dirs_exist_ok=True
                )
            for extension in generated.glob("*.so"):
                shutil.copy(extension, package)
            # ROS opens these by bare name, and the ROS wheels put ros_*.libs on the library path.
            libraries = package.with_name("ros_crisp_ik.libs")
            libraries.mkdir(exist_ok=True)
            for library in installed.glob("lib/*.so"):
                shutil.copy(library, libraries)

    def run_cmake(self, prefix: Path, scratch: Path) -> Path:
        environment = os.environ | {
            "AMENT_PREFIX_PATH": str(prefix),
            "CMAKE_PREFIX_PATH": str(prefix),
        }
        configure = [
            *("cmake", "-S", SOURCE, "-B", scratch / "build", "-G", "Ninja", "-Wno-dev"),
            "-DBUILD_TESTING=OFF",
            "-DCMAKE_BUILD_TYPE=Release",
            f"-DCMAKE_INSTALL_PREFIX={scratch / 'install'}",
            f"-DPython3_EXECUTABLE={sys.executable}",
        ]
        for command in (configure, ["cmake", "--build", scratch / "build", "--target", "install"]):
            subprocess.run(command, env=environment, check=True)
        return scratch / "install"


class PlatformDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


setup(packages=[], cmdclass={"build_ext": BuildInterfaces}, distclass=PlatformDistribution)
