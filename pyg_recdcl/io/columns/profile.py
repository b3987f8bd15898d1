"""What a sample of cells says about a column, and a table whose columns await roles."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_text, loose_text
from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import is_index, listing, topics
from pyg_recdcl.io.formats import Request

SAMPLE_SIZE = 1000
_NUM_RUNS = 10
_LONGEST_TEXT = 200  # The start of a longer cell says enough about it.
_MISSING = frozenset(['', '-', 'na', 'n/a', '#n/a', 'nan', 'nat', 'none', 'null'])
_NUMBER = re.compile(r'[-+]?\d*[.,]?\d+(?:[eE][-+]?\d{1,3})?', re.ASCII)
_MONTH = r'(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?'
_DATE = re.compile(
    r'(?:(?:19|20)\d\d([-/.])[01]?\d\1[0-3]?\d'
    r'|[0-3]?\d([-/.]) ?[0-3]?\d\2 ?(?:19|20)?\d\d'
    r'|(?:19|20)\d\d年[01]?\d月[0-3]?\d日'
    rf'|(?:[a-z]+,? )?(?:[0-3]?\d[- ]{_MONTH}|{_MONTH} [0-3]?\d),?[- ](?:19|20)?\d\d)'
    r'(?:,?[T ] ?\d?\d:\d\d.{0,30})?',
    re.IGNORECASE,
)
_COMPACT_DATE = re.compile(r'(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{4}|\d{6})?')
_CLOCK = re.compile(r'\d?\d:\d\d[\d:. apmAPM]*')
_EMAIL = re.compile(r'[^@\s]+@[^@\s]+')
_UNIX_SECONDS = (6e8, 2.2e9)  # From 1989 to 2039.
SIDES = ('user', 'item')
_MOST_COLUMNS = 200  # Further ones count by their names alone.


class Profile:
    """Measures of a column, each computed when it is first asked for. A share is of the
    filled cells unless it says otherwise, and is 0 if there are none.

    Args:
        cells: A sample of the cells, of any type; see :func:`profile_of`.
        filled: The share of all cells that are filled, where the source knows it.

    Examples:
        >>> profile = Profile(['007', '8', '8', '9', None])
        >>> profile.filled, profile.unique, profile.top_share
        (0.8, 0.75, 0.5)
        >>> round(profile.match(known_ids([7, 8])), 2)
        0.67
    """

    def __init__(self, cells: Iterable[Any], filled: float | None = None) -> None:
        self.texts = [id_text(cell)[:_LONGEST_TEXT] for cell in cells]
        self.counts = Counter(filter(None, self.texts))
        self.size = self.counts.total()
        in_sample = self.size / len(self.texts) if self.texts else 1.0
        self.filled = in_sample if filled is None else filled

    @property
    def unique(self) -> float:
        """The number of distinct values over the number of filled cells."""
        return len(self.counts) / max(self.size, 1)

    @cached_property
    def top(self) -> str:
        """The commonest value."""
        return max(self.counts, key=self.counts.__getitem__, default='')

    @property
    def top_share(self) -> float:
        return self.counts[self.top] / max(self.size, 1)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The cells that are numbers."""
        texts = filter(_NUMBER.fullmatch, self.texts)
        return np.array([float(text.replace(',', '.')) for text in texts])

    @cached_property
    def numeric(self) -> float:
        return self._share(_NUMBER)

    @cached_property
    def whole(self) -> float:
        """The share of whole numbers, of either sign."""
        is_whole = self.numbers == np.round(self.numbers)
        return self.numeric * float(is_whole.mean()) if self.numeric else 0.0

    @cached_property
    def negative(self) -> float:
        return self.numeric * float((self.numbers < 0).mean()) if self.numeric else 0.0

    @cached_property
    def dates(self) -> float:
        """The share of written dates, such as 2024-03-01 10:00 or 1 Mar 2024."""
        return self._share(_DATE)

    @cached_property
    def stamps(self) -> float:
        """The share of numbers that may be dates, as Unix times in any unit or as in
        20240301. Ids can look the same, so a name must agree."""
        if not self.numeric:
            return 0.0
        seconds = self.numbers[:, None] / np.array([1, 1e3, 1e6, 1e9])
        is_unix = ((seconds > _UNIX_SECONDS[0]) & (seconds < _UNIX_SECONDS[1])).any(1)
        return max(self.numeric * float(is_unix.mean()), self._share(_COMPACT_DATE))

    @cached_property
    def clocks(self) -> float:
        """The share of times of day, as in 14:05. Numbers such as 1405 count only if
        all of them can be such."""
        hours, minutes = np.divmod(self.numbers[np.isfinite(self.numbers)], 100)
        is_clock = (hours >= 0) & (hours < 24) & (minutes < 60)
        if len(self.counts) > 9 and is_clock.all() and (hours > 5).any():
            return self.whole
        return self._share(_CLOCK)

    @cached_property
    def emails(self) -> float:
        return self._share(_EMAIL)

    def match(self, known: Container[str]) -> float:
        """The share of the distinct values that are among :func:`known_ids`."""
        found = sum(loose_text(text) in known for text in self.counts)
        return found / max(len(self.counts), 1)

    def determines(self, other: 'Profile') -> bool:
        """Whether rows that agree here agree in the ``other`` column of the same
        sample too, as the lines of an order agree in their customer."""
        pairs = {pair for pair in zip(self.texts, other.texts) if all(pair)}
        return bool(pairs) and len(pairs) <= 1.01 * len({mine for mine, _ in pairs})

    def _share(self, pattern: re.Pattern) -> float:
        """Cells such as N/A count as empty here, though they may be ids elsewhere."""
        known = {t: n for t, n in self.counts.items() if t.lower() not in _MISSING}
        found = sum(n for text, n in known.items() if pattern.fullmatch(text))
        return found / max(sum(known.values()), 1)


# The profile of a table's column, by its position. All are of the same rows.
Profiles = Callable[[int], Profile]


def known_ids(ids: Iterable[Any]) -> frozenset[str]:
    """Ids to :meth:`Profile.match`, without regard to case, leading zeros or .0."""
    return frozenset(map(loose_text, filter(None, map(id_text, ids))))


def profile_of(cells: Sequence[Any] | pd.Series | pd.Index | np.ndarray) -> Profile:
    """Profiles a column of any length, by runs of rows from its start to its end."""
    rows = np.arange(min(len(cells), SAMPLE_SIZE))
    if len(cells) > SAMPLE_SIZE:
        run = SAMPLE_SIZE // _NUM_RUNS
        starts = np.linspace(0, len(cells) - run, _NUM_RUNS).astype(int)
        rows = starts.repeat(run) + rows % run
    if isinstance(cells, pd.Series | pd.Index):
        return Profile(cells.take(rows).tolist())
    return Profile(cells[row] for row in rows.tolist())


def profile_rows(rows: Sequence[Sequence[Any]]) -> Profiles:
    """The profiles of a sample of rows. Short rows end in empty cells."""
    return cache(lambda at: Profile(r[at] if at < len(r) else None for r in rows))


@dataclass
class Candidates:
    """Columns are known by their positions. ``places`` holds the roles given so far."""

    names: Sequence[Any]
    profile: Profiles
    request: Request
    places: dict[str, int] = field(default_factory=dict)

    @property
    def free(self) -> list[int]:
        taken = set(self.places.values())
        return [
            at
            for at, name in enumerate(self.names)
            if at not in taken and not is_index(name)
        ]

    def about(self, at: int) -> set[str]:
        """What the words of a column's name are about."""
        return set(topics(self.names[at]))

    def described(self) -> dict[int, set[str]]:
        """The free columns that are worth a look, each with what its name is about."""
        return {at: self.about(at) for at in self.free[:_MOST_COLUMNS]}

    def say_taken(
        self, role: str, at: int, rivals: Sequence[int], why: str, warns: bool = False
    ) -> None:
        others = f', not {self.quoted(rivals)}' if rivals else ''
        self.note(
            f'Took {self.quoted([at])} as the {role}{others}, because {why}. Choose '
            f'with --{role}-col.',
            warns,
        )

    def say_unused(self, at: int, case: str, role: str, warns: bool = False) -> None:
        self.note(
            f'The column {self.quoted([at])} was not used. If {case}, give '
            f'{self.flag(role, at)}.',
            warns,
        )

    def note(self, text: str, warns: bool = False) -> None:
        self.request.report.notes.append(as_warning(text, when=warns))

    def flag(self, role: str, at: int) -> str:
        name = str(self.names[at])
        is_word = name.replace('-', '').replace('_', '').isalnum()
        return f'--{role}-col {name if is_word else repr(name)}'

    def quoted(self, places: Sequence[int]) -> str:
        return ' or '.join(repr(self.names[at]) for at in places[:5])

    def unsettled(self, role: str, rivals: Sequence[int], hint: str = '') -> InputError:
        problem = f'No column names the {role}'
        if rivals:
            problem = f'The {role} could be {self.quoted(rivals)}'
        flags = (spell(f'{r}_col') for r in (SIDES if role in SIDES else [role]))
        return InputError(
            f'{problem}. {listing(self.names)} Settle it with {" and ".join(flags)}, '
            f'and with --no-header if those are not names.{hint}'
        )
