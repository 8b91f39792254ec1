"""Text tables as people save them: any encoding, separator and decimal mark."""

import codecs
import csv
import io
import logging
import math
import os
import re
from collections.abc import Callable, Iterator
from itertools import islice

from crisp_ik import limits
from crisp_ik.data.workbook import sheet_as_text
from crisp_ik.errors import DataError, LimitError
from crisp_ik.files import PathLike

_SEPARATORS = (";", "\t", "|", ",", " ")
_MOST_TITLE_LINES = 100
_PIECE_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error values, such as #DIV/0! and #N/A, are broken cells and not comments.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/?[AV]$|##+$)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
# A unit in brackets belongs to the name before it, even where spaces separate the columns.
_SPACED_CELL = re.compile(r'"[^"]*"|[^\s"]+(?:\s+[\[(]\S+[\])])?')


class Delimited:
    """The cells of a text file. Call `find_start` before `rows`."""

    def __init__(self, path: PathLike, sheet: str | None = None) -> None:
        self.path = path
        self._raw = _bounded_bytes(path)
        if self._raw.startswith(b"PK\x03\x04"):
            self._raw = sheet_as_text(self._raw, path, sheet)
        elif sheet is not None:
            logging.getLogger("crisp_ik").warning("--sheet has no effect on %s", path)
        lines = max(self._raw.count(b"\n"), self._raw.count(b"\r")) - 1
        limits.require_at_most(lines, limits.MAX_TABLE_ROWS, f"rows in {path}")
        self._encoding = _encoding_of(self._raw[: 1 << 16], path)
        self._separator = ","
        self._start = 0
        self._decimal_mark: tuple[str, int] | None = None

    def find_start(self, score: Callable[[list[str], list[list[str]]], float]) -> list[str]:
        """Choose the line and the separator whose cells score best, and return those cells.

        `score` is given the cells, and those of the lines above.
        """
        best = -math.inf
        cells = None
        above: dict[str, list[list[str]]] = {separator: [] for separator in _SEPARATORS}
        for number, line in enumerate(islice(self._lines(), _MOST_TITLE_LINES)):
            for separator in _SEPARATORS:
                found = _split(line.lstrip("#%"), separator)
                value = score(found, above[separator]) if any(found) else -math.inf
                if value > best:
                    best = value
                    cells = found
                    self._separator = separator
                    self._start = number
                above[separator].append(found)
        if cells is None:
            raise DataError(f"{self.path} is empty", path=self.path)
        return cells

    def above(self) -> list[list[str]]:
        """The cells of the lines before the start."""
        return [_split(line, self._separator) for line in islice(self._lines(), self._start)]

    def rows(self, skip_first: bool) -> Iterator[tuple[int, list[str]]]:
        """Line number and cells of each row from the start on, but for blanks and comments."""
        first = self._start + 1 if skip_first else self._start
        lines = islice(self._lines(), first, None)
        try:
            if self._separator == " ":
                numbered = ((first + i + 1, _split(line, " ")) for i, line in enumerate(lines))
            else:
                reader = csv.reader(
                    lines, delimiter=self._separator, skipinitialspace=True, strict=True
                )
                numbered = ((first + reader.line_num, cells) for cells in reader)
            for number, cells in numbered:
                if "".join(cells).strip(" \t\x1a\xa0") and not _COMMENT.match(cells[0]):
                    yield number, cells
        except csv.Error as error:
            raise DataError(
                f"{self.path}, line {first + reader.line_num}: {error}", path=self.path
            ) from error

    @staticmethod
    def is_blank(cell: str) -> bool:
        """Whether a cell is how instruments write "not measured"."""
        return cell.strip().casefold() in ("", "nan", "-nan", "n/a", "#n/a", "na", "null", "none")

    def number(self, cell: str, line: int, column: str) -> float:
        """A finite number. A file must keep to one decimal mark, so 1,234 is never a guess."""
        value, mark = parse_number(cell)
        if not abs(value) < 1e9:
            found = f"{cell.strip()[:40]!r}, not a usable number" if cell.strip() else "empty"
            raise DataError(
                f"{self.path}, line {line}: {column} is {found}",
                path=self.path,
                line=line,
                column=column,
            )
        if mark:
            self._decimal_mark = self._decimal_mark or (mark, line)
            if mark != self._decimal_mark[0]:
                raise DataError(
                    f"{self.path}, line {line}: {column} is {cell.strip()!r}, but line "
                    f"{self._decimal_mark[1]} has {self._decimal_mark[0]!r} as its decimal mark; "
                    "use one mark and no thousands separators",
                    path=self.path,
                    line=line,
                    column=column,
                )
        return value

    def _lines(self) -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(self._raw), self._encoding, errors="replace")
        most = limits.MAX_LINE_CHARACTERS
        for number, line in enumerate(iter(lambda: text.readline(most + 1), ""), 1):
            if len(line) > most:
                raise LimitError(
                    f"{self.path}: the characters in line {number} are over the limit of {most:,}",
                    limit=most,
                )
            yield line


def _bounded_bytes(path: PathLike) -> bytes:
    """A file's size is checked first. A pipe has none, so it is read to just past the limit."""
    most = limits.MAX_TABLE_BYTES
    try:
        with open(path, "rb") as stream:
            limits.require_at_most(os.fstat(stream.fileno()).st_size, most, f"bytes in {path}")
            pieces = iter(lambda: stream.read(_PIECE_BYTES), b"")
            raw = b"".join(islice(pieces, most // _PIECE_BYTES + 2))
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}", path=path) from error
    limits.require_at_most(len(raw), most, f"bytes in {path}")
    return raw


def parse_number(cell: str) -> tuple[float, str]:
    """The value, or NaN, and the decimal mark that it was written with."""
    if "_" in cell:  # Python would read 1_000.
        return math.nan, ""
    try:
        return float(cell), "." if "." in cell else ""
    except ValueError:
        text = cell.replace("\u2212", "-").replace("\xa0", " ").replace("\u202f", " ").strip(" \t'")
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", ".")), next((mark for mark in ",." if mark in text), "")
    except ValueError:
        return math.nan, ""


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _encoding_of(head: bytes, path: PathLike) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in its plain letters, of which every other byte is zero.
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if even_zeros + odd_zeros > len(head) / 3 and 0 in (even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros else "utf-16-be"
    if 0 in head:
        raise DataError(
            f"{path} is not a text table; from a spreadsheet, save it as CSV or .xlsx", path=path
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # A wrong code page can only fail to match a name: digits are the same in all.
        return "cp1252"
    return "utf-8-sig"
