"""What each row says: when it happened, how much it counts, and if it is a like."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts, loose_text
from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.io.columns.amounts import is_dislike, is_return, names_a_status
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.time_units import (
    EARLIEST_SECONDS,
    SERIALS,
    Times,
    are_serials,
    from_serials,
    judge_times,
)
from pyg_recdcl.io.columns.values import Cells, are_truths, date_order, read_times
from pyg_recdcl.io.formats import (
    BASKET_NUMBER,
    DATE_ORDER,
    PLAIN_NUMBERS,
    TIME_UNIT,
    Request,
)
from pyg_recdcl.io.interactions.column_reader import ColumnReader
from pyg_recdcl.io.interactions.events import REFUNDED, names_a_flag, net_amounts

_PLAIN_TIME_ENDINGS = ('timestamp', 'ts', 'date', 'datetime')
_MANY_ZEROS = 0.05
_CODE = re.compile(r'\S*\d\S*')
_LEAST_OTHER_ROWS = 10
# A placeholder, or a long number that a spreadsheet has rounded.
_NO_ID = re.compile(r'|-1?|n/?a|nan|none|null|\d[.,]\d+e\+\d+')


class Feedback:
    """Reads the columns beside the ids. A column that was found by its name alone,
    and does not hold what the name promises, is left out with a note.

    Attributes:
        values: ``time``, ``amount``, ``is_target`` and each row's identity, if known.
        dropped: The rows that say nothing, by reason.
        disliked: The rows that speak against their pair, by reason.
    """

    def __init__(self, columns: dict[str, Column], request: Request) -> None:
        self._columns, self._request = columns, request
        self._reader = ColumnReader(columns, request)
        self.values: dict[str, np.ndarray] = {}
        self.dropped: dict[str, np.ndarray] = {}
        self.disliked: dict[str, np.ndarray] = {}
        self._read_ratings()
        self._read_labels()
        self._read_amounts()
        self._read_kinds()
        self._read_status()
        self._read_times()
        self._read_identities()

    def _read_identities(self) -> None:
        """Only a log with times keeps single events, which these tell apart."""
        for role, name in (('order', 'order'), ('event', 'kind')):
            if role in self._columns and 'time' in self.values:
                column = self._columns[role]
                self.values[name] = np.append(_hashed_ids(column.values), 0)[
                    column.codes
                ]

    def _read_ratings(self) -> None:
        if (rating := self._reader.numbers('rating')) is None:
            return
        least = self._request.options.min_rating
        if least is not None:
            self.dropped['no rating'] = np.isnan(rating)
            self.disliked[f'rated below {least:g}'] = rating < least
        elif self._reader.is_named('rating') or _distinct(rating) == {0, 1}:
            self.disliked['rated zero or less'] = rating <= 0
        else:
            self.disliked['rated below zero'] = rating < 0
            if (rating == 0).any():  # In some logs, 0 means read but not rated.
                self._reader.note(
                    'Rows rated 0 count as interactions. If they are dislikes, give '
                    '--rating-col or --min-rating.'
                )

    def _read_labels(self) -> None:
        if (label := self._reader.numbers('label')) is None:
            return
        if not _distinct(label) <= {-1, 0, 1}:
            return self._reader.leave_out('label', 'it holds more than yes and no')
        name = self._reader.name('label')
        is_opinion = 'like' in name.lower()
        (self.disliked if is_opinion else self.dropped)[f'{name} is 0 or false'] = (
            label == 0
        )
        self.disliked[f'{name} is negative'] = label < 0

    def _read_amounts(self) -> None:
        amount = self._less_refunds(self._reader.numbers('weight'))
        keep_zeros = self._request.options.keep_zeros
        if amount is None:
            if keep_zeros and not self._request.is_addition:
                self._reader.note(
                    'There are no amounts, so --keep-zeros has no effect.'
                )
            return
        if missing := int(np.isnan(amount).sum()):
            self._reader.note(f'{missing:,} rows have no amount, and count as 1.')
        zeros = int((amount == 0).sum())
        if zeros and keep_zeros:
            self._reader.note(f'{zeros:,} rows have an amount of 0, and count as 1.')
            amount = np.where(amount == 0, 1.0, amount)
        elif keep_zeros is None and zeros > max(1, _MANY_ZEROS * len(amount)):
            self._reader.note(
                as_warning(
                    f'{zeros:,} of {len(amount):,} rows have 0 in the column '
                    f'{self._reader.name("weight")!r}, and were dropped. If 0 means '
                    'that the amount is unknown, give keep_zeros (--keep-zeros).'
                )
            )
        self.values['amount'] = np.nan_to_num(amount, nan=1.0)

    def _less_refunds(self, amount: np.ndarray | None) -> np.ndarray | None:
        refund = self._reader.numbers('refund')
        if refund is None or not (has_refund := np.abs(refund) > 0).any():
            return amount
        name = self._reader.name('refund')
        is_flag = names_a_flag(name) or are_truths(self._columns['refund'].values)
        if amount is None:
            amount, is_flag = np.ones_like(refund), True
        if is_flag:
            refund = has_refund * np.where(amount > 0, amount, 1)
        elif excess := int(((amount > 0) & (np.abs(refund) > amount)).sum()):
            self._reader.note(
                as_warning(
                    f'In {excess:,} rows, {name!r} exceeds the amount, so it may '
                    'hold money. Those rows count as refunded in full.'
                )
            )
        net = net_amounts(amount, refund)
        self._reader.note(
            f'By the column {name!r}, {(has_refund & (net < 0)).sum():,} rows are '
            f'returns, and {(has_refund & (net > 0)).sum():,} were refunded in part.'
        )
        return net

    def _read_kinds(self) -> None:
        if 'event' not in self._columns:
            return
        options, column = self._request.options, self._columns['event']
        kinds = [kind.casefold() for kind in id_texts(column.values)]
        weights = options.weights_by_event()
        if weights:
            if not set(weights) & set(kinds) and not self._request.is_addition:
                refuse_unknown(weights, sorted(set(kinds))[:30], 'kind of event')
            weight = column.convert(
                lambda _: np.array([weights.get(k, np.nan) for k in kinds])
            )
            unlisted = sorted(set(kinds) - set(weights))[:5]
            self.dropped[f'a kind of event without a weight, {unlisted}'] = np.isnan(
                weight
            )
            amount = self.values.get('amount', np.ones_like(weight))
            # A return may have both a negative amount and a negative weight.
            self.values['amount'] = (
                np.where(weight < 0, np.abs(amount), amount) * weight
            )
        if options.target_event is not None:
            target = options.target_event.strip().casefold()
            if not self._request.is_addition:
                refuse_unknown(
                    [target], list(weights or sorted(set(kinds))), 'target_event'
                )
            self.values['is_target'] = (
                column.convert(lambda _: np.array(kinds) == target) == 1
            )
        elif not weights:
            self._reader.note(
                'Kinds of event count alike. To weigh them, give --event-weights.'
            )

    def _read_status(self) -> None:
        """Reads the kinds that mean the same in any log, unless weights were given."""
        is_weighed = bool(self._request.options.event_weights)
        for role in ('status',) if is_weighed else ('status', 'event'):
            if role not in self._columns:
                continue
            name = self._reader.name(role)
            returns, dislikes = (self._rows(role, f) for f in (is_return, is_dislike))
            if returns.any():
                amount = self.values.get('amount', np.ones(len(returns)))
                taken = REFUNDED if names_a_status(name) else -amount
                self.values['amount'] = np.where(returns & (amount > 0), taken, amount)
                self._reader.note(
                    f'By the column {name!r}, {returns.sum():,} rows are returns.'
                )
            self.disliked[f'a dislike in {name}'] = dislikes
            others = self._rows_without_items(role) & (not names_a_status(name))
            self.dropped[f'a kind in {name} that has no item'] = others
            is_used = (returns | dislikes | others).any()
            if role == 'status' and not (
                is_used or role in self._request.trained_columns
            ):
                # Later files need not have a column that changed nothing.
                self._request.report.details.pop('status column', None)

    def _rows(self, role: str, is_meant: Callable[[str], bool]) -> np.ndarray:
        column = self._columns[role]
        marks = np.array([is_meant(text) for text in id_texts(column.values)], bool)
        return np.append(marks, False)[column.codes]

    def _rows_without_items(self, role: str) -> np.ndarray:
        """Among items with codes, a search or a sort puts its words in their column.
        Marks the kinds that never have a code, if all other kinds always have one."""
        has_code = self._rows('item', lambda text: bool(_CODE.fullmatch(text)))
        is_text = self._rows('item', bool) & ~has_code
        if is_text.sum() < _LEAST_OTHER_ROWS or not has_code.any():
            return np.zeros_like(is_text)
        kinds = pd.Series(self._columns[role].codes)
        is_apart = not kinds[is_text].isin(kinds[has_code].unique()).any()
        return is_text & is_apart

    def _read_times(self) -> None:
        date_format = self._request.options.date_format
        details = self._request.report.details
        order = details.get(DATE_ORDER, self._request.date_order)
        if self._request.date_order and 'time' in self._columns and not date_format:
            self._blank_swapped_date(self._request.date_order)
        cells = self._reader.cells('time', lambda v: read_times(v, date_format, order))
        if cells is None:
            return
        if date_format is None and (found := date_order(self._columns['time'].values)):
            details.setdefault(DATE_ORDER, found)
        times = self._in_one_unit(cells)
        time = self._reader.by_row('time', times.numbers)
        is_missing = np.isnan(time)
        if self._reader.is_named('time'):
            self.dropped['no time'] = is_missing
        elif is_missing.all() or (
            is_missing.mean() > 0.5 and not self._request.is_addition
        ):
            return self._reader.leave_out('time', 'it is mostly empty')
        elif not (times.unit or self._is_a_moment(time[~is_missing])):
            details.pop(TIME_UNIT, None)
            return self._reader.leave_out('time', 'its numbers may be durations')
        elif is_missing.any():
            self._reader.note(
                f'{is_missing.sum():,} rows have no time. No test sees them, and the '
                'served model takes them as the oldest.'
            )
            self.values['is_undated'] = is_missing
            time = np.where(is_missing, time[~is_missing].min(), time)
        self.values['time'] = time

    def _blank_swapped_date(self, order: str) -> None:
        """One date that only the other ``order`` of day and month allows is a slip. It
        must not turn all the other dates of a day's file round."""
        column = self._columns['time']
        if date_order(column.values) in (None, order):
            return
        is_swapped = self._rows(
            'time', lambda text: date_order(pd.Index([text])) not in (None, order)
        )
        if len(is_swapped) > 2 and is_swapped.sum() == 1:
            column.codes = np.where(is_swapped, -1, column.codes)
            column.values = column.values.where(
                np.isin(np.arange(len(column.values)), column.codes), ''
            )

    def _in_one_unit(self, cells: Cells) -> Times:
        """An addition keeps a spreadsheet's days as they are. Only the model that it
        is for can tell whether they are dates."""
        details, name = self._request.report.details, self._reader.name('time')
        is_addition = self._request.is_addition
        if TIME_UNIT in details:
            with_serials = details[TIME_UNIT] == SERIALS.name
        else:
            with_serials = is_addition or are_serials(cells.numbers, name)
        times = judge_times(cells, with_serials)
        if times.unit is SERIALS and not is_addition:
            times.numbers = from_serials(times.numbers)
            details[TIME_UNIT] = SERIALS.name
            self._reader.note(
                f"Read the numbers in {name!r} as a spreadsheet's dates, in which "
                '45292 is 1 January 2024.'
            )
        elif not (times.unit or cells.is_date.any() or name == BASKET_NUMBER):
            details.setdefault(TIME_UNIT, PLAIN_NUMBERS)
        if times.written_in:
            counts = (
                f'{self._reader.count("time", own):,} as {unit}'
                for unit, own in times.written_in.items()
            )
            self._reader.note(f'Read each time in its own unit: {", ".join(counts)}.')
        if count := self._reader.count('time', times.is_placeholder):
            [example] = id_texts(
                self._columns['time'].values[[times.is_placeholder.argmax()]]
            )
            self._reader.note(
                f'{count:,} rows have a placeholder for a time, such as {example!r}, '
                'which counts as empty.'
            )
        return times

    def _is_a_moment(self, times: np.ndarray) -> bool:
        name = self._reader.name('time').lower().split(':')[0].strip()
        is_plain = name == 'time' or name.endswith(_PLAIN_TIME_ENDINGS)
        return is_plain or bool(np.median(np.abs(times)) >= EARLIEST_SECONDS / 10)


def _distinct(numbers: np.ndarray) -> set[float]:
    return set(np.unique(numbers[~np.isnan(numbers)]))


def _hashed_ids(values: pd.Index) -> np.ndarray:
    """A number for each id that a spreadsheet does not change, and 0 for none."""
    texts = [loose_text(text) for text in id_texts(values)]
    encoded = np.array([t.encode(errors='surrogatepass') for t in texts], dtype=object)
    hashes = pd.util.hash_array(encoded, categorize=False).view(np.int64)
    return hashes * np.array([not _NO_ID.fullmatch(text) for text in texts], dtype=bool)
