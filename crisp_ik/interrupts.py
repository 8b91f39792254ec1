"""Ctrl-C and SIGTERM, which must never be lost, nor cut an arm off before it has stopped."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from crisp_ik.errors import CrispError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

_received: list[int] = []  # Not an Event, whose lock the interrupted code might hold.


@contextmanager
def remembered_interrupts() -> Iterator[None]:
    """Ctrl-C and SIGTERM raise KeyboardInterrupt, and `raise_if_interrupted` does so again.

    The first one can get lost. Python drops what a finaliser or a callback from C raises, and
    extensions such as rclpy turn it into an error of their own.
    """
    with _handled_by(_interrupt):
        try:
            yield
        except CrispError:
            raise  # It may say that the arm could not be stopped.
        except Exception:
            raise_if_interrupted()
            raise
        finally:
            _received.clear()


def raise_if_interrupted() -> None:
    """For whatever starts a motion, or catches every error and goes on."""
    if _received:
        raise KeyboardInterrupt


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """For a motion: the signals set the event, so that the arm can be stopped before they raise.

    Outside such a block they raise at once, so no long computation ignores them.
    """
    interrupted = threading.Event()
    with _handled_by(lambda *_: interrupted.set()):
        raise_if_interrupted()
        yield interrupted
    if interrupted.is_set():
        raise KeyboardInterrupt


def stop_event() -> threading.Event:
    """From now on, Ctrl-C and SIGTERM only set the returned event."""
    stop = threading.Event()
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())
    return stop


def _interrupt(number: int, _frame: object) -> NoReturn:
    _received.append(number)
    raise KeyboardInterrupt


@contextmanager
def _handled_by(handler: Callable[[int, object], None]) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
