"""The item table, from where it is read to the data that it describes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyg_recdcl._messages import as_warning, logger
from pyg_recdcl._options import spell
from pyg_recdcl._pairs import TEST, TRAIN
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.features.cells import is_changeable
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.merging import merged_features
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.id_column import KnownIds
from pyg_recdcl.io.items.reader import (
    check_overlap,
    describe,
    headed,
    table_from_log,
)
from pyg_recdcl.io.items.table import ItemTable


@dataclass(frozen=True)
class Catalogue:
    """Item features, and how they were read.

    Attributes:
        is_own_table: Whether they came in a table of their own. Columns of the log
            say nothing of an item before its first event.
        table: What the features were made from.
    """

    features: ItemFeatures
    summary: dict[str, Any]
    is_own_table: bool
    table: ItemTable


def load_catalogue(
    items: Any,
    item_features: Any,
    dataset: Any,
    table: Interactions,
    encoding: str | None,
) -> Catalogue | None:
    """Reads ``items``, or else the columns ``item_features`` of the log ``table``."""
    if items is None and item_features is None:
        return None
    is_metadata = items is None or (isinstance(items, str) and items == 'metadata')
    if dataset is not None and is_metadata:
        described = dataset.read_items(item_features)
    elif isinstance(items, ItemTable):
        described = items
    else:
        described = describe('item', items, item_features, table, encoding)
    notes = [*described.report.lines(), *check_overlap(described, table.items)]
    features = ItemFeatures.fit(described)
    if not features.matrix.shape[1] and features.dense is None:
        notes.append(
            as_warning(
                'No two items share a word or a value, so there are no features. '
                f'Choose columns with {spell("item_features")}.'
            )
        )
    table.report.notes += headed('Item table', notes)
    return Catalogue(features, described.summary(), items is not None, described)


def from_later_log(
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


def known_items(data: InteractionData, report: Mapping[str, Any]) -> KnownIds:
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


def with_catalogue(
    data: InteractionData, catalogue: Catalogue | None
) -> InteractionData:
    """Numbers the table's items right after those that are learned, so that no row of
    a model depends on which of them are held out."""
    if catalogue is None:
        return data
    features = catalogue.features
    is_cut = data.clock is Clock.TIME
    is_dated = is_cut and catalogue.table.until is not None
    if catalogue.is_own_table and is_dated and not data.keeps_numbers:
        data = data.reindex(data.users, _by_first_mention(data, catalogue.table))
    elif catalogue.is_own_table:
        is_learned = (
            data.part == TRAIN if data.clock is not Clock.NONE else data.part != TEST
        )
        learned = np.unique(data.pairs[1, is_learned & data.is_like].numpy())
        if data.keeps_numbers:
            learned = np.arange(len(data.items))
        listed = features.ids.ids[features.ids.hashes().argsort()]
        items = Vocabulary(data.items.ids[learned]).extended(listed)
        data = data.reindex(data.users, items.extended(data.items.ids))
    return replace(data, features=features, has_catalogue=catalogue.is_own_table)


def _by_first_mention(data: InteractionData, table: ItemTable) -> Vocabulary:
    """The items in the order of their first like or their first row in a table with
    times, so that those which are known at any moment come first."""
    assert table.listed_at is not None
    items = data.items.extended(table.ids)
    first = np.full(len(items), np.inf)
    first[items.find(table.ids)] = table.listed_at
    counts = data.is_like & (data.part <= TEST)  # The others have no date.
    item, time = data.pairs[1, counts], data.columns['time'][counts]
    np.minimum.at(first, item.numpy(), time.numpy())
    return Vocabulary(items.ids[np.lexsort([items.hashes(), first])])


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
