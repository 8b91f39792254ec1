import os
import signal
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import crisp_ik
from benchmarks import arms
from crisp_ik import Care, DriverError, MotionError
from crisp_ik.calibration import driven
from crisp_ik.interrupts import remembered_interrupts
from crisp_ik.motion.limits import MotionLimits

cv2 = pytest.importorskip("cv2")
from benchmarks import desk_cells, drivers  # noqa: E402

HASTY = Care(ignore_collisions=True, settle=1e-3, velocity_scale=1.0, acceleration=100.0)


class Faulty:
    """An SO-101 whose `fault` takes the place of its move number `at`."""

    def __init__(self, fault=None, at=0):
        self.desk, self._fault, self._at = desk_cells.so101(0), fault, at
        self.read_joints, self.take_picture = self.desk.read_joints, self.desk.take_picture
        self.moves, self.stopped = 0, threading.Event()

    def move_to(self, joints, seconds):
        self.moves += 1
        assert (np.abs(joints - self.read_joints()) / seconds <= self.desk.robot.velocity).all()
        self._fault(self) if self.moves == self._at else self.desk.move_to(joints)

    def stop(self):
        self.stopped.set()

    def calibrate(self, **options):
        options = {"views": 20, "board": self.desk.board, "care": HASTY} | options
        return crisp_ik.calibrate(self.desk.robot, self, self, **options)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(driven, "_READING_PERIOD", 0.0)


@pytest.fixture(autouse=True)
def _with_ctrl_c():
    """A job in the background starts with that signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def unplugged(_arm):
    raise OSError("the port is gone")


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        (unplugged, DriverError, "move_to raised OSError: the port is gone"),
        (lambda arm: arm.stopped.wait(), DriverError, "move_to did not return"),
        (lambda _arm: None, MotionError, "did not arrive"),
        (
            lambda arm: (os.kill(os.getpid(), signal.SIGINT), arm.stopped.wait()),
            KeyboardInterrupt,
            None,
        ),
    ],
)
def test_on_a_fault_the_arm_is_told_to_stop_and_moves_no_more(fault, error, words):
    arm = Faulty(fault, at=2)
    with pytest.raises(error, match=words):
        arm.calibrate()
    assert arm.stopped.is_set()
    assert arm.moves == 2


def test_a_second_ctrl_c_does_not_cut_the_stop_short():
    arm = Faulty(unplugged, at=2)

    def slow_stop():
        arm.stop = arm.stopped.set
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.2)
        arm.stopped.set()

    arm.stop = slow_stop
    with pytest.raises((DriverError, KeyboardInterrupt)) as raised:
        arm.calibrate()
    assert arm.stopped.is_set()
    assert "the port is gone" in str(raised.value)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_after_a_ctrl_c_that_python_drops_the_arm_moves_no_more():
    class Garbage:
        """Python prints what a finaliser raises, and goes on."""

        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    arm = Faulty()
    limits = MotionLimits.of(arm.desk.robot)
    with remembered_interrupts(), driven.driving(arm, limits, 0.01) as mover:
        Garbage()
        with pytest.raises(KeyboardInterrupt):
            mover.move_to(arm.desk.start + 0.1, None)
    assert arm.moves == 0


def test_a_calibration_continues_after_a_fault_and_writes_every_file():
    broken = Faulty(unplugged, at=45)
    with pytest.raises(DriverError):
        broken.calibrate(views=40)
    kept = Path("arm_views.csv").read_text()
    assert kept.count("\n") > 5
    model = broken.calibrate(views=40)
    assert Path("arm_views.csv").read_text().startswith(kept)
    for ending in ("npz", "lens.yaml", "calibrated.urdf", "report.html"):
        assert Path(f"arm.{ending}").is_file()
    assert model.links["camera"][:3, 3] == pytest.approx(broken.desk.carried[:3, 3], abs=0.01)


def test_degrees_a_frozen_camera_and_a_missing_method_are_named():
    arm = Faulty()
    arm.read_joints = lambda: np.degrees(arm.desk.read_joints())
    with pytest.raises(DriverError, match="Is it in degrees"):
        arm.calibrate()
    assert arm.moves == 0
    arm = Faulty()
    picture = arm.take_picture()
    arm.take_picture = lambda: picture
    with pytest.raises(DriverError, match="it has frozen"):
        arm.calibrate()
    arm.stop = None
    with pytest.raises(crisp_ik.InputError, match="has no method stop"):
        arm.calibrate()


def test_a_move_past_a_limit_never_reaches_the_driver():
    arm = Faulty()
    limits = MotionLimits.of(arm.desk.robot)
    with (
        pytest.raises(MotionError, match="position limit"),
        driven.driving(arm, limits, 0.01) as mover,
    ):
        mover.move_to(arm.desk.robot.upper + 0.1, None)
    assert arm.moves == 0


def test_after_a_no_only_small_moves_were_made():
    arm = Faulty()
    with pytest.raises(MotionError, match="did not agree"):
        arm.calibrate(operator=SimpleNamespace(say=print, agrees=lambda _question: False))
    assert arm.read_joints() == pytest.approx(arm.desk.start, abs=2e-3)
    assert Path("arm_views.plan.png").is_file()


def test_where_nobody_can_be_asked_only_small_moves_are_made(cli, monkeypatch):
    desk = desk_cells.panda_with_a_wrist_camera(0, (640, 480, 560))
    start, visited, move_to = desk.read_joints(), [], desk.move_to
    desk.move_to = lambda joints, _seconds: (visited.append(joints), move_to(joints))
    monkeypatch.setitem(sys.modules, "lone_arm", SimpleNamespace(make=lambda: desk))
    options = ["--driver", "lone_arm:make", "--settle", "0.001", "--views", "12"]
    assert "again with --yes" in cli("record", *options, "-o", "views.csv", code=1)
    assert 0.05 < np.abs(np.array(visited) - start).max() < 0.2


def test_a_fixed_camera_is_found_from_the_command_line(cli):
    Path("my_arm.py").write_text(
        "from benchmarks.desk_cells import panda_with_a_fixed_camera\n"
        "def make(): return panda_with_a_fixed_camera(0, (800, 600, 800))\n"
    )
    options = ["--driver", "my_arm:make", "--square", "0.015", "--settle", "0.001", "--yes"]
    printed = cli("calibrate", *options, "--views", "16", "-o", "arm.npz")
    assert "--driver my_arm:make" in printed
    model = crisp_ik.load("arm.npz")
    standing = desk_cells.panda_with_a_fixed_camera(0).standing
    assert model.frames["camera"][:3, 3] == pytest.approx(standing[:3, 3], abs=0.006)
    assert "board" in model.links
    checked = cli("check", "arm.npz", *options)
    assert "still holds" in checked
    assert "give --square" not in checked
    (fresh,) = Path().glob("arm_check_*[0-9].csv")
    assert "what follows is wrong: give --square 0.015" in cli("evaluate", "arm.npz", fresh)
    assert "No module named" in cli("check", "arm.npz", "--driver", "nobody:make", code=1)


def test_assisted_touches_place_the_tool_and_only_nudges_go_down(tmp_path):
    desk = desk_cells.panda_with_a_wrist_camera(0, (640, 480, 560))
    unaided = drivers.calibrated(desk, tmp_path, 20, [])
    heights, move_to = [], desk.move_to

    def watched(joints, _seconds=0.0):
        move_to(joints)
        heights.append(desk.tip()[2, 3])

    desk.move_to = watched
    count = drivers.touches_with_help(
        desk, unaided, Path("arm_touches.csv"), np.random.default_rng(0)
    )
    assert 8 <= count <= 12
    is_low = np.array(heights[1:]) < 0.015
    assert np.diff(heights)[is_low].min() > -0.0055
    helped = drivers.calibrated(desk, tmp_path, 20, [])
    assert drivers.true_misses(desk, helped)[0] < 0.5 * drivers.true_misses(desk, unaided)[0]


def test_a_webcam_drops_the_frames_that_it_had_kept():
    video = cv2.VideoWriter("frames.avi", cv2.VideoWriter_fourcc(*"MJPG"), 30, (64, 48))
    for number in range(60):
        video.write(np.full((48, 64, 3), 4 * number, np.uint8))
    video.release()
    assert crisp_ik.Webcam("frames.avi").take_picture().mean() > 17
    with pytest.raises(crisp_ik.InputError, match="cannot open"):
        crisp_ik.Webcam("missing.avi")


def test_a_lerobot_arm_gets_degrees_in_small_steps_and_keeps_its_gripper():
    robot = arms.so101()
    state = {f"{name}.pos": 10.0 for name in (*robot.joint_names, "gripper")}
    actions = []
    follower = SimpleNamespace(
        config=SimpleNamespace(use_degrees=True),
        action_features=dict.fromkeys(state, float),
        get_observation=lambda: state,
        send_action=lambda action: (actions.append(action), state.update(action)),
    )
    arm = crisp_ik.LeRobotArm(follower, robot)
    arm.move_to(np.radians([20, 10, 10, 10, 10]), 0.4)
    assert arm.read_joints() == pytest.approx(np.radians([20, 10, 10, 10, 10]))
    assert np.diff([10, *(action["shoulder_pan.pos"] for action in actions)]).max() < 0.8
    assert not any("gripper.pos" in action for action in actions)
    follower.config.use_degrees = False
    with pytest.raises(crisp_ik.InputError, match="use_degrees=True"):
        crisp_ik.LeRobotArm(follower, robot)


def test_a_camera_on_a_head_is_planned_for_and_the_floor_stays_put(cli):
    desk = desk_cells.panda_with_a_head_camera(0, (640, 360, 450))
    robot = desk.robot
    arm = robot.between(robot.root, robot.tip)
    visited, move_to = [], desk.move_to
    desk.move_to = lambda joints, _seconds: (visited.append(joints), move_to(joints))
    care = replace(HASTY, ignore_collisions=False, floor=0.0)
    model = crisp_ik.calibrate(robot, desk, desk, views=16, board=desk.board, care=care)
    assert model.cameras["camera"].pose == pytest.approx(desk.standing, abs=0.01)
    assert np.ptp(visited, axis=0)[:2].min() > 0.5
    upright = crisp_ik.CollisionChecker(arm, floor=0.0)
    assert all(upright.is_clear(joints[2:]) for joints in visited)

    Path("robot.urdf").write_text(robot.urdf)
    words = ["--urdf", "robot.urdf", "--tip", robot.tip, "--square", 0.015, "--terms", "geometry"]
    printed = cli("train", "arm_views.csv", *words, "-o", "on_the_ground.npz")
    assert "found a camera on head" in printed
    assert crisp_ik.load("on_the_ground.npz").summary.held_out["model_max_mm"] < 5


def test_a_weight_is_asked_for_and_next_weeks_check_weighs_another():
    cell = crisp_ik.SimulatedCell()
    weight = crisp_ik.Payload(2.0, (0.0, 0.0, 0.05))

    def agrees(question):
        if "Is it o" in question:
            cell.hold(weight if "Is it on?" in question else crisp_ik.Payload(0.0))
        return True

    options = {"care": replace(HASTY, ignore_collisions=False), "square": cell.square}
    options["operator"] = SimpleNamespace(say=print, agrees=agrees)
    model = crisp_ik.calibrate(cell.robot, cell, cell, views=20, payload=2.0, **options)
    assert Path("arm.report.html").read_text().count("Nm/rad") >= 2
    cell.hold(replace(weight, mass=1.0))
    verdict = crisp_ik.check(model, cell, cell, **options)
    assert (verdict.holds, verdict.cause) == (False, "payload")
    assert verdict.size == pytest.approx(1.0, abs=0.3)


def test_the_simulated_cell_has_collision_shapes_without_pybullet(monkeypatch):
    monkeypatch.setattr(sys.modules[crisp_ik.SimulatedCell.__module__], "find_spec", lambda _: None)
    cell = crisp_ik.SimulatedCell()
    assert "package://" not in cell.robot.urdf
    assert crisp_ik.CollisionChecker(cell.robot, floor=-0.02).is_clear(cell.read_joints())
