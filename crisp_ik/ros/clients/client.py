"""A blocking client of the IK node, for the commands that ship with the package."""

import math
import time
from collections.abc import Callable

from nav_msgs.msg import Path
from rclpy.action import ActionClient
from rclpy.node import Node
from std_msgs.msg import Header

from crisp_ik.action import FollowPath
from crisp_ik.arrays import Array
from crisp_ik.errors import RosError
from crisp_ik.interrupts import deferred_interrupts
from crisp_ik.ros.messages import pose_message
from crisp_ik.ros.spinning import Spinner
from crisp_ik.srv import LoadModel

# The first start of the IK node compiles the solver.
STARTUP_TIME = 180.0


class Client:
    """Ctrl-C cancels a running goal, waits for the arm, then raises KeyboardInterrupt."""

    def __init__(self, name: str, server: str = "crisp_ik") -> None:
        self.node = Node(name)
        self.check: Callable[[], None] = lambda: None  # Called while waiting; may raise.
        self._spinner = Spinner(self.node)
        self._server = server
        self._action = ActionClient(self.node, FollowPath, f"{server}/follow_path")
        self._loader = self.node.create_client(LoadModel, f"{server}/load_model")

    def wait(self, done: Callable[[], object], timeout: float, what: str) -> None:
        deadline = time.monotonic() + timeout

        def over() -> bool:
            self.check()
            return bool(done()) or time.monotonic() > deadline

        self._spinner.until(over)
        if not done():
            raise RosError(f"waited {timeout:g} s for {what} in vain")

    def see_through(self, done: Callable[[], bool], poll: float = 0.1) -> None:
        """Spin until `done`, however long that takes."""
        self._spinner.until(done, poll)

    def connect(self, timeout: float) -> None:
        self.wait(
            lambda: self._action.server_is_ready() and self._loader.service_is_ready(),
            timeout,
            f"the IK node {self._server}",
        )

    def load_model(self, path: str) -> None:
        future = self._loader.call_async(LoadModel.Request(path=path))
        self.wait(future.done, 60, "the model to load")
        if future.result().code != FollowPath.Result.SUCCESS:
            raise RosError(future.result().message)

    def follow(
        self, goal: FollowPath.Goal, on_progress: Callable[[float], object] = lambda _: None
    ) -> FollowPath.Result:
        """Send a goal and wait for its end."""
        # Even an interrupted client needs the goal's handle, to cancel it.
        with deferred_interrupts() as interrupted:
            sent = self._action.send_goal_async(
                goal, lambda message: on_progress(message.feedback.progress)
            )
            self.wait(sent.done, 30, f"the IK node {self._server} to answer the goal")
            result = sent.result().get_result_async()

            def is_over() -> bool:
                return result.done() or interrupted.is_set() or not self._action.server_is_ready()

            self.wait(is_over, math.inf, "the goal")
            if interrupted.is_set():
                sent.result().cancel_goal_async()
                deadline = time.monotonic() + 5
                self._spinner.until(lambda: result.done() or time.monotonic() > deadline)
        if not result.done():
            raise RosError(f"the IK node {self._server} went away during the goal")
        return result.result().result


def path_goal(poses: Array, frame: str = "") -> FollowPath.Goal:
    """A goal through poses (n, 7), or through positions (n, 3) with any orientation."""
    goal = FollowPath.Goal(path=Path(header=Header(frame_id=frame)))
    goal.options.position_only = poses.shape[1] == 3
    goal.path.poses = [pose_message([*pose, 0, 0, 0, 1][:7], "") for pose in poses.tolist()]
    return goal
