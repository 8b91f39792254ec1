"""Reading other nodes' parameters without waiting for them."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future

_PATIENCE = 2.0  # s for which an answer is awaited
_RETRY = 1.0  # s after which a question with no answer is asked again
_REFRESH = 5.0  # s after which any is, since a node of that name may have been restarted


@dataclass
class _Question:
    first_asked: float
    last_sent: float = -math.inf
    sent: Future | None = None
    is_answered: bool = False
    value: Any = None


class RemoteParameters:
    """Ask again and again: each call returns what is known so far."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._clients: dict[str, Client] = {}
        self._questions: dict[tuple[str, str], _Question] = {}

    def get(self, node_name: str, parameter: str) -> Any:
        """A text or a list of texts. None if it is not set, or not known yet."""
        now = time.monotonic()
        if node_name not in self._clients:
            service = f"{node_name}/get_parameters"
            self._clients[node_name] = self._node.create_client(GetParameters, service)
        client = self._clients[node_name]
        question = self._questions.setdefault((node_name, parameter), _Question(now))
        period = _REFRESH if question.is_answered else _RETRY
        if now > question.last_sent + period and client.service_is_ready():
            if question.sent is not None and not question.sent.done():
                client.remove_pending_request(question.sent)
            question.last_sent = now
            question.sent = client.call_async(GetParameters.Request(names=[parameter]))
            question.sent.add_done_callback(partial(_note_answer, question))
        return question.value

    def is_waiting(self) -> bool:
        """Whether an answer may be about to come."""
        since = time.monotonic() - _PATIENCE
        questions = self._questions.values()
        return any(not each.is_answered and each.first_asked > since for each in questions)

    def keep_only(self, node_names: set[str]) -> None:
        """Forget the nodes that have gone."""
        for name in self._clients.keys() - node_names:
            self._node.destroy_client(self._clients.pop(name))
        self._questions = {key: q for key, q in self._questions.items() if key[0] in node_names}


def _note_answer(question: _Question, future: Future) -> None:
    if future.result() is None:
        return
    values = future.result().values
    question.is_answered = True
    question.value = None
    if values:
        question.value = values[0].string_value or list(values[0].string_array_value) or None
