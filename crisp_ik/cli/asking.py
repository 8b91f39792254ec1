"""Talking to the person at the terminal."""

import math
import os
import select
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crisp_ik.ros.clients.client import Client


def say(words: str, end: str = "\n") -> None:
    print(words, end=end, file=sys.stderr, flush=True)


def answer_to(question: str, client: "Client | None" = None) -> str | None:
    """One line, in lower case; None at the end of the input. `client` spins in the meantime."""
    say(question, end=" ")
    if client is not None:
        client.wait(lambda: select.select([sys.stdin], [], [], 0)[0], math.inf, "an answer")
    # Byte by byte, since `select` does not see what a buffer has taken.
    line = b""
    while not line.endswith(b"\n"):
        byte = os.read(sys.stdin.fileno(), 1)
        if not byte:
            return None
        line += byte
    return line.decode(errors="replace").strip().lower()


class Terminal:
    """The operator of a calibration. If `is_unattended`, every answer is yes."""

    def __init__(self, is_unattended: bool, client: "Client | None" = None) -> None:
        self._is_unattended = is_unattended
        self._client = client

    def say(self, words: str) -> None:
        say(words)

    def agrees(self, question: str) -> bool:
        if self._is_unattended:
            return True
        if not sys.stdin.isatty():
            say(
                "Nobody can be asked here. If the space is clear, run the command again with --yes."
            )
            return False
        return answer_to(f"{question} [y/N]", self._client) in ("y", "yes")
