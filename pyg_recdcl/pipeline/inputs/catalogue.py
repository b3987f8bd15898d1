"""The item table, from where it is read to the data that it describes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyg_recdcl._options import spell
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.features import ItemFeatures
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.reader import check_overlap, items_from_log, read_items
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.table import TEST, TRAIN


@dataclass(frozen=True)
class Catalogue:
    """Item features, and how they were read.

    Attributes:
        is_own_table: Whether they came in a table of their own. Columns of the log
            say nothing of an item before its first event.
    """

    features: ItemFeatures
    summary: dict[str, Any]
    is_own_table: bool


def load_catalogue(
    items: Any,
    item_features: Any,
    source: Any,
    dataset: Any,
    table: Interactions,
    options: dict[str, Any],
) -> Catalogue | None:
    """Reads ``items``, or else the columns ``item_features`` of the log ``source``."""
    if isinstance(item_features, list | tuple):
        item_features = ','.join(map(str, item_features))
    if items is None and item_features is None:
        return None
    is_metadata = items is None or (isinstance(items, str) and items == 'metadata')
    if dataset is not None and is_metadata:
        described = dataset.read_items(item_features)
    elif items is None:
        described = items_from_log(source, item_features, **options)
    else:
        described = read_item_table(
            items, item_features, table.report.details.get('item column')
        )
    notes = [*described.report.lines(), *check_overlap(described, table.items)]
    features = ItemFeatures.fit(described)
    if not features.matrix.shape[1] and features.dense is None:
        notes.append(
            'No two items share a word or a value, so there are no features. Choose '
            f'columns with {spell("item_features")}.'
        )
    table.report.notes += [f'Item table: {note}' for note in notes]
    return Catalogue(features, described.summary(), items is not None)


def read_item_table(
    items: Any,
    columns: str | None,
    item_col: str | None,
    kinds: dict[str, str] | None = None,
) -> ItemTable:
    if isinstance(items, ItemTable):
        return items
    return read_items(items, columns, item_col, kinds_like=kinds)


def with_catalogue(
    data: InteractionData, catalogue: Catalogue | None
) -> InteractionData:
    """Numbers the table's items right after those that are learned, so that no row of
    a model depends on which of them are held out."""
    if catalogue is None:
        return data
    features = catalogue.features
    if catalogue.is_own_table:
        is_learned = data.part == TRAIN if data.is_chronological else data.part != TEST
        learned = np.unique(data.pairs[1, is_learned & data.is_like].numpy())
        listed = features.ids.ids[features.ids.hashes().argsort()]
        items = Vocabulary(data.items.ids[learned]).extended(listed)
        data = data.reindex(data.users, items.extended(data.items.ids))
    return replace(data, features=features, has_catalogue=catalogue.is_own_table)


def with_more_items(data: InteractionData, table: ItemTable) -> InteractionData:
    """Adds a table's items, and replaces the features of known ones."""
    if data.features is None:
        raise InputError(
            f'The model was trained without item features. Train it with '
            f'{spell("items")} first.'
        )
    return replace(
        data,
        items=data.items.extended(table.ids),
        features=data.features.extended(table),
    )
