"""Dates as people write them in tables."""

import re
from datetime import date

from hydrogym.case.tables import Table
from hydrogym.support.errors import InputError, suggest

ORDERS = ("day-first", "month-first")
# In English, Portuguese and Spanish.
_MONTHS = "jan ene|feb fev|mar|apr abr|may mai|jun|jul|aug ago|sep set|oct out|nov|dec dez dic"
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()}
_TIME = re.compile(r"[T ]+\d{1,2}:\d\d.*$")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?")


def month_number(text: str) -> int:
    """From 1, for a month's name or number. Otherwise 0."""
    text = text.strip().casefold().rstrip(".")
    if text.isdecimal():
        return int(text) if 1 <= int(text) <= 12 else 0
    return _MONTH_NUMBERS.get(text[:3], 0) if text.isalpha() else 0


def read_dates(table: Table, column: int, order: str | None) -> list[date]:
    """A column's local dates. A month alone means its first day."""
    if order not in (None, *ORDERS):
        raise InputError(f"dates cannot be {order!r}: {suggest(str(order), ORDERS)}")
    cells = [row[column] for row in table.rows]
    readings = {each: [_date(cell, each) for cell in cells] for each in ([order] if order else ORDERS)}
    whole = [[day for day in days if day] for days in readings.values() if all(days)]
    if not whole:
        row = min(readings.values(), key=lambda days: days.count(None)).index(None)
        where = f"{table.path}, line {table.lines[row]}, column {table.headings[column]!r}"
        raise InputError(
            f"{where}: {cells[row]!r} is not a date; write it as 2030-01-31, or add year and month columns"
        )
    # Of two readings, one that puts every date on the first of a month is a monthly record.
    likely = [days for days in whole if all(day.day == 1 for day in days)] or whole
    if likely[0] != likely[-1]:
        raise InputError(f"{table.path}: the day or the month could come first; give --dates day-first or month-first")
    return likely[0]


def _date(cell: str, order: str) -> date | None:
    text = _TIME.sub("", cell)
    compact = _COMPACT.fullmatch(text)
    parts = [each for each in compact.groups() if each] if compact else re.findall(r"\d+|[^\W\d]+", text)
    years = [each for each in parts if len(each) == 4 and each.isdecimal()]
    if len(years) != 1 or len(parts) not in (2, 3):
        return None
    month, day, *_ = [*(each for each in parts if each != years[0]), "1"]
    is_year_last = len(parts) == 3 and parts[0] != years[0]
    if day.isalpha() or (is_year_last and order == "day-first" and not month.isalpha()):
        month, day = day, month
    try:
        return date(int(years[0]), month_number(month), int(day))
    except ValueError:
        return None
