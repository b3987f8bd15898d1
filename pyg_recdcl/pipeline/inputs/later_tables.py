"""The item table and the user table of an update, from reading to merging them."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyg_recdcl._messages import as_warning, logger
from pyg_recdcl._options import spell
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.features.cells import is_changeable
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.merging import merged_features
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.id_column import KnownIds
from pyg_recdcl.io.items.reader import (
    read_side_table,
    table_from_log,
)
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.catalogue import USER_ID_COLUMN
from pyg_recdcl.pipeline.inputs.lookalikes import spelled_as_known


def read_later_items(
    fitted: Fitted, items: Any, log: Interactions | None, options: dict[str, Any]
) -> ItemTable | None:
    """From a table of ``items``, or from the log if the model's features came so."""
    features, columns = fitted.data.features, fitted.schema.id_options
    if isinstance(items, ItemTable):
        # Notes are added to the report, and the caller may use the table again.
        return replace(items, report=copy.deepcopy(items.report))
    if items is not None:
        earlier = {} if features is None else features.column_kinds
        known = _known_items(fitted.data, fitted.report['data'])
        return read_side_table(
            'item',
            items,
            id_col=columns.get('item_col', known.id_column),
            known=known,
            earlier=earlier,
            encoding=options.get('encoding') or fitted.schema.encoding,
        )
    if log is None or not features or not features.kinds or fitted.data.has_catalogue:
        return None
    return _from_later_log('item', log, features.kinds)


def read_later_users(
    fitted: Fitted,
    users: Any,
    log: Interactions | None,
    options: dict[str, Any],
    lookalikes: str | None,
) -> ItemTable | None:
    """From a table of ``users``, or from the log if the model's features came so."""
    features, report = fitted.data.user_features, fitted.report['data']
    if features is None:
        if users is None:
            return None
        raise InputError(
            'The model was trained without user features. Train it with '
            f'{spell("users")} first.'
        )
    table = None
    if users is not None:
        details = report.get('details', {})
        id_column = details.get(USER_ID_COLUMN)
        expected = KnownIds(fitted.data.all_users.ids, True, id_column, features.kinds)
        table = read_side_table(
            'user',
            users,
            id_col=id_column or details.get('user column'),
            known=expected,
            earlier=features.kinds,
            encoding=options.get('encoding') or fitted.schema.encoding,
        )
    elif log is not None and not features.is_own_table:
        table = _from_later_log('user', log, features.kinds)
    if table is None:
        return None
    known = fitted.data.all_users
    ids = spelled_as_known(table.ids, known, 'user', lookalikes, table.report.notes)
    if not ids.is_unique:
        raise InputError(
            f'The user table spells {ids[ids.duplicated()][0]!r} in two ways. Keep one.'
        )
    return replace(table, ids=ids)


def with_more_items(data: InteractionData, table: ItemTable) -> InteractionData:
    """Merges a table into the items' features, and adds the new items that it
    describes. The rows of other new items are kept until these have an event."""
    notes = table.report.notes
    old = data.features or ItemFeatures.without_columns(Vocabulary(data.items.ids[:0]))
    features = merged_features(old, table, data.items)
    if not old.kinds:
        notes.append(
            'The model was trained without an item table, so these columns serve '
            f'filters and titles only. To learn from them, train with {spell("items")}.'
        )
    joins = _is_described(features, table)
    waits = ~joins & (data.items.find(table.ids) < 0)
    if waits.any():
        notes.append(
            as_warning(
                f'The model does not know {waits.sum():,} '
                f'of these items, such as {str(table.ids[waits][0])!r}, and cannot '
                'score them yet. They are listed once they have an '
                f'event{" or a description" if old.kinds else ""}.',
                when=waits.all(),
            )
        )
    items = data.items.extended(table.ids[joins]) if joins.any() else data.items
    return replace(data, items=items, features=features)


def with_user_rows(fitted: Fitted, table: ItemTable | None) -> Fitted:
    """Merges the rows by column. No model keeps anything that they would outdate.
    Rows that change nothing leave the very same features."""
    features = fitted.data.user_features
    if features is None or table is None:
        return fitted
    merged = features.merged(table)
    if merged.columns == features.columns:
        return fitted
    return replace(fitted, data=replace(fitted.data, user_features=merged))


def _from_later_log(
    noun: str, log: Interactions, kinds: Mapping[str, str]
) -> ItemTable | None:
    """The columns of new events that describe items or users. Events are learned even
    where these are missing or cannot be used."""
    cause = f'They have none of the columns {list(kinds)}.'
    try:
        if (table := table_from_log(noun, log, kinds, is_addition=True)) is not None:
            return table
    except InputError as error:
        cause = str(error)
    logger.info(f'The new events bring no {noun} features. {cause}')
    return None


def _known_items(data: InteractionData, report: Mapping[str, Any]) -> KnownIds:
    """What a later table is matched with, from a model's data and its report on it."""
    table = report.get('item_table', {}) if data.has_catalogue else {}
    items = data.items
    if data.features is not None:
        items = items.extended(data.features.ids.ids)
    return KnownIds(
        items.ids,
        is_update=True,
        id_column=table.get('details', {}).get('item column'),
        other_columns=list(table.get('kinds', {})),
    )


def _is_described(features: ItemFeatures, table: ItemTable) -> np.ndarray:
    """Marks the rows that say more than stock and price, if the model can read more."""
    cells = features.attributes | features.texts
    used = [name for name in features.kinds if features.space.uses(name)]
    describing = [
        name
        for name in used
        if not is_changeable(name, features.kinds[name], cells.get(name, []))
    ]
    marks = [table.is_filled(name) for name in describing or used]
    if used and table.titles is not None:
        marks.append(np.array([bool(title) for title in table.titles]))
    return np.any([np.zeros(len(table), dtype=bool), *marks], axis=0)
