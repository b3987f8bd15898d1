"""What each row says: when it happened, how much it counts, and if it is a like."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.columns.ids import id_texts
from pyg_recdcl.io.columns.values import (
    EARLIEST_SECONDS,
    CellError,
    date_order,
    parse_numbers,
    parse_times,
)
from pyg_recdcl.io.formats import DATE_ORDER, Request

_PLAIN_TIME_ENDINGS = ('timestamp', 'ts', 'date', 'datetime')


class Feedback:
    """Reads the columns beside the ids. A column that was found by its name alone,
    and does not hold what the name promises, is left out with a note.

    Attributes:
        values: ``time``, ``amount`` and ``is_target`` for each row, where known.
        dropped: The rows that say nothing, by reason.
        disliked: The rows that speak against their pair, by reason.
    """

    def __init__(self, columns: dict[str, Column], request: Request) -> None:
        self._columns, self._request = columns, request
        self.values: dict[str, np.ndarray] = {}
        self.dropped: dict[str, np.ndarray] = {}
        self.disliked: dict[str, np.ndarray] = {}
        self._read_ratings()
        self._read_labels()
        self._read_amounts()
        self._read_kinds()
        self._read_times()

    def _read_ratings(self) -> None:
        if (rating := self._parse('rating', parse_numbers)) is None:
            return
        least = self._request.options.min_rating
        if least is not None:
            self.dropped['no rating'] = np.isnan(rating)
            self.disliked[f'rated below {least:g}'] = rating < least
        elif self._is_named('rating') or set(np.unique(rating)) == {0, 1}:
            self.disliked['rated zero or less'] = rating <= 0
        else:
            self.disliked['rated below zero'] = rating < 0
            if (rating == 0).any():  # In some logs, 0 means read but not rated.
                self._note(
                    'Rows rated 0 count as interactions. If they are dislikes, give '
                    '--rating-col or --min-rating.'
                )

    def _read_labels(self) -> None:
        if (label := self._parse('label', parse_numbers)) is None:
            return
        if not set(np.unique(label[~np.isnan(label)])) <= {-1, 0, 1}:
            return self._leave_out('label', 'it holds more than yes and no')
        name = self._name('label')
        is_opinion = 'like' in name.lower()
        (self.disliked if is_opinion else self.dropped)[f'{name} is 0 or false'] = (
            label == 0
        )
        self.disliked[f'{name} is negative'] = label < 0

    def _read_amounts(self) -> None:
        if (amount := self._parse('weight', parse_numbers)) is None:
            return
        if missing := int(np.isnan(amount).sum()):
            self._note(f'{missing:,} rows have no amount, and count as 1.')
        self.values['amount'] = np.nan_to_num(amount, nan=1.0)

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
            self._note(
                'Kinds of event count alike. To weigh them, give --event-weights.'
            )

    def _read_times(self) -> None:
        date_format = self._request.options.date_format
        details = self._request.report.details
        order = details.get(DATE_ORDER, self._request.date_order)
        time = self._parse('time', lambda v: parse_times(v, date_format, order))
        if time is None:
            return
        if date_format is None and (found := date_order(self._columns['time'].values)):
            details.setdefault(DATE_ORDER, found)
        is_missing = ~np.isfinite(time)
        if self._is_named('time'):
            self.dropped['no time'] = is_missing
        elif is_missing.mean() > 0.5:
            return self._leave_out('time', 'it is mostly empty')
        elif not self._is_a_moment(time[~is_missing]):
            return self._leave_out('time', 'its numbers may be durations')
        elif is_missing.any():
            self._note(
                f'{is_missing.sum():,} rows have no time, and count as the oldest.'
            )
            time = np.where(is_missing, time[~is_missing].min(), time)
        self.values['time'] = time

    def _is_a_moment(self, times: np.ndarray) -> bool:
        name = self._name('time').lower().split(':')[0].strip()
        is_plain = name == 'time' or name.endswith(_PLAIN_TIME_ENDINGS)
        return is_plain or bool(np.median(np.abs(times)) >= EARLIEST_SECONDS / 10)

    def _parse(
        self, role: str, parse: Callable[[pd.Index], np.ndarray]
    ) -> np.ndarray | None:
        if role not in self._columns:
            return None
        try:
            values = self._columns[role].convert(parse)
            self._check(role, values)
        except InputError as error:
            problem = str(error)
            if isinstance(error, CellError):
                place = self._columns[role].place_of(error.text)
                problem = f'{place}, column {self._name(role)!r}: {problem}'
            if self._is_named(role):
                raise InputError(problem) from None
            self._leave_out(role, problem.rstrip('.'))
            return None
        return values

    def _check(self, role: str, values: np.ndarray) -> None:
        if role == 'weight' and np.isinf(values).any():
            raise InputError('An amount is infinite. Mend it.')
        is_asked_for = self._is_named(role) or self._request.is_addition
        if role != 'time' and not is_asked_for and not (values > 0).any():
            raise InputError('none of its values is above zero')

    def _is_named(self, role: str) -> bool:
        options = self._request.options
        return (
            role in self._request.roles
            or getattr(options, f'{role}_col', None) is not None
        )

    def _name(self, role: str) -> str:
        return self._request.report.details.get(f'{role} column', role)

    def _leave_out(self, role: str, why: str) -> None:
        mend = '' if role == 'label' else f' To use it, give --{role}-col.'
        self._note(f'The column {self._name(role)!r} was not used: {why}.{mend}')
        self._request.report.details.pop(f'{role} column', None)

    def _note(self, text: str) -> None:
        self._request.report.notes.append(text)
