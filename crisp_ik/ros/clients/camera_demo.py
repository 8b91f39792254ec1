"""The camera demo's run: board, record, train and serve, on an imperfect simulated Panda."""

import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import RosError
from crisp_ik.poses import to_matrices, to_poses
from crisp_ik.ros.clients.client import STARTUP_TIME, Client, path_goal
from crisp_ik.ros.messages import pose_values
from crisp_ik.ros.process import (
    node_process,
    parameter_arguments,
    require_running,
    ros_running,
    use_own_domain,
)
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP, LOOKING_DOWN

# Half a degree a joint, and 1 mm a link, shared among its three coordinates.
_IMPERFECT = {"joint_bias": 0.5, "link_bias": 0.001 / 3**0.5, "camera": True}
_QUICKLY = ("--velocity-scale", "1", "--acceleration", "10", "--settle", "0.2", "--yes")
_TARGETS, _SPREAD = 6, np.array([1.2, 0.4, 0.6, 0.3, 0.8, 0.5, 1.0])  # rad, either way


def calibrate_and_score(folder: Path, views: int) -> tuple[Array, dict[str, Array]]:
    """Camera poses in the board's frame; and the true camera's miss at each, before and after."""
    use_own_domain()
    table = folder / "views.csv"
    models = {"before": folder / "hand_eye.npz", "after": folder / "arm.npz"}
    with (
        node_process("sim_node", parameter_arguments(**_IMPERFECT), quiet=True) as simulator,
        ros_running(),
    ):
        client, tips = Client("crisp_ik_demo"), list[Sequence[float]]()
        client.check = lambda: require_running(simulator)
        client.node.create_subscription(
            PoseStamped,
            "panda_sim/tip_pose",
            lambda message: tips.append(pose_values(message.pose)),
            1,
        )
        client.wait(lambda: tips, STARTUP_TIME, "the simulator")
        _run(client, "board", "-o", folder / "board.pdf")
        record = ("record", "--image-topic", "/camera/image_raw", "-o", table, "--views", views)
        _run(client, *record, *_QUICKLY)
        _run(client, "train", table, "-o", models["after"])
        _run(client, "train", table, "-o", models["before"], "--terms", "frames", quiet=True)
        joints = LOOKING_DOWN + _SPREAD * np.random.default_rng(0).uniform(-1, 1, (_TARGETS, 7))
        targets = to_poses(
            np.linalg.inv(BOARD_IN_BASE) @ Robot.panda().chain.forward(joints) @ CAMERA_IN_TIP
        )
        misses = {}
        print("$ crisp-ik serve", models["after"], file=sys.stderr)
        with node_process(
            "ik_node", parameter_arguments(model=str(models["after"])), quiet=True
        ) as solver:
            client.check = lambda: require_running(simulator, solver)
            client.connect(STARTUP_TIME)
            for name, model in models.items():
                client.load_model(str(model))
                reached = to_matrices(
                    np.array([_visit(client, target, tips) for target in targets])
                )
                misses[name] = (np.linalg.inv(BOARD_IN_BASE) @ reached @ CAMERA_IN_TIP)[
                    :, :3, 3
                ] - targets[:, :3]
    return targets, misses


def _visit(client: Client, target: Array, tips: list[Sequence[float]]) -> Sequence[float]:
    goal = path_goal(target[None], "board")
    goal.options.link = "camera"
    if (result := client.follow(goal)).code != result.SUCCESS:
        raise RosError(f"a move of the demo failed: {result.message}")
    settled = time.monotonic() + 0.3
    client.wait(lambda: time.monotonic() > settled, 10, "the arm to settle")
    return tips[-1]


def _run(client: Client, *words: object, quiet: bool = False) -> None:
    """One crisp-ik command, as a user would type it."""
    if not quiet:
        print("$ crisp-ik", *words, file=sys.stderr, flush=True)
    command = subprocess.Popen(
        [sys.executable, "-m", "crisp_ik", *map(str, words), *["--quiet"] * quiet],
        stdout=subprocess.DEVNULL if quiet else 2,
        cwd=Path(__file__).parents[3],
    )
    try:
        client.wait(lambda: command.poll() is not None, 900, f"crisp-ik {words[0]}")
    finally:
        command.terminate()
        command.wait()
    if command.returncode:
        raise RosError(f"crisp-ik {words[0]} failed; its error is above")
