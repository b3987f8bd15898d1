"""Numbers and dates, as people write them. Each cell is judged by itself."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text, id_texts
from pyg_recdcl.errors import InputError

_MISSING = frozenset(
    ['', '-', 'na', 'n/a', '#n/a', 'nan', 'nat', 'none', 'null', '\\n']
)
_TRUTHS = {'true': '1', 'yes': '1', 'y': '1', 'false': '0', 'no': '0', 'n': '0'}
_NUMBER = r'[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?'
# 1,200.5 and 1.200,5 and 1,200,000 and 1 200: thousands that cannot be decimals.
_GROUPED = re.compile(
    r'^[-+]?\d{1,3}(?:([.,])\d{3}(?:(?:\1\d{3})*(?!\1)[.,]\d+|(?:\1\d{3})+)'
    r"|([\s'’])\d{3}(?:\2\d{3})*(?:[.,]\d+)?)$"
)
# Accountants write minus three as (3) or 3-, and typesetters with a longer sign.
_NEGATIVE = re.compile(r'^(?:\((\d.*)\)|(\d.*)-|[\u2212\u2013](\d.*))$')
# Placeholders that no parser takes, such as MySQL's 0000-00-00.
_NO_DATE = r'(?:0000|0001|9999)[-/.].*|\d\d?[-/.]\d\d?[-/.](?:0000|0001|9999).*|[0\W]+'
_NO_NUMBER = 'is not a number. Fix it, or name another column.'
_NOT_A_DATE = (
    'is not a date. Fix it, or give date_format (--date-format), such as %d/%m/%Y.'
)
_OPEN_COMMA = (
    'has a comma that may mark thousands or decimals. Save the numbers without '
    'thousands separators and with a decimal point.'
)
DAY_AND_MONTH = re.compile(r'(\d{1,2})[/. -] ?(\d{1,2})[/.,-] ?(\d{4}|\d\d)\b,?(.*)')
TIME_OF_DAY = r'\d?\d:\d\d[\d:. apmAPM]*'
_DAY_FIRST, _MONTH_FIRST = 'day first', 'month first'
_VOTES = 1000  # Dates that are asked whether the day or the month comes first.


class CellError(InputError):
    """A cell that cannot be read. Whoever knows its column adds the place."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f'{text[:60]!r} {problem}')
        self.text = text


@dataclass
class Cells:
    """What the cells of a column hold.

    Attributes:
        numbers: Each cell's value, or NaN if it has none.
        is_spoilt: Marks the cells that hold something else than a value or a blank.
        error: What is wrong with the first of those.
        is_date: Marks the cells that spell a date, whose number is in seconds. One
            that spells an impossible date, such as 0000-00-00, has NaN.
    """

    numbers: np.ndarray
    is_spoilt: np.ndarray
    error: CellError | None
    is_date: np.ndarray

    @classmethod
    def of(
        cls, values: pd.Index, numbers: np.ndarray, is_filled: np.ndarray, problem: str
    ) -> 'Cells':
        is_spoilt, error = is_filled & ~np.isfinite(numbers), None
        if is_spoilt.any():
            error = CellError(id_text(values[is_spoilt.argmax()]), problem)
            numbers = np.where(is_spoilt, np.nan, numbers)
        return cls(numbers, is_spoilt, error, np.zeros(len(numbers), dtype=bool))

    def unless_spoilt(self) -> np.ndarray:
        if self.error:
            raise self.error
        return self.numbers


def parse_numbers(values: pd.Index) -> np.ndarray:
    """As :func:`read_numbers`, but a spoilt cell is an error."""
    return read_numbers(values).unless_spoilt()


def parse_times(
    values: pd.Index, date_format: str | None, order: str | None = None
) -> np.ndarray:
    """As :func:`read_times`, but a spoilt cell is an error."""
    return read_times(values, date_format, order).unless_spoilt()


def read_numbers(values: pd.Index) -> Cells:
    if pd.api.types.is_numeric_dtype(values.dtype):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        return Cells.of(values, numbers, ~np.isnan(numbers), _NO_NUMBER)
    texts = _texts(values)
    texts = texts.mask(texts.str.lower().isin(_TRUTHS), texts.str.lower().map(_TRUTHS))
    texts = texts.str.replace(_NEGATIVE, r'-\1\2\3', regex=True)
    cells = Cells.of(values, _numbers(texts), texts.notna().to_numpy(), _NO_NUMBER)
    if cells.error and re.fullmatch(_like_thousands(','), cells.error.text):
        cells.error = CellError(cells.error.text, _OPEN_COMMA)
    return cells


def are_truths(values: pd.Index) -> bool:
    """Whether a column says yes and no, and never how many."""
    words = {text.lower() for text in id_texts(values[:100])}
    return bool(words & _TRUTHS.keys()) and not any(w[:1].isdigit() for w in words)


def read_times(
    values: pd.Index, date_format: str | None, order: str | None = None
) -> Cells:
    """Dates as seconds since 1970, and numbers as they are. The ``order`` of day and
    month decides where the dates themselves do not."""
    if isinstance(values, pd.DatetimeIndex):
        seconds = seconds_of(values)
        is_date = ~np.isnan(seconds)
        return Cells(seconds, np.zeros_like(is_date), None, is_date)
    if date_format is None and pd.api.types.is_numeric_dtype(values.dtype):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        return Cells.of(values, numbers, ~np.isnan(numbers), _NOT_A_DATE)
    texts = _texts(values)
    is_number = np.zeros(len(texts), dtype=bool)
    if date_format is None:
        is_number = _matches(texts, f'{_GROUPED.pattern}|{_NUMBER}')
        if 2 * is_number.sum() < texts.count():  # Among dates, 2024 is a year.
            is_number[is_number] = ~_matches(texts[is_number], r'(?:19|20)\d\d')
    is_spelt = texts.notna().to_numpy() & ~is_number
    numbers = np.full(len(texts), np.nan)
    numbers[is_number] = _numbers(texts[is_number])
    numbers[is_spelt] = seconds_of(to_dates(texts[is_spelt], date_format, order))

    is_filled = texts.notna().to_numpy(copy=True)
    unread = texts[is_spelt & np.isnan(numbers)]
    is_filled[unread.index[_matches(unread, _NO_DATE)]] = False
    if 2 * _matches(unread, TIME_OF_DAY).sum() > texts.count():
        raise InputError(
            'The time column holds times of day without a date. Name a column of '
            'dates with time_col (--time-col).'
        )
    cells = Cells.of(values, numbers, is_filled, _NOT_A_DATE)
    cells.is_date = is_spelt & ~cells.is_spoilt
    if date_format is not None:
        _refuse_other_order(texts[cells.is_spoilt])
    return cells


def _refuse_other_order(unread: pd.Series) -> None:
    """Real dates that a format cannot read show that it misreads the others."""
    dated = unread[_matches(unread, DAY_AND_MONTH.pattern)]
    dated = dated[to_dates(dated, None, date_order(pd.Index(dated)) or '').notna()]
    if len(dated):
        raise CellError(dated.iloc[0], _NOT_A_DATE)


def _numbers(texts: pd.Series) -> np.ndarray:
    plain = texts
    for mark, other in (',.', '.,'):
        is_open = _matches(texts, _like_thousands(mark))
        if not is_open.any():
            continue
        groups = _marks_thousands(texts[is_open], texts[~is_open], mark, other)
        if groups:
            plain = plain.mask(is_open, texts.str.replace(mark, ''))
        elif groups is None and mark == ',':
            plain = plain.mask(is_open)
    plain = plain.str.replace(_GROUPED, _ungrouped, regex=True).str.replace(',', '.')
    return pd.to_numeric(plain, errors='coerce').to_numpy(dtype=float, na_value=np.nan)


def _like_thousands(mark: str) -> str:
    return rf'[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}'


def _marks_thousands(
    open_cells: pd.Series, rest: pd.Series, mark: str, other: str
) -> bool | None:
    """Whether 1,200 or 1.200 is above a thousand, if the other cells tell."""
    if _matches(rest, rf'[^{mark}]*[{mark}]\d+').any():
        return False
    if _matches(rest, rf'.*[{mark}].*[.,]\d+|.*[{other}](?:\d\d?|\d{{4,}})').any():
        return True
    # Beside plain integers, 1.200 means 1200.
    is_padded = open_cells.str.endswith('0').any()
    is_bare = _matches(rest, r'[-+]?[1-9]\d{0,2}').any()
    return True if is_padded and is_bare else None


def _ungrouped(match: re.Match) -> str:
    return match[0].replace(match[1] or match[2], '')


def _matches(texts: pd.Series, pattern: str) -> np.ndarray:
    return texts.str.fullmatch(pattern, na=False).to_numpy(dtype=bool, copy=True)


def _texts(values: pd.Index) -> pd.Series:
    """Blanks become None, and full-width digits plain ones."""
    texts = (unicodedata.normalize('NFKC', text) for text in id_texts(values))
    return pd.Series(
        [None if t.lower() in _MISSING else t for t in texts], dtype=object
    )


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
