"""A board as a PDF at true size, with its options and a ruler."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from crisp_ik.errors import InputError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.vision.board import Board

PAPERS = {"a4": (297.0, 210.0), "letter": (279.4, 215.9), "a3": (420.0, 297.0)}  # mm, on their side
_MARGIN, _CAPTION = 5.0, 5.0  # mm
_RULER = 100  # mm


def largest_square(columns: int, rows: int, paper: str) -> float:
    """In metres: the most whole millimetres that leave a printer its margins."""
    width, height = PAPERS[paper]
    return (
        int(min((width - 2 * _MARGIN) / max(columns, 1), (height - 2 * _MARGIN) / max(rows, 1)))
        / 1000
    )


def write_sheet(path: PathLike, board: Board, paper: str) -> None:
    page, size = np.array(PAPERS[paper]), 1e3 * board.size
    if (size > page - 2 * _MARGIN + 1e-6).any():
        raise InputError(
            f"a board of {size[0]:g} x {size[1]:g} mm does not fit {paper.capitalize()} paper; the "
            f"largest that does has --square {largest_square(board.columns, board.rows, paper):g}",
            argument="square",
        )
    figure = Figure(figsize=tuple(page / 25.4))
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, page[0]), ylim=(page[1], 0))
    sheet.set_axis_off()
    origin, ink = (page - size) / 2, 1e3 * board.black_rectangles()
    outlines = origin + ink[:, None, :2] + ink[:, None, 2:] * [[0, 0], [1, 0], [1, 1], [0, 1]]
    # As one shape, so that no viewer draws hairlines between the cells.
    sheet.add_patch(
        PathPatch(Path.make_compound_path_from_polys(outlines), color="black", linewidth=0)
    )

    # The words and the ruler go in the wider pair of margins, close to the board.
    sideways = bool(origin[0] > origin[1])
    along, across = (1, 0) if sideways else (0, 1)

    def at(length: float, distance: float) -> tuple[float, float]:
        return (distance, length) if sideways else (length, distance)

    style: dict[str, Any] = {
        "fontsize": 7,
        "ha": "center",
        "va": "center",
        "rotation": 90 * sideways,
    }
    sheet.text(*at(page[along] / 2, origin[across] - _CAPTION / 2 - 0.5), board.options, **style)
    first, edge = origin[along] + 2, origin[across] + size[across] + 1.5
    for mark in range(_RULER + 1):
        ends = at(first + mark, edge), at(first + mark, edge + (3.5 if mark % 10 == 0 else 1.5))
        sheet.plot(*zip(*ends, strict=True), color="black", linewidth=0.3)
    sheet.text(
        *at(first + _RULER + 42, edge + 1.8),
        f"This ruler is {_RULER} mm. Print at 100%, and glue the sheet flat.",
        **style,
    )
    with atomic_write(path) as stream:
        figure.savefig(stream, format="pdf")
