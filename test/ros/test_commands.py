"""The commands that start or need nodes, run as a user runs them."""

import json
import os
import re
import signal
import subprocess

import matplotlib.image
import numpy as np
import psutil
import pytest
from helpers import CRISP_IK, ROOT, run_python, worst_miss
from rig import Code, Rig

from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.data.table import read_table, write_table
from crisp_ik.files import shipped_model


def test_the_demo_with_a_home_folder_that_cannot_be_written(tmp_path):
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    environment = os.environ | {"HOME": "/dev/null/home", "XDG_CACHE_HOME": cache}
    run = subprocess.run(
        [*CRISP_IK, "demo", "--json"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    figures = json.loads(run.stdout)
    assert figures["urdf_rms_mm"] > 20
    assert figures["crisp_rms_mm"] < 5
    assert figures["model_rms_mm"] == figures["hybrid_rms_mm"] < 0.2
    assert matplotlib.image.imread(tmp_path / "demo.png").std() > 0.05


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)]
)
def test_sim_serves_the_documented_names_and_leaves_no_process(tmp_path, number, code):
    with Rig(tmp_path, "/") as rig:
        process = rig.start(*CRISP_IK, "sim", in_namespace=False)
        rig.wait(
            lambda: (
                "serving" in process.log.read_text() and rig.tips and rig.action.server_is_ready()
            )
        )
        assert rig.solve(PANDA_WORK_POSE).code == Code.SUCCESS
        rig.wait(lambda: rig.node.count_subscribers("/panda_arm_controller/joint_trajectory") == 1)
        assert rig.stop(process, number) == code
        assert "Traceback" not in process.log.read_text()


def test_the_client_in_the_docs(tmp_path):
    with Rig(tmp_path, "/") as rig:
        rig.start_solver()
        example = (ROOT / "examples" / "08_ros_client.py").read_text()
        assert run_python(example, tmp_path).stdout.startswith("the target is solved")


def test_an_interrupted_start_is_clean(rig):
    for command, code in (("demo", 130), ("sim", 0)):
        process = rig.start(*CRISP_IK, command, in_namespace=False)
        rig.wait(lambda p=process: len(psutil.Process(p.pid).children()) == 2)
        rig.pause(0.1)
        assert rig.stop(process, signal.SIGINT) == code
        assert "Traceback" not in process.log.read_text()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("sim", "--model", "absent.npz"), "cannot open the model file absent.npz"),
        (("serve", __file__), "is not a crisp_ik model"),
        (
            ("serve", shipped_model("urdf"), "--ros-args", "-p", "velocity_scale:=2.0"),
            "velocity_scale must be from",
        ),
        (("serve", shipped_model("urdf"), "--ros-args", "-p", "timeout:=soon"), "timeout"),
        (("relay", shipped_model("hybrid"), "--ros-args", "-p", "thread_priority:=100"), "0 to 99"),
    ],
)
def test_a_node_that_cannot_start_says_why(rig, words, complaint):
    process = rig.start(*CRISP_IK, *words)
    rig.wait(lambda: process.poll() is not None)
    assert process.returncode == 1
    assert complaint in process.log.read_text()
    assert "Traceback" not in process.log.read_text()


def test_suggest_record_train_serve(rig, cli, panda):
    (rig.folder / "biased.urdf").write_text(panda.biased(0.03, 0.002).urdf)
    arm = ("--urdf", "biased.urdf", "--tip", panda.tip)
    cli("suggest", "-n", 8, "-o", "wanted.csv", *arm)
    rig.start_simulator()
    quick = ("--velocity-scale", 1, "--acceleration", 8, "--settle", 0.15, "--ignore-collisions")
    record = (
        *CRISP_IK,
        "record",
        "wanted.csv",
        "-o",
        "data.csv",
        "--pose-topic",
        "panda_sim/tip_pose",
        *arm,
        *quick,
    )

    process = rig.start(*record)
    rig.wait(lambda: "2 of 8: recorded" in process.log.read_text())
    rig.pause(0.5)
    assert rig.stop(process, signal.SIGINT) == 130
    kept = (rig.folder / "data.csv").read_text()
    assert len(kept.splitlines()) >= 3
    rig.pause(1.0)
    process = rig.start(*record)
    rig.wait(lambda: process.poll() is not None, 120)
    assert (rig.folder / "data.csv").read_text().startswith(kept)
    assert len(read_table("data.csv", panda).joints) == 8

    cli("train", "data.csv", "-o", "arm.npz", *arm)
    rig.start_solver(model="arm.npz")
    assert rig.follow([PANDA_WORK_POSE]).code == Code.SUCCESS
    rig.pause(0.1)
    assert worst_miss(rig.tip, PANDA_WORK_POSE) < 2e-4


def test_record_puts_off_a_move_that_collides_and_names_the_bodies(rig, panda):
    (rig.folder / "cell.yaml").write_text("- {name: post, sphere: 0.03, xyz: [0.27, 0.15, 0.55]}")
    behind, raised = panda.home + np.array([[1.0, 0, 0, 0, 0, 0, 0], [1.0, 0, 0, 1.0, 0, 0, 0]])
    stops = [behind, raised * [0, 1, 1, 1, 1, 1, 1], raised]
    write_table(rig.folder / "wanted.csv", panda.joint_names, stops)
    rig.start_simulator()
    process = rig.start(
        *(*CRISP_IK, "record", "wanted.csv", "-o", "data.csv", "--obstacles", "cell.yaml"),
        *("--pose-topic", "panda_sim/tip_pose", "--velocity-scale", 1, "--settle", 0.15),
    )
    rig.wait(lambda: process.poll() is not None, 120)
    assert re.search(r"1 of 3: put off: .* touches post", process.log.read_text())
    assert np.allclose(
        read_table(rig.folder / "data.csv", panda).joints, np.roll(stops, -1, 0), atol=0.02
    )


def test_record_refuses_joints_outside_the_limits_before_anything_moves(cli, panda):
    write_table("wanted.csv", panda.joint_names, [panda.middle, panda.upper + 0.1])
    assert "row 2: panda_joint1 is 2.9973, outside" in cli(
        "record", "wanted.csv", "-o", "data.csv", code=1
    )


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("follow", "circle", "--node", "crisp-ik"), "--node: 'crisp-ik' is not a ROS name"),
        (("record", "a", "-o", "b", "--pose-topic", "/tracker-1/pose"), "--pose-topic: '/track"),
        (("record", "a", "-o", "b", "--controller", "1st"), "--controller: '1st'"),
        (("demo", "--picture", "x.gif"), "must end in .png, .jpg"),
        (("suggest", shipped_model("hybrid"), "--urdf", "a", "-o", "b"), "--urdf cannot go with"),
    ],
)
def test_a_bad_option_is_refused_at_once_in_one_line(cli, words, complaint):
    (line,) = cli(*words, code=1).splitlines()
    assert complaint in line
