"""Printing results as Markdown, ready for the docs."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crisp_ik.arrays import blocks

PICTURES = Path(__file__).parents[1] / "docs" / "images"


def print_hardware() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    print(f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come, so a generator shows progress."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def microseconds(*entrants: tuple[Callable[[Any], Any], Sequence[Any]]) -> list[float]:
    """Each one's mean over its arguments, in turns of a hundred; the best of three rounds."""
    seconds = np.zeros((3, len(entrants)))
    for each_round in seconds:
        order = list(enumerate(entrants))
        for rows in blocks(len(entrants[0][1]), 100):
            # Whoever goes second on the same arguments finds the processor trained on them.
            order = [*order[1:], order[0]]
            for index, (call, arguments) in order:
                part = arguments[rows]
                began = time.perf_counter()
                for argument in part:
                    call(argument)
                each_round[index] += time.perf_counter() - began
    return (1e6 * seconds.min(axis=0) / len(entrants[0][1])).tolist()
