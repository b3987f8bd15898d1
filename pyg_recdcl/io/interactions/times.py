"""Brings the times of a log to one unit, and finds those that only stand for none."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from pyg_recdcl.io.columns.time_units import (
    SECONDS,
    SERIALS,
    UNITS,
    Unit,
    each_in_seconds,
    in_unit_of,
    is_beyond_history,
    is_placeholder,
    may_be_serials,
    sample_of,
    usual_unit,
)
from pyg_recdcl.io.columns.values import Cells
from pyg_recdcl.io.table import Interactions

_SAYS_DATE = re.compile(
    r'(?<!up)(?<!vali)(?<!candi)date|dat(um|o)|fecha|tarih|tanggal|дата|日期|日付|날짜'
    r'|(?<![a-z])(data|dt|at)(?![a-z])',
    re.IGNORECASE,
)
_EARLY = 3e8  # 1979.
_LONGEST_STREAK = 31  # More days in a row with one event each are a row's number.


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
