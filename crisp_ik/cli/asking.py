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
