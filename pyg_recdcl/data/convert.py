"""A table of interactions as a graph, and back. Tables belong to the reader, which is
loaded only when one of these two functions needs it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch_geometric.data import Data, HeteroData

from pyg_recdcl._ids import id_texts
from pyg_recdcl.data.edges import (
    EdgeType,
    add_columns,
    add_item_features,
    bipartite_graph,
)
from pyg_recdcl.data.forms import as_hetero, is_graph
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    from pyg_recdcl.io.table import Interactions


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
        >>> import pandas as pd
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
    from pyg_recdcl.events.graph_tables import read_for_graph

    table, item_ids, features = read_for_graph(table, items)
    columns = table.columns() | {'part': table.part}
    data = graph_with_ids(
        id_texts(table.users), id_texts(item_ids), table.pairs, columns
    )
    if features is not None:
        add_item_features(data, *features)
    return data


def graph_with_ids(
    users: Sequence[str],
    items: Sequence[str],
    pairs: np.ndarray,
    columns: Mapping[str, np.ndarray | None],
) -> HeteroData:
    """The graph of some pairs, with those of their ``columns`` that are known."""
    data = bipartite_graph(torch.tensor(pairs), len(users), len(items))
    data['user'].raw_id, data['item'].raw_id = RawIds(users), RawIds(items)
    add_columns(data, {n: torch.tensor(c) for n, c in columns.items() if c is not None})
    return data


def to_table(
    data: HeteroData | Data, edge_type: EdgeType | None = None, **options: Any
) -> 'Interactions':
    """Returns the table of a graph's ``edge_index``. A node's id is its ``raw_id``,
    or else its index. An ``edge_weight`` is read as the amount. The items of a
    homogeneous graph are numbered from 0. All nodes stay, in their order.

    ``rating`` and ``edge_label`` mean what such columns do in a table. Of the reader's
    ``options``, those about feedback apply, such as ``min_rating``; a column that
    they name is an attribute of the edges."""
    from pyg_recdcl.events.graph_tables import table_of_graph

    return table_of_graph(as_hetero(data), edge_type, options)
