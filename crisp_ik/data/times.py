"""Times as loggers write them: numbers in any unit, or ISO dates."""

import math
import re
from datetime import datetime, timezone

from crisp_ik.data.delimited import parse_number

_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9, "min": 60.0}
_HEADING = re.compile(rf"(?:t|time|timestamp|stamp)[\s_/\[(]+({'|'.join(_UNITS)})[\])]?")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?\s*(Z|[+-]\d\d:?\d\d)?")
# No Unix time in seconds is this large, so a larger number is in a finer unit.
_LATEST = 1e11


def time_unit_of(heading: str) -> float | None:
    """In seconds, if the heading is that of a time with a unit, such as "time [ms]"."""
    found = _HEADING.fullmatch(heading.strip().casefold())
    return _UNITS[found[1]] if found else None


def seconds_in(cell: str, unit: float | None) -> float:
    """NaN if it is no time. A date without a zone is taken as UTC."""
    date = _ISO.fullmatch(cell.strip())
    if date:
        return _seconds_of_date(*date.groups())
    value = parse_number(cell)[0]
    if unit is not None or not math.isfinite(value):
        return value * (unit or 1.0)
    while abs(value) > _LATEST:
        value /= 1000
    return value


def _seconds_of_date(moment: str, fraction: str | None, zone: str | None) -> float:
    offset = "" if zone is None or zone == "Z" else f"{zone[:3]}:{zone[-2:]}"
    try:
        date = datetime.fromisoformat(moment + offset)
    except ValueError:
        return math.nan
    return date.replace(tzinfo=date.tzinfo or timezone.utc).timestamp() + float(
        f"0.{fraction or 0}"
    )
