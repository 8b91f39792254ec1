"""The package's shape: what imports what, and what works without which."""

import ast
import graphlib
import os
import re
from pathlib import Path

import pytest
from helpers import ROOT, run_python

import crisp_ik
from crisp_ik.measurements.kinds import KINDS

# Each part may import only from the layers after its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"ros"},
    {"calibration"},
    {"plots", "export", "drivers"},
    {"trainer"},
    {"data", "vision", "sim", "differential"},
    {"model"},
    {"learning"},
    {"motion"},
    {"solving", "measurements", "collision"},
    {"description"},
    {"engine"},
    {"poses"},
    {"arrays", "files", "interrupts", "limits"},
    {"errors"},
]
ROS_MODULES = re.compile(r"rclpy|\w+_msgs|\w+_interfaces|tf2_ros|crisp_ik\.(msg|srv|action)")


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    depth = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    for path in (ROOT / "crisp_ik").rglob("*.py"):
        part = path.relative_to(ROOT / "crisp_ik").parts[0].removesuffix(".py")
        for name in imports_of(path) if part != "__init__" else ():
            assert part == "ros" or not ROS_MODULES.match(name), (path, name)
            assert part == "sim" or not name.startswith("pybullet"), (path, name)
            assert part == "engine" or not name.startswith(("numba", "llvmlite")), (path, name)
            assert path.name == "linking.py" or not name.startswith("numba.core"), (path, name)
            other = name.split(".")[1] if name.startswith("crisp_ik.") else None
            assert other == part or depth.get(other, len(LAYERS)) > depth[part], (path, name)


def test_help_loads_neither_numba_nor_ros(tmp_path):
    code = "import sys, crisp_ik.cli.main as m; m.make_parser().format_help(); print(*sys.modules)"
    loaded = set(run_python(code, tmp_path).stdout.split())
    assert "crisp_ik.cli.train" in loaded
    assert not loaded & {"numba", "numpy", "rclpy", "pybullet"}


def test_without_ros_the_trainer_works_and_ros_commands_say_what_to_install(tmp_path):
    code = """
import sys
sys.modules.update(rclpy=None, pybullet=None)  # Importing either now fails.
from crisp_ik.cli.main import main
lines = "sample -n 20 -o a.csv", "train a.csv -o a.npz", "demo", "sim", "serve a", "follow circle"
print([main(line.split()) for line in lines])
"""
    run = run_python(code, tmp_path)
    assert run.stdout.endswith("[0, 0, 1, 1, 1, 1]\n")
    assert run.stderr.count('pip install ".[ros]"') == 4


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    # Permissions do not stop root, so every attempt to create a file is made to fail instead.
    code = """
import errno, tempfile
def refuse(*_, **__): raise OSError(errno.EROFS, "Read-only file system")
tempfile.TemporaryFile = refuse
import crisp_ik
print(crisp_ik.Robot.panda().forward([0] * 7)[2].round(3))
"""
    run = run_python(code, tmp_path, env=os.environ | {"HOME": "/dev/null/home"})
    assert run.stdout == "0.821\n", run.stderr


def test_the_version_is_the_same_for_pip_and_ros():
    assert f"<version>{crisp_ik.__version__}</version>" in Path(ROOT, "package.xml").read_text()


@pytest.mark.parametrize("name", crisp_ik.__all__)
def test_public_names_exist_and_are_documented(name):
    assert getattr(crisp_ik, name).__doc__


def test_the_trainer_has_no_circle_of_imports():
    imports = {
        path.stem: re.findall(r"from crisp_ik\.trainer(?:\.| import )(\w+)", path.read_text())
        for path in (ROOT / "crisp_ik" / "trainer").glob("*.py")
    }
    assert "procedure" in graphlib.TopologicalSorter(imports).static_order()


def test_each_class_name_means_one_thing():
    sources = (path.read_text() for path in (ROOT / "crisp_ik").rglob("*.py"))
    names = [name for text in sources for name in re.findall(r"^class ([A-Z]\w+)", text, re.M)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_only_the_kinds_ask_for_a_rows_type():
    names = "|".join(kind.__name__ for kind in KINDS)
    question = re.compile(
        rf"(isinstance\(|issubclass\(| is | is not )[^\n\"#]*\b({names})\b(?![.(])"
    )
    package = ROOT / "crisp_ik"
    callers = set(package.rglob("*.py")) - set((package / "measurements").glob("*.py"))
    assert {path.name for path in callers if question.search(path.read_text())} == set()
    assert question.search((package / "measurements" / "corners.py").read_text())
