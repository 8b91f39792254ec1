"""The demo's run: start both nodes, and follow one path with each shipped model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseStamped

from crisp_ik.action import FollowPath
from crisp_ik.arrays import Array
from crisp_ik.errors import RosError
from crisp_ik.files import shipped_model
from crisp_ik.model import load
from crisp_ik.motion.planning.line import nearest_on_path
from crisp_ik.ros.clients.client import STARTUP_TIME, Client, path_goal
from crisp_ik.ros.messages import pose_values, seconds_of, trajectory_of
from crisp_ik.ros.process import (
    node_process,
    parameter_arguments,
    require_running,
    ros_running,
    use_own_domain,
)

METHODS = ("urdf", "crisp", "hybrid")
_TIP_SPEED = 0.15


@dataclass(frozen=True, eq=False)
class Run:
    """Along the path: the true tip, and its distance from where it should be at the time."""

    tip: Array
    errors: Array
    last_joints: Array


def follow_with_each_model(path: Array, report: Callable[[str, float], object]) -> dict[str, Run]:
    """`report` is told the method and its progress."""
    use_own_domain()
    first_model = parameter_arguments(model=str(shipped_model(METHODS[0])))
    with (
        node_process("sim_node", quiet=True) as simulator,
        node_process("ik_node", first_model, quiet=True) as solver,
        ros_running(),
    ):
        client = Client("crisp_ik_demo")
        tips = []

        def on_tip(message: PoseStamped) -> None:
            tips.append((seconds_of(message.header.stamp), *pose_values(message.pose)[:3]))

        client.check = lambda: require_running(simulator, solver)
        client.node.create_subscription(PoseStamped, "panda_sim/tip_pose", on_tip, 1000)
        client.connect(STARTUP_TIME)
        client.wait(lambda: tips, STARTUP_TIME, "the simulator")
        runs = {}
        for method in METHODS:
            client.load_model(str(shipped_model(method)))
            goal = path_goal(path)
            goal.tip_speed = _TIP_SPEED
            result = client.follow(goal, partial(report, method))
            if result.code != result.SUCCESS:
                raise RosError(f"the {method} run failed: {result.message}")
            runs[method] = _score(method, path, result, np.array(tips))
        return runs


def _score(method: str, path: Array, result: FollowPath.Result, tips: Array) -> Run:
    model = load(shipped_model(method))
    trajectory = trajectory_of(result.trajectory, model.robot.joint_names)
    times = tips[:, 0] - seconds_of(result.trajectory.header.stamp)
    on_path = (times >= trajectory.times[result.path_start]) & (times <= trajectory.duration)
    # The model only says how far along the path the arm should be at each time.
    meant = nearest_on_path(model.forward(trajectory.at(times[on_path]))[:, :3], path[:, :3])
    tip = tips[on_path, 1:]
    return Run(tip, np.linalg.norm(tip - meant, axis=1), trajectory.positions[-1])
