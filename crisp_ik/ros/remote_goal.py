"""A goal on a joint trajectory controller's action."""

from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.task import Future

from crisp_ik.motion.control.controller import Ending, Outcome

_ENDS = {GoalStatus.STATUS_SUCCEEDED: Ending.SUCCEEDED, GoalStatus.STATUS_CANCELED: Ending.CANCELED}


class RemoteGoal:
    """Making one sends it."""

    def __init__(self, client: ActionClient, goal: Any, on_feedback: Callable[[Any], None]) -> None:
        self.is_accepted = False
        self.outcome: Outcome | None = None
        self._is_unwanted = False
        self._handle: Any = None
        client.send_goal_async(goal, on_feedback).add_done_callback(self._on_answer)

    def cancel(self) -> None:
        """Now, or as soon as it is accepted."""
        self._is_unwanted = True
        if self.is_accepted:
            self._handle.cancel_goal_async()

    def _on_answer(self, future: Future) -> None:
        self._handle = future.result()
        if not self._handle.accepted:
            self.outcome = Outcome(Ending.REJECTED)
            return
        self.is_accepted = True
        self._handle.get_result_async().add_done_callback(self._on_result)
        if self._is_unwanted:
            self._handle.cancel_goal_async()

    def _on_result(self, future: Future) -> None:
        end = _ENDS.get(future.result().status, Ending.ABORTED)
        result = future.result().result
        self.outcome = Outcome(end, result.error_string, result.error_code)
