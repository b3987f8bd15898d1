"""Reads more data for a fitted model, as the model's own data was read."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import torch

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl.data.edges import contains
from pyg_recdcl.data.forms import as_hetero, is_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.profile import known_ids
from pyg_recdcl.io.columns.time_units import with_times_like
from pyg_recdcl.io.formats import EmptySourceError, Request
from pyg_recdcl.io.formats.lists import FORMATS
from pyg_recdcl.io.interactions.guests import GUESTS, all_guests
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.reader import make_request, read_rows, read_table
from pyg_recdcl.io.schema import KEPT_OPTIONS, Schema
from pyg_recdcl.io.sources import is_stream
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.misfits import is_file, refuse_misfit
from pyg_recdcl.pipeline.inputs.sources import (
    given_options,
    load_source,
    names_a_dataset,
)


def read_later(
    fitted: Fitted,
    source: Any,
    options: dict[str, Any],
    keeps_ids: bool = False,
    must_fit: bool = False,
) -> Interactions:
    """Events that will be learned ``must_fit`` the model's schema. Test pairs and the
    histories of a query may lack all but their ids."""
    table, request = _read(fitted, source, options, keeps_ids)
    if request is not None and must_fit:
        refuse_misfit(fitted, source, table, request, given_options(options))
        if table.report.details.get('format') == FORMATS['baskets']:
            table = _with_new_basket_numbers(fitted.data, table)
    return table


def _with_new_basket_numbers(
    data: InteractionData, table: Interactions
) -> Interactions:
    """Each file numbers its baskets from 1. A basket keeps its number only if the model
    holds it under that number, as when the file has grown. Others are new users."""
    user, item = table.pairs
    pairs = [data.users.find(table.users)[user], data.items.find(table.items)[item]]
    is_held = contains(data.pairs, torch.from_numpy(np.stack(pairs))).numpy()
    is_new = np.bincount(user[~is_held], minlength=len(table.users)) > 0
    taken = [int(text) for text in id_texts(data.users.ids) if text.isdecimal()]
    numbers = (max(taken, default=0) + is_new.cumsum()).astype(str)
    users = table.users.where(~is_new, numbers)
    log = table.log and replace(
        table.log, users=users[table.users.get_indexer(table.log.users)]
    )
    return replace(table, users=users, log=log)


def _read(
    fitted: Fitted, source: Any, options: dict[str, Any], keeps_ids: bool
) -> tuple[Interactions, Request | None]:
    """Also returns the request that read the source, if it has rows and columns."""
    if is_graph(source):
        # Of the options that read a file, only the least rating applies to a graph.
        earlier, graph = (
            fitted.report['data'].get('read_options', {}),
            as_hetero(source),
        )
        is_rated = any('rating' in store for store in graph.edge_stores)
        names = earlier if fitted.data.keeps_numbers else ['min_rating'] * is_rated
        carried = {name: earlier[name] for name in names if name in earlier}
        given = {name: value for name, value in options.items() if value is not None}
        return load_source(graph, **carried | given).table, None
    if names_a_dataset(source):
        return load_source(source, **options).table, None
    if isinstance(source, pd.DataFrame | list) and not len(source) and not keeps_ids:
        return _no_events(), None
    options, schema, data = given_options(options), fitted.schema, fitted.data

    def read(**more: Any) -> tuple[Interactions, Request | None]:
        request = _with_ids(
            _request(schema, more | options, data.clock is not Clock.NONE), fitted
        )
        request.keeps_ids, request.keeps_order = keeps_ids, data.clock.is_per_user
        request.features = [] if keeps_ids else _features_in_log(data)
        try:
            return read_table(source, None, None, request), request
        except EmptySourceError:
            if keeps_ids:
                raise
            return _no_events(), None

    # A header overrules the options by which the first log's shape was told.
    has_lists = schema.format == FORMATS['lists']
    shape = {'layout': 'lists'} if has_lists else schema.id_options
    found = None
    if (
        not shape
        or shape.keys() & options.keys()
        or (has_lists and not is_file(source))
    ):
        found = read()
    elif not is_stream(source):
        with suppress(InputError):
            found = read()
        if found and not schema.has_header:
            found = found if Schema.of(found[0].report.details, {}).has_header else None
    if found is None:
        found = read(**shape)
        found[0].report.notes.append(f'Read the columns as in training: {shape}.')
    table, request = found
    if 'min_rating' in schema.options and 'rating column' not in table.report.details:
        table.report.notes.append(
            as_warning(
                'Training had a min_rating, but this data has no ratings to filter by.'
            )
        )
    if data.clock.has_times:
        table = with_times_like(data.columns['time'].numpy(), table)
    return table, request


def read_pairs(fitted: Fitted, source: Any, options: dict[str, Any]) -> pd.DataFrame:
    """Every row as it is. Columns that names do not tell are those of training."""

    def read(**columns: Any) -> pd.DataFrame:
        checked = ReadOptions.create(columns | options | {'feedback': False})
        return read_rows(source, _with_ids(make_request(checked, False, False), fitted))

    try:
        return read()
    except InputError:
        if is_stream(source) or not fitted.schema.id_options:
            raise
        return read(**fitted.schema.id_options)


def _features_in_log(data: InteractionData) -> list[str]:
    items, users = data.features, data.user_features
    return [
        *(items.kinds if items and not data.has_catalogue else ()),
        *(users.kinds if users and not users.is_own_table else ()),
    ]


def _no_events() -> Interactions:
    return Interactions(pd.Index([]), pd.Index([]), np.zeros((2, 0), dtype=np.int64))


def _request(schema: Schema, given: Mapping[str, Any], has_times: bool) -> Request:
    """How to read a later source. A column that the ``given`` options name must be
    there. Whether the first log's other columns may be missing is judged later."""
    stored = {k: v for k, v in schema.options.items() if k not in schema.id_options}
    stored['encoding'] = schema.encoding
    stored_time = stored.pop('time', None)
    if given.get('time', stored_time) is False:
        has_times, stored['time_col'] = False, None
    guests = all_guests(schema.guests, given[GUESTS]) if GUESTS in given else None
    feedback = {'feedback': stored.get('feedback')}
    request = make_request(ReadOptions.create(feedback | {**given}), False, has_times)
    roles = [*request.optional, *filter(None, map(KEPT_OPTIONS.get, stored))]
    return replace(
        request,
        options=ReadOptions.create(
            {**stored, **given, GUESTS: guests or schema.guests}
        ),
        optional=[r for r in dict.fromkeys(roles) if r not in request.roles],
        is_addition=True,
        date_order=schema.date_order,
    )


def _with_ids(request: Request, fitted: Fitted) -> Request:
    """Prefers the columns that training took, then those that hold the model's ids."""
    sides = {'user': fitted.data.users, 'item': fitted.data.items}
    return replace(
        request,
        trained_columns=fitted.schema.columns,
        known_ids=cache(lambda role: known_ids(sides[role].ids.tolist())),
    )
