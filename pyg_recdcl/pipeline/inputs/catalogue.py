"""The item table and the user table of a fit, from reading them to the data that they
describe."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyg_recdcl._messages import as_warning
from pyg_recdcl._options import spell
from pyg_recdcl._pairs import TEST, TRAIN
from pyg_recdcl.data import Vocabulary
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.reader import check_overlap, describe, headed
from pyg_recdcl.io.items.table import ItemTable

USER_ID_COLUMN = 'user table id'  # A detail of the report, which updates look up.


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


def load_user_features(
    users: Any,
    user_features: Any,
    table: Interactions,
    encoding: str | None,
) -> UserFeatures | None:
    """Reads ``users``, or else the columns ``user_features`` of the log ``table``."""
    if users is None and user_features is None:
        return None
    described = describe('user', users, user_features, table, encoding)
    described.report.notes += check_overlap(described, table.users)
    if users is not None:
        table.report.details[USER_ID_COLUMN] = described.report.details['user column']
    notes = described.report.lines()
    used = ', '.join(f'{name} ({kind})' for name, kind in described.kinds.items())
    table.report.notes += headed('User table', [f'Uses {used}.', *notes])
    return UserFeatures.of(described, is_own_table=users is not None)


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
