"""What a number means as a time. Between 1990 and 2100, no two units give numbers of
the same size, so each value tells its own unit. Some values only stand for "no time".
"""

import re
import time as clock
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from pyg_recdcl.io.columns.values import Cells
from pyg_recdcl.io.table import Interactions

EARLIEST_SECONDS = 1e8  # 1973. A smaller number is no Unix time.
_DAY = 86400
_YEAR = 365.2425 * _DAY
_FIRST, _LAST = 631_152_000, 4_102_444_800  # 1990 and 2100.
_SERIAL_OF_1970 = 25569  # Spreadsheets count days from the end of 1899.
_SAMPLE = 10_000
_MOST = 0.9  # Numbers that count up from zero never have this share in one unit.
_SAYS_DATE = re.compile(
    r'(?<!up)(?<!vali)(?<!candi)date|dat(um|o)|fecha|tarih|tanggal|дата|日期|日付|날짜'
    r'|(?<![a-z])(data|dt|at)(?![a-z])',
    re.IGNORECASE,
)
_EARLY = 3e8  # 1979.
_LONGEST_STREAK = 31  # More days in a row with one event each are a row's number.


def from_serials(days: np.ndarray) -> np.ndarray:
    """A spreadsheet's days as seconds since 1970, as exact as it keeps them."""
    return np.round((days - _SERIAL_OF_1970) * _DAY, 3)


def to_serials(seconds: np.ndarray) -> np.ndarray:
    return seconds / _DAY + _SERIAL_OF_1970


def _from_compact(numbers: np.ndarray, digits: int) -> np.ndarray:
    """20240301, perhaps with the time of day after it. What is no date becomes NaN."""
    codes, distinct = pd.factorize(numbers)
    fits = (distinct >= 10 ** (digits - 1)) & (distinct < 10**digits)
    rest = np.where(fits, distinct.round(), 0).astype(np.int64) * 10 ** (14 - digits)
    second, minute, hour, day, month = (rest // 100**n % 100 for n in range(5))
    months = ((rest // 100**5 - 1970) * 12 + month - 1).astype('datetime64[M]')
    date = months.astype('datetime64[D]') + (day - 1).astype('timedelta64[D]')
    fits &= (month >= 1) & (month <= 12) & (date.astype(months.dtype) == months)
    fits &= (hour < 24) & (minute < 60) & (second < 60)
    seconds = date.astype(np.int64) * _DAY + hour * 3600 + minute * 60 + second
    return np.append(np.where(fits, seconds, np.nan), np.nan)[codes]


@dataclass(frozen=True)
class Unit:
    """A way to write times as numbers, which lie from ``low`` to below ``high``."""

    name: str
    low: float
    high: float
    to_seconds: Callable[[np.ndarray], np.ndarray]

    def holds(self, numbers: np.ndarray) -> np.ndarray:
        return (numbers >= self.low) & (numbers < self.high)


def _unix(name: str, per_second: float) -> Unit:
    return Unit(name, _FIRST * per_second, _LAST * per_second, lambda n: n / per_second)


def _compact(example: str, first_year: int = 1990) -> Unit:
    scale, read = 10 ** (len(example) - 4), partial(_from_compact, digits=len(example))
    return Unit(f'dates such as {example}', first_year * scale, 2100 * scale, read)


SECONDS = _unix('seconds', 1)
SERIALS = Unit('spreadsheet days', 32874, 73051, from_serials)
_FRACTIONS = {'nanoseconds': 1e9, 'microseconds': 1e6, 'milliseconds': 1e3}
_COMPACT = ('20240301', '202403011530', '20240301153000')
UNITS = (
    SECONDS,
    *map(_unix, _FRACTIONS, _FRACTIONS.values()),
    *map(_compact, _COMPACT),
)
# Before 1990 the units overlap, so these serve only a column that has one throughout.
_WIDE_UNITS = (
    *(_compact(example, 1900) for example in _COMPACT),
    *(
        replace(_unix(name, n), low=EARLIEST_SECONDS * n, high=1e11 * n)
        for name, n in _FRACTIONS.items()
    ),
)


def sample_of(numbers: np.ndarray) -> np.ndarray:
    """Distinct values from all over a column."""
    sample = numbers[:: len(numbers) // _SAMPLE + 1]
    return np.unique(sample[np.isfinite(sample)])


def usual_unit(numbers: np.ndarray, units: tuple[Unit, ...]) -> Unit | None:
    """The commonest unit, if the numbers are dates of our era, placeholders aside."""
    sample = sample_of(numbers)
    counts = [np.isfinite(u.to_seconds(sample[u.holds(sample)])).sum() for u in units]
    if not (dated := sum(counts)):
        return None
    unit = units[int(np.argmax(counts))]
    others = sample[~np.any([u.holds(sample) for u in units], axis=0)]
    seconds = unit.to_seconds(others)
    blanks = (np.isnan(seconds) | is_placeholder(seconds)).sum()
    # One impossible date is forgiven, however short the column is.
    enough = min(_MOST * (len(sample) - blanks), max(len(sample) - blanks - 1, 3))
    return unit if dated >= max(enough, blanks) else None


def is_placeholder(seconds: np.ndarray) -> np.ndarray:
    """Marks what stands for "no date" among dates of our era: where some system
    starts to count (the years 1, 1753, 1900, 1904 and 1970), or where it stops."""
    is_epoch = (seconds >= -_DAY) & (seconds < _YEAR)
    return is_epoch | (seconds < (1905 - 1970) * _YEAR) | is_beyond_history(seconds)


def is_beyond_history(seconds: np.ndarray) -> np.ndarray:
    return np.abs(seconds) > 1000 * _YEAR


def may_be_serials(numbers: np.ndarray) -> bool:
    """Whether, as a spreadsheet's days, these are dates between 1990 and next year."""
    sample = sample_of(numbers)
    days = sample[SERIALS.holds(sample)]
    is_past = from_serials(days) < clock.time() + _YEAR
    is_usual = usual_unit(sample, (*UNITS, SERIALS)) is SERIALS
    return is_usual and bool(is_past.mean() >= _MOST)


def in_seconds(times: np.ndarray) -> np.ndarray:
    """Numeric times as seconds since 1970, if they are such in any unit, or compact
    dates such as 20240301. Other numbers stay in their own unit."""
    unit = usual_unit(times, UNITS) or usual_unit(times, _WIDE_UNITS)
    if unit is None:
        return times
    seconds = each_in_seconds(times, unit, UNITS)[0]
    return seconds if (np.isnan(seconds) == np.isnan(times)).all() else times


def each_in_seconds(
    numbers: np.ndarray, usual: Unit, units: tuple[Unit, ...]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Converts each number from the unit that holds it, or else from the ``usual`` one.
    Also marks the numbers of each unit, by its name."""
    seconds, written_in = usual.to_seconds(numbers), {usual.name: usual.holds(numbers)}
    rest = np.flatnonzero(~written_in[usual.name])
    for other in units:
        if len(own := rest[other.holds(numbers[rest])]):
            seconds[own] = other.to_seconds(numbers[own])
            written_in[other.name] = np.bincount(own, minlength=len(numbers)) > 0
    return seconds, written_in


def in_unit_of(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Later times in the unit of a model's ``known`` ones, where one side has dates
    and the other a spreadsheet's days. A counter would not land near the dates."""
    given = sample_of(times)
    if not (len(known) and len(given)):
        return times
    first, last, middle = known.min(), known.max(), np.median(given)
    if last >= EARLIEST_SECONDS and SERIALS.holds(middle):
        if first - _YEAR <= from_serials(middle) <= last + 5 * _YEAR:
            return from_serials(times)
    elif middle >= EARLIEST_SECONDS and may_be_serials(known):
        days = to_serials(in_seconds(times))
        if first - 365 <= np.median(sample_of(days)) <= last + 5 * 365:
            return days
    return times


@dataclass
class Times:
    """The times of a column's cells.

    Attributes:
        numbers: As they were written if they share a unit, and else in seconds.
        is_placeholder: Marks those that stand for no time. Their number is NaN.
        unit: The unit of ``numbers``, if they are dates.
        written_in: If there were several units, the cells of each, by its name.
    """

    numbers: np.ndarray
    is_placeholder: np.ndarray
    unit: Unit | None = None
    written_in: dict[str, np.ndarray] = field(default_factory=dict)


def judge_times(cells: Cells, with_serials: bool) -> Times:
    numbers, is_date = cells.numbers, cells.is_date
    is_number = ~is_date & ~np.isnan(numbers)
    if not is_number.any():
        return _of_dates(cells)
    units = (*UNITS, SERIALS) if with_serials or is_date.any() else UNITS
    unit = usual_unit(numbers[is_number] if is_date.any() else numbers, units)
    if unit is None and is_date.sum() < is_number.sum():
        # Plain numbers give only an order, in which a date has no place.
        return Times(np.where(is_date, np.nan, numbers), is_date)
    unit = unit or SECONDS
    plain = np.where(is_date, np.nan, numbers) if is_date.any() else numbers
    seconds, written_in = each_in_seconds(plain, unit, units)
    seconds[is_date] = numbers[is_date]
    is_blank = (is_number | is_date) & (np.isnan(seconds) | _placeholders(seconds))
    written_in['dates'] = is_date
    written_in = {
        name: sound
        for name, own in written_in.items()
        if (sound := own & ~is_blank).any()
    }
    if written_in.keys() <= {unit.name}:
        return Times(np.where(is_blank, np.nan, numbers), is_blank, unit)
    seconds[is_blank] = np.nan
    return Times(seconds, is_blank, SECONDS, written_in if len(written_in) > 1 else {})


def are_serials(numbers: np.ndarray, name: str) -> bool:
    """A counter may lie in the range of a spreadsheet's days by chance. So these must
    also have times of day, or stand under a name that promises dates."""
    if not may_be_serials(numbers):
        return False
    if (sample_of(numbers) % 1).any():
        return True
    is_streak = len(numbers) > _LONGEST_STREAK and (np.diff(numbers) == 1).all()
    return bool(_SAYS_DATE.search(name)) and not is_streak


def with_times_like(known: np.ndarray, table: Interactions) -> Interactions:
    """A later table, with its times in the unit of a model's ``known`` ones."""
    if table.time is None:
        return table
    values = dict(table.values)
    if 'last_time' in values:
        values['last_time'] = in_unit_of(known, values['last_time'])
    log = None if table.log is None else with_times_like(known, table.log)
    return replace(table, time=in_unit_of(known, table.time), values=values, log=log)


def _of_dates(cells: Cells) -> Times:
    seconds = cells.numbers
    unit = usual_unit(seconds, (SECONDS,))
    is_none = _placeholders(seconds) if unit else is_beyond_history(seconds)
    is_none |= cells.is_date & np.isnan(seconds)
    numbers = np.where(is_none, np.nan, seconds) if is_none.any() else seconds
    return Times(numbers, is_none, unit)


def _placeholders(seconds: np.ndarray) -> np.ndarray:
    """A log may truly reach back to 1970. Then only years such as 1 and 9999 count."""
    sample = sample_of(seconds)
    reaches_back = ((sample < _EARLY) & ~is_placeholder(sample)).sum() > 2
    return is_beyond_history(seconds) if reaches_back else is_placeholder(seconds)
