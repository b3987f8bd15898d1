"""Keeps what was held out from reaching a model through its item and user tables."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
import torch

from pyg_recdcl._pairs import TRAIN, VALID
from pyg_recdcl.data.edges import contains
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.features.items import ItemFeatures
from pyg_recdcl.events.features.side_tables import SideTables
from pyg_recdcl.events.features.users import UserFeatures
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.events.other_relations import OtherRelations
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.pipeline.inputs.catalogue import Catalogue, with_catalogue
from pyg_recdcl.pipeline.inputs.sources import Source


def with_side_tables(data: InteractionData, source: Source) -> InteractionData:
    """Gives split data its features. After a cut in time, cells with times count from
    those times on. Otherwise the held-out rows of a log describe nothing."""
    catalogue, users = source.catalogue, source.user_features
    items, of_users = catalogue and catalogue.table, users and users.table
    has_held_out = data.last_part != TRAIN
    is_cut = has_held_out and data.clock is Clock.TIME
    dated = [t if is_cut and t and t.until else None for t in (items, of_users)]
    if catalogue and dated[0]:
        catalogue = _in_space_of_first_cut(catalogue, data, source.table.report.notes)
    elif catalogue and has_held_out and catalogue.table.without_pairs:
        table = catalogue.table.without_pairs(*_held_out(data))
        catalogue = replace(catalogue, features=ItemFeatures.fit(table))
    if users and has_held_out and not is_cut and of_users and of_users.without_pairs:
        users = _users_of(users, of_users.without_pairs(*_held_out(data)))
    data = with_catalogue(data, catalogue)
    data = replace(data, user_features=users and replace(users, table=None))
    if not any(dated):
        return data
    latest = SideTables(data.features, data.user_features)
    tables_at = partial(_tables_at, latest, dated[0], dated[1])
    return replace(data, tables_at=lru_cache(2)(tables_at))


def with_other_relations(data: InteractionData, source: Source) -> InteractionData:
    """Gives split data the rest of the graph that it was made of."""
    assert source.graph is not None
    held_out = torch.from_numpy(_held_out(data)[2])
    pairs = torch.cat([data.pairs, torch.tensor(source.table.pairs)], dim=1)
    rest = OtherRelations.of(*source.graph, pairs, held_out, data.clock.has_times)
    if source.forgotten:
        users = torch.from_numpy(data.users.find(source.forgotten))
        rest = rest.with_blank_users(users[users >= 0])
    return replace(data, other_relations=rest)


def source_until(source: Source, moment: float) -> Source:
    """The source with its item table and its user table as they were at ``moment``."""
    catalogue, users = source.catalogue, source.user_features
    if catalogue and catalogue.table.until:
        table = table_until(catalogue.table, moment, {})
        catalogue = replace(catalogue, table=table, features=ItemFeatures.fit(table))
    if users and users.table and users.table.until:
        users = _users_until(users, users.table, moment)
    return replace(source, catalogue=catalogue, user_features=users)


def table_until(table: ItemTable, moment: float, kinds: Mapping[str, str]) -> ItemTable:
    """A table without times is the same at every moment."""
    if table.until is None:
        return table
    return table.until(moment, kinds) or ItemTable(
        table.ids[:0], {}, {}, None, replace(table.report, notes=[])
    )


def _in_space_of_first_cut(
    catalogue: Catalogue, data: InteractionData, notes: list[str]
) -> Catalogue:
    """A model has one set of tokens, weights and bins for all moments. So these are
    learned before the first cut, and later values are encoded as an update's are."""
    first = table_until(catalogue.table, data.moment_before(VALID), {})
    space = ItemFeatures.fit(first).space
    if late := [name for name in catalogue.table.columns if not space.uses(name)]:
        note = (
            f'The item column(s) {late} have no usable value before the validation '
            'period, so they serve only filters. If their values have always been '
            'true, give them in a table without times.'
        )
        notes += [] if note in notes else [note]
    latest = catalogue.table
    if any(space.uses(n) and space.kinds[n] != k for n, k in latest.kinds.items()):
        latest = table_until(latest, np.inf, space.kinds)
    return replace(catalogue, features=ItemFeatures.fit(latest, space))


def _tables_at(
    latest: SideTables, items: ItemTable | None, users: ItemTable | None, moment: float
) -> SideTables:
    features, user_features = latest.features, latest.user_features
    if features and items:
        table = table_until(items, moment, features.kinds)
        features = ItemFeatures.fit(table, features.space)
    if user_features and users:
        user_features = replace(_users_until(user_features, users, moment), table=None)
    return SideTables(features, user_features)


def _users_until(latest: UserFeatures, table: ItemTable, moment: float) -> UserFeatures:
    return _users_of(latest, table_until(table, moment, latest.kinds))


def _users_of(latest: UserFeatures, table: ItemTable) -> UserFeatures:
    """Only the columns and the users that ``latest`` has kept."""
    used = {name: v for name, v in table.columns.items() if name in latest.kinds}
    features = UserFeatures.of(replace(table, columns=used), latest.is_own_table)
    return features.without(table.ids[latest.ids.find(table.ids) < 0])


def _held_out(data: InteractionData) -> tuple[pd.Index, pd.Index, np.ndarray]:
    pairs = data.pairs[:, ~contains(data.pairs[:, data.part == TRAIN], data.pairs)]
    return data.users.ids, data.items.ids, pairs.numpy()
