"""A board as a PDF at true size, with its options, a ruler, and marks to touch."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.vision.pattern import UNIT_SQUARE, Pattern

PAPERS = {"a4": (297.0, 210.0), "letter": (279.4, 215.9), "a3": (420.0, 297.0)}  # mm, on their side
_MARGIN = 5.0  # mm
_CAPTION = 5.0  # mm
_RULER = 100  # mm
_LABEL_DISTANCE = 7.0  # mm on each axis; further from a mark than the detectors look
_GREY = "0.4"  # It can be read on black and on white, and detectors take it for neither.
_DIAGONALS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def largest_square(board: Pattern, paper: str) -> float:
    """In metres: the most whole millimetres that leave a printer its margins."""
    room = np.array(PAPERS[paper]) - 2 * _MARGIN
    return int((room / board.size).min() * board.square + 1e-6) / 1000


def sheet_figure(board: Pattern, paper: str) -> Figure:
    page = np.array(PAPERS[paper])
    size = 1e3 * board.size
    if (size > page - 2 * _MARGIN + 1e-6).any():
        raise InputError(
            f"a board of {size[0]:g} x {size[1]:g} mm does not fit {paper.capitalize()} paper; the "
            f"largest that does has --square {largest_square(board, paper):g}",
            argument="square",
        )
    figure = Figure(figsize=tuple(page / 25.4))
    left, top = (size - page) / 2
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(left, left + page[0]), ylim=(top + page[1], top))
    sheet.set_axis_off()
    _draw_ink(sheet, board)
    _draw_marks(sheet, board)
    _draw_caption(sheet, board, page)
    return figure


def write_sheet(path: PathLike, board: Pattern, paper: str) -> None:
    figure = sheet_figure(board, paper)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="pdf")


def _draw_ink(sheet: Axes, board: Pattern) -> None:
    ink = 1e3 * board.black_rectangles()
    outlines = ink[:, None, :2] + ink[:, None, 2:] * UNIT_SQUARE
    # As one shape, so that no viewer draws hairlines between the cells.
    shape = Path.make_compound_path_from_polys(outlines)
    sheet.add_patch(PathPatch(shape, color="black", linewidth=0))
    for x, y, radius in 1e3 * board.black_discs():
        sheet.add_patch(Circle((x, y), radius, color="black", linewidth=0))


def _draw_marks(sheet: Axes, board: Pattern) -> None:
    """A letter beside each mark, with an arrow that points at it."""
    for (letter, mark), outward in zip(board.marks.items(), _DIAGONALS, strict=True):
        point = 1e3 * mark[:2]
        offset = _LABEL_DISTANCE * _free_diagonal(board, mark, outward)
        arrow = {"arrowstyle": "->", "color": _GREY, "shrinkA": 0, "shrinkB": 0}
        sheet.annotate(
            "", tuple(point + 0.9 * offset), tuple(point + 1.3 * offset), arrowprops=arrow
        )
        x, y = point + 1.55 * offset
        sheet.text(x, y, letter, color=_GREY, ha="center", va="center")
        if len(board.black_discs()):
            sheet.plot(*point, marker="+", color=_GREY, markersize=4, markeredgewidth=0.4)


def _free_diagonal(board: Pattern, mark: Array, outward: Array) -> Array:
    """Toward a plain black square, if the mark has one beside it. Otherwise off the board."""
    ink = board.black_rectangles()
    squares = ink[ink[:, 2] > 0.9 * board.square]
    middles = squares[:, :2] + board.square / 2
    for diagonal in (outward, *_DIAGONALS):
        beside = mark[:2] + diagonal * board.square / 2
        if np.isclose(middles, beside).all(axis=1).any():
            return diagonal
    return outward


def _draw_caption(sheet: Axes, board: Pattern, page: Array) -> None:
    """The words and the ruler go in the wider pair of margins."""
    size = 1e3 * board.size
    margins = (page - size) / 2
    sideways = bool(margins[0] > margins[1])
    along, across = (1, 0) if sideways else (0, 1)
    # A detector needs white around the board, so they stand as far off as a printer can reach.
    distance = max(1.5, margins[across] - 2 * _MARGIN)

    def at(length: float, offset: float) -> tuple[float, float]:
        return (offset, length) if sideways else (length, offset)

    style: dict[str, Any] = {"fontsize": 7, "ha": "center", "va": "center"}
    style["rotation"] = 90 if sideways else 0
    sheet.text(*at(size[along] / 2, -distance - _CAPTION / 2 + 1), board.options, **style)
    first = _MARGIN + 2 - margins[along]
    edge = size[across] + distance
    for mark in range(_RULER + 1):
        length = 3.5 if mark % 10 == 0 else 1.5
        ends = at(first + mark, edge), at(first + mark, edge + length)
        sheet.plot(*zip(*ends, strict=True), color="black", linewidth=0.3)
    advice = f"This ruler is {_RULER} mm. Print at 100%, and glue the sheet flat."
    sheet.text(*at(first + _RULER + 42, edge + 1.8), advice, **style)
