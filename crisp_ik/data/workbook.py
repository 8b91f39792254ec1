"""An Excel workbook as text, so that one reader serves both."""

import csv
import datetime
import io
import warnings
import zipfile

from crisp_ik import limits
from crisp_ik.errors import CrispError, DataError
from crisp_ik.files import PathLike


def sheet_as_text(raw: bytes, path: PathLike) -> bytes:
    """The one sheet that has rows, or else the one that was open, as tab-separated UTF-8."""
    import openpyxl

    text = io.StringIO()
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require_at_most(unpacked, limits.MAX_TABLE_BYTES, f"unpacked bytes in {path}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which hold no numbers.
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet is not book.active):
            sheet.reset_dimensions()  # Many programs state a wrong size.
            rows = [[_cell(value) for value in row] for row in sheet.iter_rows(values_only=True)]
            if sum(map(any, rows)) > 1:
                width = max(map(len, rows))
                csv.writer(text, delimiter="\t").writerows(
                    row + [""] * (width - len(row)) for row in rows
                )
                break
    except CrispError:
        raise
    except Exception as error:  # The zip, the XML and openpyxl each have errors of their own.
        raise DataError(
            f"cannot read {path} as an .xlsx workbook ({error}); save it as CSV", path=path
        ) from error
    return text.getvalue().encode()


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
