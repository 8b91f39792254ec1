"""The camera demo's run on the worn cell: calibrate, put the tool on the marks, and check."""

import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array
from crisp_ik.data.table import write_table
from crisp_ik.errors import RosError
from crisp_ik.model import Model
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.ros.clients.client import STARTUP_TIME, Client
from crisp_ik.ros.messages import pose_values, trajectory_message
from crisp_ik.ros.names import SIMULATED_CONTROLLER, trajectory_topic
from crisp_ik.ros.process import (
    node_process,
    parameter_arguments,
    require_running,
    ros_running,
    use_own_domain,
)
from crisp_ik.sim.camera_rig import LOOKING_DOWN
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.vision.board import Board

_CAMERA = ("--image-topic", "/camera/image_raw")
_QUICKLY = ("--velocity-scale", "1", "--acceleration", "10", "--settle", "0.2", "--yes")
_SETTLING_TIME = 0.6  # s


def calibrate_and_score(folder: Path, views: int) -> dict[str, Array]:
    """The true tip's miss of each of the sheet's marks, "before" and "after"."""
    use_own_domain()
    cell = WornCell()
    board = Board()
    model = folder / "arm.npz"
    measured = ("--square", f"{cell.measured_scale * board.square:.7f}")
    _write_touches(folder / "touches.csv", cell, board)
    marks = cell.in_base(np.array(list(board.marks.values())), board.size)
    simulated = parameter_arguments(camera=True, worn=True)
    with node_process("sim_node", simulated, quiet=True) as simulator, ros_running():
        client = Client("crisp_ik_demo")
        client.check = lambda: require_running(simulator)
        direct = _Planner(client, "joint_states", trajectory_topic(SIMULATED_CONTROLLER))
        misses = {"before": direct.visit(marks)}
        _run(client, "board", "-o", folder / "board.pdf")
        calibrate = ("calibrate", folder / "touches.csv", "-o", model, "--views", views)
        _run(client, *calibrate, *_CAMERA, *measured, *_QUICKLY)
        print("$ crisp-ik relay", model, file=sys.stderr)
        with node_process("relay_node", parameter_arguments(model=str(model)), quiet=True):
            _wait_for_the_relay(client)
            topics = "crisp_ik_relay/joint_states", "crisp_ik_relay/joint_trajectory"
            misses["after"] = _Planner(client, *topics).visit(marks)
        _run(client, "check", model, *_CAMERA, *measured, *_QUICKLY)
    return misses


def _wait_for_the_relay(client: Client) -> None:
    """It refuses commands until it has found the controller, which may be after it has found us."""
    levels: list[bytes] = []

    def hear(report: DiagnosticArray) -> None:
        levels.extend(status.level for status in report.status if "crisp_ik_relay" in status.name)

    def is_ready() -> bool:
        return bool(levels) and levels[-1] != DiagnosticStatus.ERROR

    subscription = client.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 10)
    client.wait(is_ready, STARTUP_TIME, "the relay to find its controller")
    client.node.destroy_subscription(subscription)


def _write_touches(path: Path, cell: WornCell, board: Board) -> None:
    """The table that `crisp-ik touch` would write, for a simulated person."""
    robot = cell.robot
    rows = [
        [*joints.tolist(), *place.tolist(), frame, robot.tip]
        for frame, touches in cell.touches(np.array(list(board.marks.values())), board.size).items()
        for joints, place in zip(*touches, strict=True)
    ]
    write_table(path, [*robot.joint_names, "x", "y", "z", "frame", "marker"], rows)


class _Planner:
    """It knows only the URDF, and talks to whatever is behind its two topics."""

    def __init__(self, client: Client, states_topic: str, command_topic: str) -> None:
        self._client = client
        self._urdf = Model.nominal(WornCell().robot)
        self._joints: dict[str, float] = {}
        self._true_tip: Sequence[float] = ()
        node = client.node
        node.create_subscription(JointState, states_topic, self._on_state, 1)
        node.create_subscription(PoseStamped, "panda_sim/tip_pose", self._on_tip, 1)
        self._commands = node.create_publisher(JointTrajectory, command_topic, 1)
        client.wait(self._is_connected, STARTUP_TIME, command_topic)

    def visit(self, targets: Array) -> Array:
        """The true tip's miss of each target. The arm ends where it began."""
        down = self._urdf.forward(LOOKING_DOWN)[3:]
        misses = []
        for target in targets:
            self._move_to(self._urdf.solve([*target, *down], LOOKING_DOWN).joints)
            misses.append(self._true_tip[:3] - target)
        self._move_to(LOOKING_DOWN)
        return np.array(misses)

    def _move_to(self, joints: Array) -> None:
        robot = self._urdf.robot
        start = np.array([self._joints[name] for name in robot.joint_names])
        move = joint_move(start, joints, MotionLimits.of(robot, 1.0, 3.0), robot.chain.forward)
        self._commands.publish(trajectory_message(move, robot.joint_names))
        end = time.monotonic() + move.duration + _SETTLING_TIME

        def has_arrived() -> bool:
            now = np.array([self._joints[name] for name in robot.joint_names])
            return time.monotonic() > end and np.abs(now - joints).max() < 1e-4

        self._client.wait(has_arrived, 60, "the arm to arrive")

    def _is_connected(self) -> bool:
        return bool(self._joints and self._true_tip and self._commands.get_subscription_count())

    def _on_state(self, state: JointState) -> None:
        self._joints = dict(zip(state.name, state.position, strict=True))

    def _on_tip(self, message: PoseStamped) -> None:
        self._true_tip = pose_values(message.pose)


def _run(client: Client, *words: object) -> None:
    """One crisp-ik command, as a user would type it."""
    print("$ crisp-ik", *words, file=sys.stderr, flush=True)
    command = subprocess.Popen(
        [sys.executable, "-m", "crisp_ik", *map(str, words)],
        stdout=2,
        cwd=Path(__file__).parents[3],
    )
    try:
        client.wait(lambda: command.poll() is not None, 900, f"crisp-ik {words[0]}")
    finally:
        command.terminate()
        command.wait()
    if command.returncode:
        raise RosError(f"crisp-ik {words[0]} failed; its error is above")
