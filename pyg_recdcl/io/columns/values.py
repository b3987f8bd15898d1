"""Ratings and times, as people write them. A missing value becomes NaN."""

import re

import numpy as np
import pandas as pd

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.ids import id_texts

_MISSING = frozenset(['', '-', 'na', 'n/a', '#n/a', 'nan', 'nat', 'none', 'null'])
_TRUTHS = {'true': '1', 'yes': '1', 'false': '0', 'no': '0'}
_NUMBER = r'[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?'
# 1,200.5 and 1.200,5 and 1 200: thousands that cannot be decimals.
_GROUPED = re.compile(
    r'^[-+]?\d{1,3}(?:([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+'
    r"|([\s'])\d{3}(?:\2\d{3})*(?:[.,]\d+)?)$"
)
EARLIEST_SECONDS = 1e8  # 1973. A smaller number is no Unix time.
_DAY_AND_MONTH = re.compile(r'(\d{1,2})[/. -] ?(\d{1,2})[/.,-] ?(\d{4}|\d\d)\b,?(.*)')
_DAY_FIRST, _MONTH_FIRST = 'day first', 'month first'


class CellError(InputError):
    """A cell that cannot be read. Whoever knows its column adds the place."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f'{text[:60]!r} {problem}')
        self.text = text


def parse_numbers(values: pd.Index) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(values.dtype):
        return values.to_numpy(dtype=float, na_value=np.nan)
    texts = _texts(values)
    texts = texts.mask(texts.str.lower().isin(_TRUTHS), texts.str.lower().map(_TRUTHS))
    grouped = texts[texts.str.fullmatch(r'[1-9]\d{0,2},\d{3}', na=False)]
    if len(grouped):
        raise CellError(
            grouped.iloc[0],
            'has a comma that may mark thousands or decimals. Save '
            'the numbers without thousands separators and with a decimal point.',
        )
    plain = texts.str.replace(_GROUPED, _ungrouped, regex=True).str.replace(',', '.')
    numbers = pd.to_numeric(plain, errors='coerce')
    _refuse_unread(texts, numbers, 'a number', 'Mend it, or name another column')
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def parse_times(
    values: pd.Index, date_format: str | None, order: str | None = None
) -> np.ndarray:
    """Dates as seconds since 1970. Numbers stay as they are: only order matters. The
    ``order`` of day and month decides where the dates themselves do not."""
    if isinstance(values, pd.DatetimeIndex):
        return _seconds(_dates(values.to_series(), None))
    if date_format is None and pd.api.types.is_numeric_dtype(values.dtype):
        return parse_numbers(values)
    texts = _texts(values)
    if date_format is None and texts.str.fullmatch(_NUMBER, na=True).all():
        return parse_numbers(values)
    if texts.str.fullmatch(r'\d?\d:\d\d[\d:. apmAPM]*', na=False).any():
        raise InputError(
            'The time column holds times of day without a date. Name a column of '
            'dates with time_col (--time-col).'
        )
    if date_format is not None:
        try:
            dates = _dates(texts, date_format)
        except ValueError as error:
            raise InputError(f'date_format (--date-format): {error}.') from None
    elif texts.str.fullmatch(_DAY_AND_MONTH, na=False).any():
        dates = _day_or_month_first(texts, order)
    else:
        dates = _any_dates(texts)
    mend = 'Mend it, or give date_format (--date-format), such as %d/%m/%Y'
    _refuse_unread(texts, dates, 'a date', mend)
    return _seconds(dates)


def date_order(values: pd.Index) -> str | None:
    """Whether the day or the month comes first, if a date such as 29/04/24 tells."""
    if values.inferred_type not in ('string', 'mixed', 'categorical'):
        return None
    for match in filter(None, map(_DAY_AND_MONTH.fullmatch, id_texts(values))):
        if max(int(match[1]), int(match[2])) > 12:
            return _DAY_FIRST if int(match[1]) > 12 else _MONTH_FIRST
    return None


def in_seconds(times: np.ndarray) -> np.ndarray:
    """Numeric times as seconds since 1970, if they are such in any unit, or compact
    dates such as 20240301. Other numbers stay in their own unit."""
    known = np.unique(times[~np.isnan(times)])
    if not known.size:
        return times
    middle = known[len(known) // 2]
    compact = {8: '%Y%m%d', 12: '%Y%m%d%H%M', 14: '%Y%m%d%H%M%S'}.get(
        len(f'{middle:.0f}')
    )
    if compact and f'{middle:.0f}'.startswith(('19', '20')):
        dates = _dates(pd.Series([f'{value:.0f}' for value in known]), compact)
        if dates.notna().all():
            return np.append(_seconds(dates), np.nan)[known.searchsorted(times)]
    for per_second in (1e9, 1e6, 1e3):
        if middle >= EARLIEST_SECONDS * per_second:
            return times / per_second
    return times


def _ungrouped(match: re.Match) -> str:
    return match[0].replace(match[1] or match[2], '')


def _day_or_month_first(texts: pd.Series, order: str | None) -> pd.Series:
    def read(day: int, month: int) -> pd.Series:
        def year_first(match: re.Match) -> str:
            year = int(match[3])
            year += 0 if year > 99 else 1900 if year > 68 else 2000
            if int(match[month]) > 12:  # The parser would quietly swap the two.
                return 'no date'
            return f'{year}-{int(match[month]):02}-{int(match[day]):02}{match[4]}'

        pattern = re.compile(f'^{_DAY_AND_MONTH.pattern}')
        return _any_dates(texts.str.replace(pattern, year_first, regex=True))

    readings = [read(1, 2), read(2, 1)]
    if order == _MONTH_FIRST:
        readings.reverse()
    readings.sort(key=lambda dates: -dates.count())
    differ = readings[0].notna() & (readings[0] != readings[1])
    if order is None and readings[1].count() == texts.count() and differ.any():
        raise InputError(
            f'In {texts[differ].iloc[0]!r}, either the day or the month may come '
            'first. Give date_format (--date-format), such as %d/%m/%Y or %m/%d/%Y.'
        )
    return readings[0]


def _any_dates(texts: pd.Series) -> pd.Series:
    dates = _dates(texts, 'ISO8601')
    unread = dates.isna() & texts.notna() & (texts != 'no date')
    return _dates(texts, 'mixed') if unread.any() else dates


def _dates(texts: pd.Series, date_format: str | None) -> pd.Series:
    return pd.to_datetime(texts, format=date_format, errors='coerce', utc=True)


def _seconds(dates: pd.Series) -> np.ndarray:
    return (dates - pd.Timestamp(0, tz='UTC')).dt.total_seconds().to_numpy()


def _texts(values: pd.Index) -> pd.Series:
    texts = [None if text.lower() in _MISSING else text for text in id_texts(values)]
    return pd.Series(texts, dtype=object)


def _refuse_unread(texts: pd.Series, parsed: pd.Series, kind: str, mend: str) -> None:
    unread = texts[texts.notna() & parsed.isna()]
    if len(unread):
        raise CellError(unread.iloc[0], f'is not {kind}. {mend}.')
