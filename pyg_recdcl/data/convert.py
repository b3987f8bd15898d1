"""A table of interactions as a graph, and back."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch_geometric.data import Data, HeteroData

from pyg_recdcl._ids import id_texts
from pyg_recdcl.data.edges import (
    EDGE_COLUMNS,
    EdgeType,
    add_columns,
    add_item_features,
    bipartite_graph,
    check_pairs,
    contains,
    find_edge_type,
    global_targets,
    graph_size,
)
from pyg_recdcl.data.forms import as_hetero, is_graph
from pyg_recdcl.data.opinions import DISLIKE, NO_OPINION, read_opinions
from pyg_recdcl.data.vocabulary import Vocabulary
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.options import ReadOptions
from pyg_recdcl.io.table import Interactions, ReadReport


class RawIds:
    """The ids of a node type. PyG can slice neither lists nor arrays of text in all
    its loaders and methods, so this is neither, and is handed on whole: in a batch,
    the ids are ``raw_id[n_id]``."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._ids = list(ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, index: Any) -> Any:
        index = index.tolist() if hasattr(index, 'tolist') else index
        return [self[i] for i in index] if isinstance(index, list) else self._ids[index]

    def __eq__(self, other: object) -> bool:
        return self._ids == (other._ids if isinstance(other, RawIds) else other)

    def __repr__(self) -> str:
        return f'RawIds({len(self)})'


def to_graph(table: Any, items: Any = None) -> HeteroData:
    """Returns the graph of a table. Each node's id is kept, as text, in ``raw_id``;
    edges have ``time``, ``last_time``, ``count``, ``amount`` and ``part`` if the table
    does. ``time`` is on the reverse edges too, and is int64 if all times are whole.

    Args:
        table: The interactions, or anything that
            :func:`~pyg_recdcl.io.read_interactions` reads. A homogeneous ``Data``,
            with its users first, and a graph with ``adj_t`` are converted.
        items: An item table, as a DataFrame or a path. It becomes TF-IDF edges from
            ``'item'`` to ``'feature'``, and its vectors the items' ``x``. Items that
            only it has come last.

    Examples:
        >>> from pyg_recdcl.io import read_interactions
        >>> frame = pd.DataFrame({'user': ['ann', 'bo'], 'item': ['tea', 'tea']})
        >>> to_graph(read_interactions(frame))['user', 'rates', 'item'].edge_index
        tensor([[0, 1],
                [0, 0]])
    """
    if is_graph(table):
        if items is not None:
            raise InputError(
                'items describes the ids of a table. For a graph, set the x of its '
                'items, or pass to_table(graph).'
            )
        return as_hetero(table)
    # The readers take long to import, and a saved model needs none.
    from pyg_recdcl.events.features.items import ItemFeatures
    from pyg_recdcl.io.items.reader import check_overlap, read_items
    from pyg_recdcl.io.reader import read_interactions

    if not isinstance(table, Interactions):
        table = read_interactions(table)
    ids, features = table.items, None
    if items is not None:
        described = items if isinstance(items, ItemTable) else read_items(items)
        check_overlap(described, ids)
        ids, features = (
            Vocabulary(ids).extended(described.ids).ids,
            ItemFeatures.fit(described),
        )
    data = bipartite_graph(torch.tensor(table.pairs), len(table.users), len(ids))
    if features is not None:
        add_item_features(data, *features.rows(ids))
    data['user'].raw_id = RawIds(id_texts(table.users))
    data['item'].raw_id = RawIds(id_texts(ids))
    columns = table.columns() | {'part': table.part}
    add_columns(data, {n: torch.tensor(c) for n, c in columns.items() if c is not None})
    return data


def to_table(
    data: HeteroData | Data, edge_type: EdgeType | None = None, **options: Any
) -> Interactions:
    """Returns the table of a graph's ``edge_index``. A node's id is its ``raw_id``,
    or else its index. An ``edge_weight`` is read as the amount. The items of a
    homogeneous graph are numbered from 0. All nodes stay, in their order.

    ``rating`` and ``edge_label`` mean what such columns do in a table. Of the reader's
    ``options``, those about feedback apply, such as ``min_rating``; a column that
    they name is an attribute of the edges."""
    reading = ReadOptions.create(options)
    data = as_hetero(data)
    edge_type = find_edge_type(data, edge_type)
    store, sizes = data[edge_type], graph_size(data, edge_type)
    pairs = check_pairs(store.edge_index, *sizes).cpu().numpy()
    if not pairs.size:
        raise InputError(f'The graph has no edges of type {edge_type}.')
    users, items = (
        pd.Index(list(data[node_type].get('raw_id', range(size))))
        for node_type, size in zip(edge_type[::2], sizes)
    )
    if (len(users), len(items)) != sizes:
        raise InputError(
            'raw_id does not have one id for each node of this graph. After '
            'subgraph(), set it to the kept ids, or delete it.'
        )
    report = ReadReport({'format': 'HeteroData'}, rows=pairs.shape[1])
    report.notes += _what_is_left_out(data, edge_type)
    names = {'edge_weight': 'amount'} | {name: name for name in EDGE_COLUMNS}
    if reading.time_col is not None:
        if not isinstance(store.get(str(reading.time_col)), torch.Tensor):
            raise InputError(
                f'The edges have no attribute {reading.time_col!r} to read times from.'
            )
        names[str(reading.time_col)] = names.pop('time')
    values = {
        new: store[old].detach().cpu().numpy()
        for old, new in names.items()
        if old in store
    }
    opinions, named = read_opinions(store, reading, report)
    values |= named
    if reading.min_rating is not None:
        report.details['min rating'] = str(reading.min_rating)
    is_dislike = opinions == DISLIKE
    if 'amount' in values:  # A poor rating takes back no purchase.
        amount = values['amount']
        opinions[(amount == 0) & ~is_dislike] = NO_OPINION
        values['amount'] = np.where(is_dislike, amount.clip(max=0), amount)
        is_dislike |= amount < 0
    if is_dislike.any():
        values['is_dislike'] = is_dislike
    if (is_dislike | (opinions == NO_OPINION)).all():
        raise InputError(
            f'No interactions are left: no edge of type {edge_type} is a like. Check '
            'its labels, ratings and weights.'
        )
    part = store.part.cpu().numpy() if 'part' in store else None
    time = values.pop('time', None)
    log = Interactions(
        users, items, pairs, time, part, report, values, keeps_numbers=True
    ).select(opinions != NO_OPINION)
    from pyg_recdcl.io.interactions.cleaning import from_log

    return from_log(log)


def _what_is_left_out(data: HeteroData, edge_type: EdgeType) -> list[str]:
    user, _, item = edge_type
    targets, notes = global_targets(data, edge_type), []
    if targets is not None and not contains(data[edge_type].edge_index, targets).all():
        notes.append("Read edge_index alone, without the graph's edge_label_index.")
    if 'x' in data[item]:
        notes.append(
            f'The features x of {item!r} were not read. To use them, give items= a '
            'DataFrame with a column of ids and a column of vectors.'
        )
    if 'x' in data[user]:
        notes.append(
            f'The features x of {user!r} were not read. To use them, train '
            'RecDCL(encoder=...) with Trainer.'
        )
    return notes
