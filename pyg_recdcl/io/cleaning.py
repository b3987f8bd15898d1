"""From columns as they were read to a clean table, counting every drop."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns import Column
from pyg_recdcl.io.filters import first_occurrences, k_core, pair_keys
from pyg_recdcl.io.ids import WHOLE_FLOAT, id_texts, refuse_rounded
from pyg_recdcl.io.limits import MAX_ID_CHARS
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import TEST, Interactions, ReadReport
from pyg_recdcl.io.values import parse_numbers, parse_times

_WHOLE = re.compile(rf'-?\d+|{WHOLE_FLOAT.pattern}')
_ROUNDED = re.compile(r'\d[.,]\d+[eE]\+\d+')


def build_table(
    columns: dict[str, Column], options: ReadOptions, report: ReadReport
) -> Interactions:
    user, users = _clean_ids(columns['user'], 'user', report)
    item, items = _clean_ids(columns['item'], 'item', report)
    report.rows += len(user)
    if not len(user):
        raise InputError('There are no rows of interactions in it.')

    keep = np.ones(len(user), dtype=bool)
    keep = _drop(keep, (user < 0) | (item < 0), 'no user or no item', report)
    if options.min_rating is not None:
        rating = columns['rating'].convert(parse_numbers)
        keep = _drop(keep, np.isnan(rating), 'no rating', report)
        too_low = rating < options.min_rating
        keep = _drop(keep, too_low, f'rated below {options.min_rating:g}', report)
    elif 'rating' in columns:
        rating = columns['rating'].convert(parse_numbers)
        keep = _drop(keep, rating <= 0, 'a rating of zero or less', report)
    time = None
    if 'time' in columns:
        time = columns['time'].convert(lambda v: parse_times(v, options.date_format))
        keep = _drop(keep, np.isnan(time), 'no time', report)

    table = Interactions(users, items, np.stack([user, item]), time, report=report)
    table = table if keep.all() else table.select(keep)
    return merge_repeats(table, 'a repeat of an earlier pair')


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
    return table.select(_drop(everything, is_outside, reason, table.report))


def join_parts(parts: dict[int, Interactions]) -> Interactions:
    """One table of training, validation and test pairs. A pair that is in several
    stays in the earliest, so no held-out pair changes what comes before it."""
    tables = [parts[part] for part in sorted(parts)]
    sides = []
    for side, name in enumerate(['users', 'items']):
        ids = [getattr(table, name) for table in tables]
        joined = ids[0].append(ids[1:])
        codes, first = _distinct(id_texts(joined))
        offsets = np.cumsum([0, *map(len, ids)])
        index = [codes[table.pairs[side] + at] for table, at in zip(tables, offsets)]
        sides.append((joined[first], np.concatenate(index)))
    times = [table.time for table in tables if table.time is not None]
    table = Interactions(
        sides[0][0],
        sides[1][0],
        np.stack([sides[0][1], sides[1][1]]),
        time=np.concatenate(times) if len(times) == len(tables) else None,
        part=np.repeat(sorted(parts), [len(table) for table in tables]),
        report=tables[0].report,
    )
    return merge_repeats(table, 'a pair that is also in an earlier split')


def _drop(
    keep: np.ndarray, unwanted: np.ndarray, reason: str, report: ReadReport
) -> np.ndarray:
    report.drop(reason, (keep & unwanted).sum())
    left = keep & ~unwanted
    if not left.any():
        raise InputError(
            f'No interactions are left: the last {keep.sum():,} rows were dropped '
            f'for this reason: {reason}. Check the columns, or loosen the filter.'
        )
    return left


def _clean_ids(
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
            f'The {role} id {rounded!r} looks rounded by a spreadsheet, which merges '
            'distinct ids. If so, export that column as text.'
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
