"""The keys of assisted touches."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.calibration.assisting import LONGEST_NUDGE, Choice
from crisp_ik.cli.asking import say

HELP = (
    "a and d move the tool left and right on the sheet, w and s toward its top and bottom, and r "
    "and f up and down. + and - change the step. Enter saves the touch, n skips it, and q stops."
)
_DIRECTIONS = dict(zip("dwrasf", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
_CHOICES = {
    "\n": Choice.SAVE,
    "\r": Choice.SAVE,
    "n": Choice.SKIP,
    "q": Choice.QUIT,
    "": Choice.QUIT,
}
_STEPS = (5e-5, 2e-4, 1e-3, LONGEST_NUDGE)  # m
_USUAL_STEP = 2


class Keyboard:
    """`idle` waits until its argument is true, and keeps the arm's connection alive meanwhile."""

    def __init__(self, idle: Callable[[Callable[[], bool]], None] | None = None) -> None:
        self._idle = idle
        self._step = _USUAL_STEP

    def __call__(self) -> Array | Choice:
        with _single_keys():
            while True:
                if self._idle is not None:
                    self._idle(lambda: bool(select.select([sys.stdin], [], [], 0)[0]))
                key = os.read(sys.stdin.fileno(), 1).decode(errors="replace").lower()
                if key in _CHOICES:
                    self._step = _USUAL_STEP
                    return _CHOICES[key]
                if key in _DIRECTIONS:
                    return _STEPS[self._step] * _DIRECTIONS[key]
                if key in "+-":
                    self._step = min(max(self._step + int(f"{key}1"), 0), len(_STEPS) - 1)
                    say(f"Steps of {1e3 * _STEPS[self._step]:g} mm")


@contextmanager
def _single_keys() -> Iterator[None]:
    """Keys that were pressed while the arm moved are dropped, so a held one cannot run ahead."""
    if not sys.stdin.isatty():
        yield
        return
    import termios
    import tty

    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin, termios.TCSAFLUSH)
    try:
        yield
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)
