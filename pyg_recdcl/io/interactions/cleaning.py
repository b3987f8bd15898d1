"""From columns as they were read to a clean table, counting every drop."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyg_recdcl._ids import WHOLE_FLOAT, id_texts, refuse_rounded
from pyg_recdcl._messages import as_warning
from pyg_recdcl._pairs import TEST, first_occurrences, k_core, pair_keys
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.column import Column
from pyg_recdcl.io.formats import SESSION, EmptySourceError, Request
from pyg_recdcl.io.interactions.events import CANCELLED, merge_events, stack_columns
from pyg_recdcl.io.interactions.feedback import Feedback
from pyg_recdcl.io.interactions.guests import with_guests_apart
from pyg_recdcl.io.interactions.sessions import (
    has_sessions_as_users,
    note_dated_guests,
    with_sessions_for_missing,
    with_ties_in_row_order,
)
from pyg_recdcl.io.limits import MAX_ID_CHARS
from pyg_recdcl.io.table import Interactions, ReadReport

_WHOLE = re.compile(rf'-?\d+|{WHOLE_FLOAT.pattern}')
_REPEAT = 'a repeat of an earlier pair'
_ROUNDED = re.compile(r'\d[.,]\d+[eE]\+\d+')


def build_table(columns: dict[str, Column], request: Request) -> Interactions:
    report = request.report
    user, users = clean_ids(columns['user'], 'user', report)
    user, users = with_sessions_for_missing(user, users, columns, request)
    item, items = clean_ids(columns['item'], 'item', report)
    report.rows += len(user)
    if not len(user):
        raise EmptySourceError('There are no rows of interactions in it.')

    keep = np.ones(len(user), dtype=bool)
    is_blank = (user < 0) | (item < 0)
    may_empty = request.is_addition  # It may be all returns, or all non-clicks.
    keep = _drop(keep, is_blank, 'no user or no item', report, may_empty)
    feedback = Feedback(columns, request)
    values, against = feedback.values, feedback.disliked
    for reason, rows in feedback.dropped.items():
        keep = _drop(keep, rows, reason, report, may_empty)
    cancels = np.zeros_like(keep)
    if 'amount' in values:
        is_zero = values['amount'] == 0
        if request.is_addition and not request.keeps_ids and 'time' in values:
            cancels = keep & is_zero
            values['amount'] = np.where(cancels, CANCELLED, values['amount'])
        keep = _drop(keep, is_zero, 'an amount of zero', report, may_empty)
        against = {'a return or a negative amount': values['amount'] < 0, **against}
    liked, keep = keep, keep | cancels
    for reason, rows in against.items():
        liked = _drop(liked, rows, reason, report, may_empty)
    if (liked != keep).any():
        values['is_dislike'] = ~liked
        if 'amount' in values:  # A poor rating takes back no purchase.
            values['amount'] = np.where(
                liked, values['amount'], values['amount'].clip(max=0)
            )

    if (time := values.pop('time', None)) is not None and SESSION in columns:
        note_dated_guests(user, users, time, report)
    has_sessions = has_sessions_as_users(report)
    if has_sessions and time is not None:
        time = with_ties_in_row_order(user, time)
    log = Interactions(
        users, items, np.stack([user, item]), time, report=report, values=values
    )
    prunes = not request.keeps_ids
    log = log if keep.all() else log.select(keep, prunes)
    log = with_guests_apart(log, request)
    table = from_log(log, may_empty, prunes)
    keeps_order = request.keeps_order or (has_sessions and 'time' in request.optional)
    return replace(table, log=log) if keeps_order else table


def from_log(
    log: Interactions, may_empty: bool = False, prune_ids: bool = True
) -> Interactions:
    """The distinct pairs that a log of events leaves liked."""
    if log.time is None and not log.values:
        return merge_repeats(log, _REPEAT)
    rows, values, is_liked = merge_events(log.pairs, log.columns())
    likes = len(log) - int(log.values.get('is_dislike', np.zeros(0)).sum())
    returned = int(values['count'][~is_liked].sum())
    log.report.drop('a like that was returned in full, or taken back', returned)
    log.report.drop(_REPEAT, likes - returned - is_liked.sum())
    if not (is_liked.any() or may_empty):
        raise InputError(
            'No interactions are left: all were returned. Check the amounts.'
        )
    if not is_liked.all():
        rows = rows[is_liked]
        values = {name: column[is_liked] for name, column in values.items()}
    table = replace(log, time=None, values={}).select(rows, prune_ids)
    return replace(table, time=values.pop('time', None), values=values, log=log)


def merge_repeats(table: Interactions, reason: str) -> Interactions:
    first = first_occurrences(table.pairs)
    if first.all():
        return table
    table.report.drop(reason, len(table) - first.sum())
    if table.time is not None:
        earliest = pd.Series(table.time).groupby(pair_keys(table.pairs), sort=False)
        table = replace(table, time=earliest.transform('min').to_numpy())
    return table.select(first, prune_ids=False)  # Every id is still in use.


def keep_core(table: Interactions, k: int) -> Interactions:
    if k <= 1:
        return table
    reason = f'a user or item with fewer than {k} interactions'
    everything = np.ones(len(table), dtype=bool)
    # Test pairs must not decide what is trained on, so they neither count nor go.
    counted = everything if table.part is None else table.part != TEST
    is_outside = ~everything
    is_outside[counted] = ~k_core(table.pairs[:, counted], k)
    core = table.select(_drop(everything, is_outside, reason, table.report))
    if (log := table.log) is None:
        return core
    has_user, has_item = log.users.isin(core.users), log.items.isin(core.items)
    return replace(
        core, log=log.select(has_user[log.pairs[0]] & has_item[log.pairs[1]])
    )


def join_parts(parts: dict[int, Interactions]) -> Interactions:
    """One table of training, validation and test pairs. A pair that is in several
    stays in the earliest, so no held-out pair changes what comes before it."""
    table = merge_repeats(_stack(parts), 'a pair that is also in an earlier split')
    if all(part.log is None for part in parts.values()):
        return table
    return replace(table, log=_stack({n: part.events() for n, part in parts.items()}))


def _stack(parts: dict[int, Interactions]) -> Interactions:
    tables = [parts[part] for part in sorted(parts)]
    sides = []
    for side, name in enumerate(['users', 'items']):
        ids = [getattr(table, name) for table in tables]
        joined = ids[0].append(ids[1:])
        codes, first = _distinct(id_texts(joined))
        offsets = np.cumsum([0, *map(len, ids)])
        index = [codes[table.pairs[side] + at] for table, at in zip(tables, offsets)]
        sides.append((joined[first], np.concatenate(index)))
    values = stack_columns(
        [table.columns() for table in tables], list(map(len, tables))
    )
    return Interactions(
        sides[0][0],
        sides[1][0],
        np.stack([sides[0][1], sides[1][1]]),
        time=values.pop('time', None),
        part=np.repeat(sorted(parts), [len(table) for table in tables]),
        report=tables[0].report,
        keeps_numbers=tables[0].keeps_numbers,
        values=values,
    )


def _drop(
    keep: np.ndarray,
    unwanted: np.ndarray,
    reason: str,
    report: ReadReport,
    may_empty: bool = False,
) -> np.ndarray:
    report.drop(reason, (keep & unwanted).sum())
    left = keep & ~unwanted
    if not (left.any() or may_empty):
        raise InputError(
            f'No interactions are left: the last {keep.sum():,} rows were dropped '
            f'for this reason: {reason}. Check the columns, or loosen the filter.'
        )
    return left


def clean_ids(
    column: Column, role: str, report: ReadReport
) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the distinct ids, or -1, and those ids."""
    refuse_rounded(column.values, role)
    texts = id_texts(column.values)
    longest = max(texts, key=len, default='')
    if len(longest) > MAX_ID_CHARS:
        raise InputError(
            f'The {role} id {longest[:30]!r}... is {len(longest):,} characters long; '
            f'the limit is {MAX_ID_CHARS:,}. Check that this is the {role} column.'
        )
    is_whole = all(_WHOLE.fullmatch(text) for text in texts if text)
    if is_whole and any(map(WHOLE_FLOAT.fullmatch, texts)):
        texts = [WHOLE_FLOAT.sub(r'\1', text) for text in texts]
    elif rounded := next(filter(_ROUNDED.fullmatch, texts), None):
        report.notes.append(
            as_warning(
                f'The {role} id {rounded!r} looks rounded by a spreadsheet, '
                'which merges distinct ids. If so, export that column as text.'
            )
        )

    values = column.values
    if isinstance(values, pd.CategoricalIndex):
        values = values.remove_unused_categories()
    elif values.inferred_type in ('string', 'empty'):
        values = pd.Index(texts, dtype=values.dtype)
    codes, first = _distinct(texts)
    codes[[not text for text in texts]] = -1
    return np.append(codes, -1)[column.codes], values[first]


def _distinct(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the texts, and gives the place where each number first appears."""
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(t, len(numbers)) for t in texts], np.int64)
    return codes, np.unique(codes, return_index=True)[1]
