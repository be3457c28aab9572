"""Recorded flows, as whole years of monthly or weekly means."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from hydrogym.case.dates import Dating, dated, month_number, read_times, time_columns
from hydrogym.case.tables import Table, fold, read_table
from hydrogym.case.time import week_of
from hydrogym.support.arrays import Floats
from hydrogym.support.errors import InputError, suggest
from hydrogym.support.files import PathLike

SEASONS = {"month": 12, "week": 52}
PER_UNIT = {"m3s": 1.0, "cfs": 0.3048**3, "mw": 1.0}
LEAST_COVER = 0.8
"""The share of a month's or week's days that must have a value for it to have a mean."""


@dataclass(frozen=True, eq=False)
class Record:
    """`values` has a row for each season of each year from `first_year`, and NaN wherever there is no value."""

    origin: str
    step: str
    first_year: int
    sites: tuple[str, ...]
    values: Floats

    @property
    def seasons(self) -> int:
        return SEASONS[self.step]

    @property
    def by_year(self) -> Floats:
        """[year, season, site]"""
        return self.values.reshape(-1, self.seasons, len(self.sites))

    @property
    def gaps(self) -> list[int]:
        """For each site, how many steps between its first and last value have none."""
        present = [np.flatnonzero(~np.isnan(column)) for column in self.values.T]
        return [int(each[-1] - each[0] + 1 - len(each)) for each in present]

    def only(self, sites: Sequence[str]) -> "Record":
        return replace(
            self, sites=tuple(sites), values=self.values[:, [_find(self.origin, each, self.sites) for each in sites]]
        )


RecordSource = Record | PathLike | Sequence[PathLike] | Any
"""Tables, or a pandas DataFrame with a column for each site and dates for its index."""
Readings = tuple[list[date], dict[str, Floats]]


def read_record(
    source: RecordSource,
    step: str = "month",
    unit: str = "m3s",
    columns: Mapping[str, str] | Sequence[str] | None = None,
    dates: str | None = None,
) -> Record:
    """`columns` picks sites, and as a dictionary gives each a new name. `dates` is "day-first" or "month-first"."""
    if isinstance(source, Record):
        return source
    for what, value, known in (("step", step, SEASONS), ("unit", unit, PER_UNIT)):
        if value not in known:
            raise InputError(f"a record's {what} cannot be {value!r}: {suggest(str(value), known)}")
    wanted = columns if isinstance(columns, Mapping) else {name: name for name in columns or ()}
    if hasattr(source, "columns"):
        origin, parts = "the record", [_from_frame(source)]
    else:
        listed: Any = source if isinstance(source, list | tuple) else [source]
        paths = list(map(Path, listed))
        chosen = {fold(str(each)) for each in wanted.values()}
        origin, parts = (
            ", ".join(map(str, paths)),
            [_from_table(read_table(path), chosen, Dating(dates)) for path in paths],
        )

    found = [(site, days, values) for days, by_site in parts for site, values in by_site.items()]
    names = [site for site, _, _ in found]
    if not names or len(set(map(fold, names))) < len(names):
        raise InputError(f"{origin} must have one column for each site, with names that differ; it has {names}")
    picked = {
        name: found[_find(origin, str(column), names)] for name, column in (wanted or {n: n for n in names}).items()
    }
    years = [day.year for days, _ in parts for day in days]
    span = range(min(years), max(years) + 1)
    means = [_means(f"{origin}, site {site!r}", days, values, step, span) for site, days, values in picked.values()]
    return Record(origin, step, span.start, tuple(map(str, picked)), PER_UNIT[unit] * np.column_stack(means))


def _find(origin: str, site: str, names: Sequence[str]) -> int:
    if fold(site) not in (folded := list(map(fold, names))):
        raise InputError(f"{origin} has no site {site!r}: {suggest(site, names)}")
    return folded.index(fold(site))


def _from_frame(frame: Any) -> Readings:
    index = frame.index.to_timestamp() if hasattr(frame.index, "to_timestamp") else frame.index
    if not hasattr(index, "date") or not len(index):
        raise InputError("a record's DataFrame needs dates for its index; use pandas.to_datetime")
    return list(index.date), {str(name): frame[name].to_numpy(float, na_value=np.nan) for name in frame.columns}


def _from_table(table: Table, chosen: set[str], dating: Dating) -> Readings:
    headings, columns = [fold(each) for each in table.headings], time_columns(table)
    if set(columns) == {"year"}:
        months = [(index, month_number(each)) for index, each in enumerate(headings) if month_number(each)]
        if sorted(number for _, number in months) != list(range(1, 13)):
            raise InputError(f"{table.path} has years, but neither a month column nor a column for each month")
        years = list(enumerate(table.numbers(table.headings[columns["year"]])))
        days = [dated(table, row, year, number, 1).date() for _, number in months for row, year in years]
        return days, {table.path.stem: np.concatenate([table.readings(column) for column, _ in months])}

    days = [time.date() for time in read_times(table, dating)]
    sites = [index for index, each in enumerate(headings) if each and index not in columns.values()]
    # Columns that are not wanted may hold anything. If none is wanted, all are named for the error that follows.
    if chosen and not chosen & set(headings):
        return days, dict.fromkeys((table.headings[index] for index in sites), np.full(len(days), np.nan))
    sites = [index for index in sites if (headings[index] in chosen if chosen else not table.is_text(index))]
    return days, {table.headings[column]: np.array(table.readings(column)) for column in sites}


def _means(where: str, days: list[date], values: Floats, step: str, years: range) -> Floats:
    """Readings by month, week, day or less, as a mean for each step of these years."""
    ordinals, reading_day = np.unique([day.toordinal() for day in days], return_inverse=True)
    spacing = np.median(np.diff(ordinals)) if len(ordinals) > 1 else 31
    is_monthly = 27 < spacing < 32 or all(day.day == 1 for day in days)
    own_step = "month" if is_monthly else "week" if spacing == 7 else "day" if spacing == 1 else None
    if own_step not in (step, "day"):
        raise InputError(f"{where}: the dates are {spacing:g} days apart; give a value for each day or each {step}")
    if own_step != "day" and len(ordinals) < len(days):
        repeated = date.fromordinal(int(ordinals[np.bincount(reading_day).argmax()]))
        raise InputError(f"{where}: {repeated} is there more than once; keep one")

    by_day = _mean_by(reading_day, values, len(ordinals))[0]
    middles = [date.fromordinal(each + 3 * (own_step == "week")) for each in ordinals.tolist()]
    seasons = [each.month - 1 if step == "month" else week_of(each) for each in middles]
    places = np.array([each.year - years.start for each in middles]) * SEASONS[step] + seasons
    size = len(years) * SEASONS[step]
    means, counts = (each[:size] for each in _mean_by(places, by_day, size))
    if own_step == "day":
        lengths = [calendar.monthrange(year, month)[1] for year in years for month in range(1, 13)]
        means[counts < LEAST_COVER * (np.array(lengths) if step == "month" else 7)] = np.nan
    if np.isnan(means).all():
        raise InputError(f"{where}: no {step} has enough values; leave the site out with --columns")
    return means


def _mean_by(groups: np.ndarray, values: Floats, size: int) -> tuple[Floats, np.ndarray]:
    present = ~np.isnan(values)
    counts, sums = (np.bincount(groups[present], weights, size) for weights in (None, values[present]))
    return np.divide(sums, counts, out=np.full(len(counts), np.nan), where=counts > 0), counts
