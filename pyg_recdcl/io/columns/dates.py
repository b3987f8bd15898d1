"""Dates in their usual spellings. What is no date becomes NaT."""

import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl.errors import InputError

DAY_AND_MONTH = re.compile(r'(\d{1,2})[/. -] ?(\d{1,2})[/.,-] ?(\d{4}|\d\d)\b,?(.*)')
TIME_OF_DAY = r'\d?\d:\d\d[\d:. apmAPM]*'
_DAY_FIRST, _MONTH_FIRST = 'day first', 'month first'
_VOTES = 1000  # Dates that are asked whether the day or the month comes first.


def to_dates(texts: pd.Series, date_format: str | None, order: str | None) -> pd.Series:
    """The ``order`` of day and month decides where the dates themselves do not."""
    if date_format is not None:
        try:
            return _dates(texts, date_format)
        except ValueError as error:
            raise InputError(f'date_format (--date-format): {error}.') from None
    if texts.str.fullmatch(DAY_AND_MONTH, na=False).any():
        return _day_or_month_first(texts, order)
    return _any_dates(texts)


def date_order(values: pd.Index) -> str | None:
    """Whether the day or the month comes first, if dates such as 29/04/24 tell."""
    if values.inferred_type not in ('string', 'mixed', 'categorical'):
        return None
    orders = (
        _DAY_FIRST if int(match[1]) > 12 else _MONTH_FIRST
        for match in filter(None, map(DAY_AND_MONTH.fullmatch, id_texts(values)))
        if (int(match[1]) > 12) != (int(match[2]) > 12)
    )
    votes = Counter(islice(orders, _VOTES))
    return votes.most_common(1)[0][0] if votes else None


def seconds_of(dates: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Seconds since 1970. NumPy counts them, as pandas overflows on distant years."""
    moments = pd.DatetimeIndex(dates)
    if moments.tz is not None:
        moments = moments.tz_convert(None)
    return (moments.to_numpy() - np.datetime64(0, 's')) / np.timedelta64(1, 's')


def _day_or_month_first(texts: pd.Series, order: str | None) -> pd.Series:
    def read(day: int, month: int) -> pd.Series:
        def year_first(match: re.Match) -> str:
            year = int(match[3])
            if len(match[3]) == 2:
                year += 1900 if year > 68 else 2000
            if int(match[month]) > 12:  # The parser would quietly swap the two.
                return ''
            return f'{year:04}-{int(match[month]):02}-{int(match[day]):02}{match[4]}'

        pattern = re.compile(f'^{DAY_AND_MONTH.pattern}')
        return _any_dates(texts.str.replace(pattern, year_first, regex=True))

    readings = [read(1, 2), read(2, 1)]
    if order == _MONTH_FIRST:
        readings.reverse()
    readings.sort(key=lambda dates: -dates.count())
    best, other = readings
    differ = best.notna() & (best != other)
    if order is None and other.count() == best.count() and differ.any():
        raise InputError(
            f'In {texts[differ].iloc[0]!r}, either the day or the month may come '
            'first. Give date_format (--date-format), such as %d/%m/%Y or %m/%d/%Y.'
        )
    return best


def _any_dates(texts: pd.Series) -> pd.Series:
    dates = _dates(texts, 'ISO8601')
    rest = texts[dates.isna() & texts.notna()]
    # The lenient parser would fill in what a cell lacks from today's date.
    rest = rest[rest.str.contains(r'\d\D+\d|[^\W\d_]{3}\W*\d{4}|\d{8}')]
    rest = rest[~rest.str.fullmatch(TIME_OF_DAY)]
    if not len(rest):
        return dates
    return dates.dt.as_unit('us').fillna(_dates(rest, 'mixed').dt.as_unit('us'))


def _dates(texts: pd.Series, date_format: str) -> pd.Series:
    texts = texts.mask(texts.isin(['now', 'today']))  # pandas would ask the clock.
    return pd.to_datetime(texts, format=date_format, errors='coerce', utc=True)
