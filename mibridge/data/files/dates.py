"""Text to dates and times, where it can be read in one way only."""

from __future__ import annotations

import contextlib
import datetime as dt
import re

import pandas as pd

from mibridge.data.files.request import Request

_CLOCK = r"\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?"
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ISO_TIME = re.compile(rf"\d{{4}}-\d\d-\d\d([T ]{_CLOCK}(Z|[-+]\d\d(:?\d\d)?)?)?")
_THREE_PARTS = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})")
_DATE_LIKE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\3(\d\d|\d{4})"
    r"|[A-Za-z]{3,9}\.? \d\d?, \d{4})([T ].*)?"
)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name: number for number, month in enumerate(_MONTHS.split(), 1) for name in (month, month[:3])
}
_NAMED_MONTH = re.compile(r"(\d\d?)[- ]?([A-Za-z]{3,9})[- ]?(\d{4})")
_ORDERS = {"year": (1, 3, 4), "day": (4, 3, 1), "month": (4, 1, 3)}


def as_dates(name: str, cells: list[str], request: Request) -> pd.Series | None:
    with contextlib.suppress(ValueError):  # such as the 30th of February
        if all(map(_ISO_DATE.fullmatch, cells)):
            return pd.Series(list(map(dt.date.fromisoformat, cells)), dtype=object)
        if all(map(_NAMED_MONTH.fullmatch, cells)):
            days = [
                dt.date(int(parts[3]), _MONTH_NUMBERS.get(parts[2].lower(), 0), int(parts[1]))
                for parts in filter(None, map(_NAMED_MONTH.fullmatch, cells))
            ]
            return pd.Series(days, dtype=object)
        if all(map(_ISO_TIME.fullmatch, cells)):
            times = list(map(dt.datetime.fromisoformat, cells))
            zoned = {time.tzinfo is not None for time in times}
            if zoned == {True}:
                times = [time.astimezone(dt.UTC) for time in times]
                return pd.Series(times, dtype="datetime64[us, UTC]")
            if zoned == {False}:
                return pd.Series(times, dtype="datetime64[us]")
    if all(map(_THREE_PARTS.fullmatch, cells)):
        readings = {first: dates for first in _ORDERS if (dates := _in_order(cells, first))}
        if len(readings) == 1:
            first, dates = readings.popitem()
            request.note(f"Column {name!r} was read as dates with the {first} first.")
            return pd.Series(dates, dtype=object)
    return None


def is_date_like(cell: str) -> bool:
    return _DATE_LIKE.fullmatch(cell) is not None


def _in_order(cells: list[str], first: str) -> list[dt.date] | None:
    dates = []
    for parts in filter(None, map(_THREE_PARTS.fullmatch, cells)):
        year, month, day = parts.group(*_ORDERS[first])
        if len(year) != 4:
            return None
        try:
            dates.append(dt.date(int(year), int(month), int(day)))
        except ValueError:
            return None
    return dates
