"""The launch files and the docs' `ros2` commands, wherever launch_ros is installed."""

import os
import re
import runpy
import shutil
import signal
import subprocess
from importlib.util import find_spec

import pytest
from ament_index_python import get_packages_with_prefixes
from helpers import ROOT, worst_miss
from rig import Code, Rig
from trajectory_msgs.msg import JointTrajectory

from crisp_ik import Robot
from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.files import shipped, shipped_model
from crisp_ik.ros.clients.client import STARTUP_TIME

pytest.importorskip("launch_ros", reason="launch_ros is not installed")
if not shutil.which("ros2") or "crisp_ik" not in get_packages_with_prefixes():
    pytest.skip("this needs the ros2 command and a sourced colcon build", allow_module_level=True)


def launch(rig, *words):
    process = rig.start("ros2", "launch", "crisp_ik", *words, in_namespace=False)
    rig.wait(
        lambda: "serving" in process.log.read_text() and rig.action.server_is_ready(), STARTUP_TIME
    )
    return process


def test_panda_sim_answers_the_commands_in_the_docs(tmp_path):
    text = (ROOT / "docs" / "ros-interface.md").read_text()
    commands = re.findall(
        r"^ros2 (?:service call /crisp_ik/solve|action send_goal) (?:.*\\\n)*.*", text, re.MULTILINE
    )
    with Rig(tmp_path, "/") as rig:
        process = launch(rig, "panda_sim.launch.py", "rviz:=false")
        rig.wait(lambda: rig.tips)
        outputs = [
            subprocess.run(command, shell=True, capture_output=True, text=True, timeout=90).stdout
            for command in commands
        ]
        assert "code=1," in outputs[0]
        assert "SUCCEEDED" in outputs[1]
        rig.wait(lambda: worst_miss(rig.tip, (0.45, 0.1, 0.35, 1, 0, 0, 0)) < 1e-4)
        assert rig.stop(process, signal.SIGINT) == 0
        assert "Traceback" not in process.log.read_text()


def test_the_method_argument_chooses_the_model(tmp_path):
    with Rig(tmp_path, "/") as rig:
        assert (
            "crisp Model"
            in launch(rig, "panda_sim.launch.py", "method:=crisp", "rviz:=false").log.read_text()
        )


def test_serve_takes_any_model_and_controller(tmp_path):
    # A name that is not plain YAML, as a colon in a URDF's comment is not.
    model = shutil.copy(shipped_model("hybrid"), tmp_path / "arm: one.npz")
    with Rig(tmp_path, "/") as rig:
        rig.listen(JointTrajectory, "/arm/command")
        launch(
            rig,
            "serve.launch.py",
            f"model:={model}",
            "trajectory_topic:=/arm/command",
            "compute_ik:=/other_ik",
        )
        assert rig.solve(PANDA_WORK_POSE).code == Code.SUCCESS
        rig.wait(lambda: rig.node.count_publishers("/arm/command") == 1)
        assert "/compute_ik" not in dict(rig.node.get_service_names_and_types())


def test_serve_finds_a_controller_by_its_name(tmp_path):
    with Rig(tmp_path, "/") as rig:
        launch(rig, "serve.launch.py", f"model:={shipped_model('urdf')}", "controller:=scaled")
        rig.wait(lambda: rig.node.count_publishers("/scaled/joint_trajectory") == 1)
        if find_spec("control_msgs"):
            status = "/scaled/follow_joint_trajectory/_action/status"
            rig.wait(lambda: rig.node.count_subscribers(status) == 1)


def test_the_description_reaches_robot_state_publisher_as_a_string():
    from launch_ros.utilities import evaluate_parameters, normalize_parameters

    from launch import LaunchContext

    description = runpy.run_path(str(ROOT / "launch" / "panda_sim.launch.py"))["robot_description"]
    urdf = shipped("resource/panda.urdf").read_text().replace("white", "paint: white")
    urdf = urdf.replace("<!--", "<!-- Note: a colon.")
    (parameters,) = evaluate_parameters(
        LaunchContext(), normalize_parameters([description(Robot(urdf))])
    )
    meshes = re.findall(r'filename="file://([^"]+)"', parameters["robot_description"])
    assert "paint: white" in parameters["robot_description"]
    assert len(meshes) == 11
    assert all(map(os.path.isfile, meshes))
