"""The pip build: the Python package, plus the interfaces that CMakeLists.txt generates."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

SOURCE = Path(__file__).resolve().parent


def ros_prefix() -> Path | None:
    """Where pip put the ROS build tools, if this platform has them and a compiler."""
    tools = importlib.util.find_spec("rosidl_generator_py")
    if tools is None or tools.origin is None or not shutil.which(os.environ.get("CXX", "c++")):
        return None
    return Path(tools.origin).parents[4]


class BuildWithInterfaces(build_py):
    def run(self) -> None:
        super().run()
        package = Path(self.build_lib) / "crisp_ik"
        for folder in ("models", "resource"):
            shutil.copytree(SOURCE / folder, package / "share" / folder, dirs_exist_ok=True)
        if (prefix := ros_prefix()) is None:
            self.warn("no ROS build tools or no compiler here: building without the ROS interfaces")
            return
        with tempfile.TemporaryDirectory() as scratch:
            installed = self.run_cmake(prefix, Path(scratch))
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
        return ros_prefix() is not None


setup(cmdclass={"build_py": BuildWithInterfaces}, distclass=PlatformDistribution)
