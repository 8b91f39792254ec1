"""An Excel workbook as text, so that one reader serves both."""

import csv
import datetime
import io
import logging
import warnings
import zipfile
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Any

from crisp_ik import limits
from crisp_ik.errors import CrispError, DataError
from crisp_ik.files import PathLike


def sheet_as_text(raw: bytes, path: PathLike, name: str | None) -> bytes:
    """The sheet of that name, or else the first that has rows, as tab-separated UTF-8."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(unpacked, limits.MAX_TABLE_BYTES, f"unpacked bytes in {path}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which hold no numbers.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheet = _chosen(book.worksheets, path, name)
            rows = {} if sheet is None else dict(_filled_rows(sheet, path))
    except CrispError:
        raise
    except Exception as error:  # The zip, the XML and openpyxl each have errors of their own.
        raise DataError(
            f"cannot read {path} as an .xlsx workbook ({error}); save it as CSV", path=path
        ) from error
    width = max(map(len, rows.values()), default=0)
    limits.require_at_most(width * len(rows), limits.MAX_TABLE_BYTES, f"cells in {path}")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t")
    for number in range(max(rows, default=-1) + 1):
        cells = rows.get(number)
        writer.writerow([] if cells is None else cells + [""] * (width - len(cells)))
    return text.getvalue().encode()


def _chosen(sheets: list[Any], path: PathLike, name: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            raise DataError(f"{path} has no sheet {name!r}, but {', '.join(titles)}", path=path)
        return sheets[titles.index(name)]
    filled = [sheet for sheet in sheets if len(list(islice(_filled_rows(sheet, path), 2))) == 2]
    if len(filled) > 1:
        others = ", ".join(sheet.title for sheet in filled[1:])
        _warn_once(f"Reading the sheet {filled[0].title} of {path}; --sheet can choose {others}")
    return filled[0] if filled else None


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("crisp_ik").warning(message)


def _filled_rows(sheet: Any, path: PathLike) -> Iterator[tuple[int, list[str]]]:
    """Each with its number, and cut after its last value: a stray format can be far outside."""
    sheet.reset_dimensions()  # Many programs state a wrong size.
    for number, values in enumerate(sheet.iter_rows(values_only=True)):
        limits.require_at_most(number, limits.MAX_TABLE_ROWS, f"rows in {path}")
        cells = [_cell(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
