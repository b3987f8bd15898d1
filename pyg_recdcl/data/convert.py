"""A table of interactions as a graph, and back."""

from typing import Any

import pandas as pd
import torch
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import (
    RATES,
    EdgeType,
    bipartite_graph,
    check_pairs,
    find_edge_type,
    graph_size,
)
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.cleaning import merge_repeats
from pyg_recdcl.io.ids import id_texts
from pyg_recdcl.io.table import Interactions, ReadReport


class RawIds(list):
    """A list that a tensor can index. PyG's loaders handle lists but no arrays of
    text, and its ``subgraph`` handles only what a tensor can index."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, torch.Tensor) and index.dim() == 1:
            places = torch.arange(len(self))[index.cpu()].tolist()
            return RawIds(map(super().__getitem__, places))
        return super().__getitem__(index)


def to_graph(table: Interactions) -> HeteroData:
    """Returns the graph of a table. Each node's id is kept, as text, in ``raw_id``;
    edges have ``time`` and ``part`` if the table does.

    Examples:
        >>> from pyg_recdcl.io import read_interactions
        >>> frame = pd.DataFrame({'user': ['ann', 'bo'], 'item': ['tea', 'tea']})
        >>> to_graph(read_interactions(frame))['user', 'rates', 'item'].edge_index
        tensor([[0, 1],
                [0, 0]])
    """
    data = bipartite_graph(
        torch.tensor(table.pairs), len(table.users), len(table.items)
    )
    data['user'].raw_id = RawIds(id_texts(table.users))
    data['item'].raw_id = RawIds(id_texts(table.items))
    for name in ('time', 'part'):
        if getattr(table, name) is not None:
            data[RATES][name] = torch.tensor(getattr(table, name))
    return data


def to_table(data: HeteroData, edge_type: EdgeType | None = None) -> Interactions:
    """Returns the table of a graph's ``edge_index``. A node's id is its ``raw_id``,
    or else its index."""
    edge_type = find_edge_type(data, edge_type)
    store, sizes = data[edge_type], graph_size(data, edge_type)
    pairs = check_pairs(store.edge_index, *sizes).cpu().numpy()
    if not pairs.size:
        raise InputError(f'The graph has no edges of type {edge_type}.')
    users, items = (
        pd.Index(list(data[node_type].get('raw_id', range(size))))
        for node_type, size in zip(edge_type[::2], sizes)
    )
    time, part = (store.get(name) for name in ('time', 'part'))
    report = ReadReport({'format': 'HeteroData'}, rows=pairs.shape[1])
    for name in ('edge_label_index', 'edge_weight'):
        if name in store:
            report.notes.append(f"Read edge_index alone, without the graph's {name}.")
    table = Interactions(
        users,
        items,
        pairs,
        time=None if time is None else time.cpu().numpy(),
        part=None if part is None else part.cpu().numpy(),
        report=report,
    )
    return merge_repeats(table, 'a repeat of an earlier pair')
