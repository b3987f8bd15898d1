"""Reads more data for a fitted model, as the model's own data was read."""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pyg_recdcl._messages import logger
from pyg_recdcl.data.forms import is_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.profile import known_ids
from pyg_recdcl.io.formats import DATE_ORDER, EmptySourceError, Request
from pyg_recdcl.io.interactions.guests import GUESTS, all_guests
from pyg_recdcl.io.interactions.times import with_times_like
from pyg_recdcl.io.items.reader import items_from_log, read_item_changes
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_rows, read_table
from pyg_recdcl.io.sources import is_stream
from pyg_recdcl.io.terminal import WARNING
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.catalogue import known_items
from pyg_recdcl.pipeline.inputs.sources import (
    given_options,
    load_source,
    names_a_dataset,
)

# Later files are read with these options of the first, if they have the role's column.
_CARRIED = {
    'time_col': None,
    'date_format': None,
    'feedback': None,
    'keep_zeros': None,
    'guests': None,
    'join_on': None,
    'weight_col': 'weight',
    'refund_col': 'refund',
    'event_col': 'event',
    'event_weights': 'event',
    'target_event': 'event',
    'rating_col': 'rating',
    'min_rating': 'rating',
}


def read_later(
    fitted: Fitted, source: Any, options: dict[str, Any], keeps_ids: bool = False
) -> Interactions:
    """Where a source does not name its user and item columns, they are those that the
    options of the model's own source chose."""
    if is_graph(source) or names_a_dataset(source):
        return load_source(source, **options).table
    options, earlier = given_options(options), _earlier_options(fitted)
    if GUESTS in options:
        options[GUESTS] = all_guests(earlier.get(GUESTS), options[GUESTS])
    if isinstance(source, pd.DataFrame | list) and not len(source) and not keeps_ids:
        return _no_events()
    carried = {k: v for k, v in earlier.items() if k in _CARRIED and k not in options}
    has_times = fitted.data.is_chronological and earlier.get('time') is not False

    def read(**more: Any) -> Interactions:
        request = _like_training(_request(options | more, carried, has_times), fitted)
        request.keeps_ids, request.keeps_order = keeps_ids, fitted.data.counts_steps
        request.date_order = fitted.report['data'].get('details', {}).get(DATE_ORDER)
        try:
            return read_table(source, None, None, request)
        except EmptySourceError:
            if keeps_ids:
                raise
            return _no_events()

    columns, table = _id_columns(fitted), None
    if not columns or columns.keys() & options.keys():
        table = read()
    elif not is_stream(source):
        with suppress(InputError):
            guessed = read()
            has_names = not guessed.report.details.get('user column', '').isdecimal()
            table = guessed if has_names else None
    if table is None:
        table = read(**columns)
        table.report.notes.append(f'Read the columns as in training: {columns}.')
    if 'min_rating' in carried and 'rating column' not in table.report.details:
        table.report.notes.append(
            f'{WARNING}Training had a min_rating, but this data has no ratings to '
            'filter by.'
        )
    if fitted.data.is_chronological and not fitted.data.has_only_order:
        return with_times_like(fitted.data.columns['time'].numpy(), table)
    return table


def read_pairs(fitted: Fitted, source: Any, options: dict[str, Any]) -> pd.DataFrame:
    """Every row as it is. Columns that names do not tell are those of training."""

    def read(**columns: Any) -> pd.DataFrame:
        checked = ReadOptions.create(columns | options | {'feedback': False})
        return read_rows(
            source, _like_training(make_request(checked, False, False), fitted)
        )

    try:
        return read()
    except InputError:
        if is_stream(source) or not _id_columns(fitted):
            raise
        return read(**_id_columns(fitted))


def read_later_items(
    fitted: Fitted, items: Any, source: Any, options: dict[str, Any]
) -> ItemTable | None:
    """From a table of ``items``, or from the log if the model's features came so."""
    features, columns = fitted.data.features, _id_columns(fitted)
    if isinstance(items, ItemTable):
        # Notes are added to the report, and the caller may use the table again.
        return replace(items, report=copy.deepcopy(items.report))
    if items is not None:
        earlier = {} if features is None else features.column_kinds
        known = known_items(fitted.data, fitted.report['data'])
        return read_item_changes(items, earlier, columns.get('item_col'), known)
    kinds = None if features is None else features.kinds
    if not kinds or fitted.data.has_catalogue:
        return None
    wanted = ','.join(f'{name}:{kind}' for name, kind in kinds.items())
    try:
        return items_from_log(source, wanted, **columns | options)
    except InputError as error:
        logger.info(f'The new events bring no item features. {error}')
        return None


def _no_events() -> Interactions:
    return Interactions(pd.Index([]), pd.Index([]), np.zeros((2, 0), dtype=np.int64))


def _request(
    options: dict[str, Any], carried: dict[str, Any], has_times: bool
) -> Request:
    """A column that ``options`` name must be there. One that is ``carried`` may be."""
    feedback = {'feedback': carried.get('feedback')}
    request = make_request(ReadOptions.create(feedback | options), False, has_times)
    roles = [*request.optional, *filter(None, map(_CARRIED.get, carried))]
    return replace(
        request,
        options=ReadOptions.create(carried | options),
        optional=[role for role in dict.fromkeys(roles) if role not in request.roles],
        is_addition=True,
    )


def _like_training(request: Request, fitted: Fitted) -> Request:
    """Prefers the columns that training took, then those that hold the model's ids."""
    details = fitted.report['data'].get('details', {})
    sides = {'user': fitted.data.users, 'item': fitted.data.items}
    return replace(
        request,
        trained_columns={
            role: details[f'{role} column']
            for role in [*request.roles, *request.optional]
            if f'{role} column' in details
        },
        known_ids=cache(lambda role: known_ids(sides[role].ids.tolist())),
    )


def _earlier_options(fitted: Fitted) -> dict[str, Any]:
    return fitted.report['data'].get('read_options', {})


def _id_columns(fitted: Fitted) -> dict[str, Any]:
    earlier = _earlier_options(fitted)
    return {name: earlier[name] for name in ('user_col', 'item_col') if name in earlier}
