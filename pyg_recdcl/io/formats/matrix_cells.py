"""What the cells of a matrix mean, and whether some cells are a matrix at all."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, islice

from pyg_recdcl.io.columns.names import is_index, name_rank, names_a_side
from pyg_recdcl.io.formats.grid import Row

Cells = tuple[str, ...]  # The first cells of one column.

_BLANK = re.compile(r'[-–—.?_]?|#?n/?a|<na>|nan|none|null|nil|\\n|false|no?|f')
_MARK = re.compile(r'[x*+✓✔]|y(es)?|t(rue)?')
_NUMBER = re.compile(r'[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?')
_TOTALS = ('all', 'total', 'totals', 'grandtotal', 'sum')
_MAX_LABELS = 4  # Columns before the values, such as an id and a name.
_FEW_VALUES = 21  # Half stars from 0 to 10.


@lru_cache(maxsize=1 << 12)
def number_of(cell: str) -> float | None:
    """0 for a blank, 1 for a mark, and :obj:`None` for any other word."""
    word = cell.strip().casefold()
    if _BLANK.fullmatch(word):
        return 0.0
    if _MARK.fullmatch(word):
        return 1.0
    return (
        float(word.replace(',', '.'))
        if len(word) < 40 and _NUMBER.fullmatch(word)
        else None
    )


def is_total(label: object) -> bool:
    return isinstance(label, str) and label.casefold().replace(' ', '') in _TOTALS


def find_filler(columns: Sequence[Cells]) -> float | None:
    """The commonest number, if it lies far outside the others, as 99 or -1 may."""
    counts: Counter[float | None] = Counter()
    for cell, count in Counter(chain.from_iterable(columns)).items():
        counts[number_of(cell)] += count
    counts.pop(None, None)
    if len(counts) < 2:
        return None
    (common, count), *others = ((n or 0.0, c) for n, c in counts.most_common())
    low, high = min(n for n, _ in others), max(n for n, _ in others)
    gap = max(high - low, 1)
    is_outside = common < 0 <= low or not low - gap <= common <= high + 2 * gap
    return common if common and is_outside and count > counts.total() / 2 else None


def count_labels(columns: list[Cells], header: Row | None, is_named: bool) -> int:
    """The number of columns before the values. Those are full, and unlike the rest."""
    usual = set(chain.from_iterable(columns[_MAX_LABELS:] or columns[-1:]))
    for at, cells in enumerate(columns[:_MAX_LABELS]):
        numbers = list(map(number_of, cells))
        has_role = header is not None and (
            is_index(header[at])
            or (at == 0 or name_rank(header[at], 'user') is not None)
        )
        is_text = numbers.count(None) > len(cells) / 2
        is_distinct = len(set(cells)) == len(cells) and not set(cells) <= usual
        if at == 0 and header is None:
            has_role = is_named or is_distinct or _counts_the_rest(columns)
        if not (has_role or is_text):
            return at
    return min(len(columns), _MAX_LABELS)


def count_trailing(columns: list[Cells], header: Row) -> int:
    """The number of columns after the values: totals, or remarks."""
    if len(columns) < len(header):
        return int(is_total(header[-1]))
    for count, cells in enumerate(columns[:_MAX_LABELS:-1][:_MAX_LABELS]):
        numbers = [number_of(cell) for cell in cells if cell.strip()]
        is_text = numbers.count(None) > max(1, len(numbers) / 2)
        # A column that names the user or the item makes it a table.
        if not (is_text or is_total(header[-1 - count])) or names_a_side(
            header[-1 - count]
        ):
            return count
    return int(is_total(header[-1]))


def _counts_the_rest(columns: list[Cells]) -> bool:
    filler = find_filler(columns[1:])
    return all(
        number_of(row[0]) == sum(number_of(cell) not in (0, filler) for cell in row[1:])
        for row in islice(zip(*columns), 20)
    )


def looks_like_matrix(columns: list[Cells], first: int, header: Row | None) -> bool:
    """The columns before ``first`` name the rows, and the others would be values."""
    labels, values = columns[:first], columns[first:]
    if header is not None:
        labels = [c for c, name in zip(labels, header) if not is_index(name)] or labels
    if len(values) < 3 or len(labels) > 1:
        return False
    repeats = labels and len(set(labels[0])) < 0.98 * len(labels[0])
    if repeats and not (header is None and _counts_the_rest(columns)):
        return False  # A row is not all that a user has.
    sample = _Values(values)
    if not sample.are_numbers():
        return False
    if header is None:
        return _is_unnamed_matrix(sample)
    return _is_named_matrix(sample, header[0], header[first:])


class _Values:
    """The first cells of the columns that would be a matrix's values."""

    def __init__(self, columns: list[Cells]) -> None:
        self.columns = columns
        self.counts = Counter(chain.from_iterable(columns))
        fillers = {0.0, find_filler(columns) or 0.0}
        empty = {cell for cell in self.counts if number_of(cell) in fillers}
        if self.counts[''] > self.counts['0']:  # Then 0 may be an id in padded lists.
            empty.discard('0')
        self.is_empty = [[cell in empty for cell in cells] for cells in columns]
        self.empty_share = (
            sum(map(self.counts.__getitem__, empty)) / self.counts.total()
        )

    def are_numbers(self) -> bool:
        """A few broken cells are allowed, so that they can be named later."""
        words = sum(n for cell, n in self.counts.items() if number_of(cell) is None)
        return words <= max(1, 0.01 * self.counts.total())

    def are_few(self) -> bool:
        return len(self.counts) <= _FEW_VALUES

    def have_gaps(self) -> bool:
        """Lists that were padded to one width have all their gaps at the end."""
        rows = list(map(list, zip(*self.is_empty)))
        return sum(row != sorted(row) for row in rows) > 0.3 * len(rows)

    def is_mostly_full(self, at: int) -> bool:
        return sum(self.is_empty[at]) < 0.3 * len(self.is_empty[at])

    def have_ids(self) -> bool:
        """As a table has that lists an item and then flags."""
        return any(
            self.is_mostly_full(at) and len(set(cells)) > _FEW_VALUES
            for at, cells in enumerate(self.columns)
        )


def _is_unnamed_matrix(values: _Values) -> bool:
    width = len(values.columns)
    if min(width, len(values.columns[0])) < 5 or (width < 50 and values.have_ids()):
        return False
    if not values.empty_share:
        return values.are_few() and width > 2 * len(values.counts)
    return values.have_gaps() and (values.empty_share > 0.5 or width >= 50)


def _is_named_matrix(values: _Values, corner: str, names: Row) -> bool:
    if _NUMBER.fullmatch(corner):
        return False  # It is the first of several lists, and no header.
    has_corner = is_index(corner) or names_a_side(corner)
    if (
        has_corner
        and all(map(_NUMBER.fullmatch, names[: len(values.columns)]))
        and names[0] not in ('0', '1')
    ):
        return True
    for at, name in enumerate(names[: len(values.columns)]):
        rank = name_rank(
            name, 'item'
        )  # A film may be called "Song", but not "song_id".
        if rank is not None and (rank < 2 or values.is_mostly_full(at)):
            return False
    if values.have_ids() and len(names) < 50:
        return False
    is_dense = not values.empty_share and len(names) > 4 and values.are_few()
    return values.have_gaps() or (has_corner and is_dense)
