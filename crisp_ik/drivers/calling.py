"""Calling a driver that may raise, or never return."""

import queue
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any

from crisp_ik.errors import DriverError


class Caller:
    """Every call runs on one thread of its own, since many drivers must keep to one.

    That thread does not keep the program from ending, even while it hangs.
    """

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True, name="crisp_ik driver").start()

    def __call__(self, what: str, timeout: float, function: Callable[..., Any], *given: Any) -> Any:
        """`what` names the call in an error."""
        answer: futures.Future[Any] = futures.Future()
        self._calls.put((answer, function, given))
        try:
            has_returned = bool(futures.wait([answer], timeout).done)
        finally:
            answer.cancel()  # One that has not begun must not begin later, with nobody watching.
        if not has_returned:
            raise DriverError(f"{what} did not return within {timeout:.0f} s")
        error = answer.exception()
        if isinstance(error, KeyboardInterrupt):
            raise error
        if error is not None:
            raise DriverError(f"{what} raised {type(error).__name__}: {error}") from error
        return answer.result()

    def close(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        for answer, function, given in iter(self._calls.get, None):
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(function(*given))
                except BaseException as error:
                    answer.set_exception(error)
