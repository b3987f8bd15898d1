"""Finds and checks the interactions in a graph."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.errors import InputError

EdgeType = tuple[str, str, str]

RATES = ('user', 'rates', 'item')
REV_RATES = ('item', 'rev_rates', 'user')
HAS = ('item', 'has', 'feature')
# The edge attributes that models read. Times are in seconds, or in a log's own unit.
EDGE_COLUMNS = ('time', 'last_time', 'count', 'amount')


def bipartite_graph(edge_index: Tensor, num_users: int, num_items: int) -> HeteroData:
    """A graph under this package's names, with its edges in both directions."""
    data = HeteroData()
    data['user'].num_nodes = num_users
    data['item'].num_nodes = num_items
    data[RATES].edge_index = edge_index
    data[REV_RATES].edge_index = edge_index.flip(0)
    return data


def add_item_features(data: HeteroData, matrix: Any, dense: Any) -> None:
    """Makes a sparse matrix the edges to ``feature`` nodes, and a dense one ``x``."""
    if matrix.shape[1]:
        entries = matrix.tocoo()
        data[HAS[2]].num_nodes = matrix.shape[1]
        data[HAS].edge_index = torch.stack(
            [torch.tensor(entries.row), torch.tensor(entries.col)]
        ).long()
        data[HAS].edge_weight = torch.tensor(entries.data)
    if dense is not None:
        data[HAS[0]].x = torch.tensor(dense)


def find_edge_type(data: HeteroData, edge_type: EdgeType | None = None) -> EdgeType:
    """The edge type from users to items: the one given, or the only one that fits."""
    if not isinstance(data, HeteroData):
        raise InputError(
            f'Expected a HeteroData of users and items, not a {type(data).__name__}. '
            'Build one with pyg_recdcl.data.to_graph.'
        )
    types = data.edge_types
    if edge_type is not None:
        fits = [t for t in types if t == tuple(edge_type) and t[0] != t[2]]
    else:
        fits = [t for t in types if t[0] != t[2] and not t[1].startswith('rev_')]
        fits = [t for t in fits if t[2] != HAS[2]] or fits
        labelled = [t for t in fits if 'edge_label_index' in data[t]]
        fits = [RATES] if RATES in fits and not labelled else labelled or fits
        if len(fits) == 2 and fits[0][::2] == fits[1][::-2]:  # One and its reverse.
            fits.sort(key=lambda t: (t[1].endswith('_by'), t[2] == 'user'))
            fits = fits[:1]
    if len(fits) != 1:
        raise InputError(
            f'Cannot tell which edges lead from users to items, among {types}. Pass '
            'one that joins two node types as edge_type=.'
        )
    return fits[0]


def reverse_types(data: HeteroData, edge_type: EdgeType) -> list[EdgeType]:
    """The edge types that mirror ``edge_type``."""
    source, relation, target = edge_type
    others = {f'rev_{t[1]}' for t in data.edge_types if t[1] != relation}
    return [
        t for t in data.edge_types if t[::2] == (target, source) and t[1] not in others
    ]


def graph_size(data: HeteroData, edge_type: EdgeType) -> tuple[int, int]:
    """The numbers of users and of items."""
    return data[edge_type[0]].num_nodes, data[edge_type[2]].num_nodes


def is_sampled(data: HeteroData, edge_type: EdgeType) -> bool:
    """Whether ``data`` is a neighbour loader's batch, with node numbers of its own."""
    is_batch = 'n_id' in data[edge_type[0]] and 'input_id' in data[edge_type]
    return is_batch and 'whole_graph' not in data


def whole_edges(
    data: HeteroData, edge_type: EdgeType | None
) -> tuple[Tensor, Tensor | None]:
    """The edges that carry messages, and their weights."""
    edge_type = find_edge_type(data, edge_type)
    store = data[edge_type]
    if is_sampled(data, edge_type):
        raise InputError('This needs the whole graph, not a sampled batch of it.')
    return store.edge_index, store.get('edge_weight')


def edge_columns(data: HeteroData, edge_type: EdgeType | None) -> dict[str, Tensor]:
    store = data[find_edge_type(data, edge_type)]
    return {
        name: store[name]
        for name in EDGE_COLUMNS
        if isinstance(store.get(name), Tensor)
    }


def global_targets(
    data: HeteroData, edge_type: EdgeType | None, positive: bool = True
) -> Tensor | None:
    """The pairs to score, under the whole graph's numbering. With ``positive``,
    sampled negatives are left out."""
    edge_type = find_edge_type(data, edge_type)
    store = data[edge_type]
    if 'edge_label_index' not in store:
        return None
    pairs = store.edge_label_index
    if positive and store.get('edge_label') is not None:
        pairs = pairs[:, store.edge_label > 0]
    if not is_sampled(data, edge_type):
        return pairs
    users, items = data[edge_type[0]].n_id, data[edge_type[2]].n_id
    return torch.stack([users[pairs[0]], items[pairs[1]]])


def contains(pairs: Tensor, queries: Tensor) -> Tensor:
    """Whether each of ``queries`` is among ``pairs``."""
    return torch.isin(pair_keys(*queries), pair_keys(*pairs))


def pair_keys(users: Tensor, items: Tensor) -> Tensor:
    """One number for each pair. The item -1 matches no pair."""
    return users.long() * (1 << 32) + items


def check_pairs(
    pairs: Any, num_users: int, num_items: int, name: str = 'edge_index'
) -> Tensor:
    if not isinstance(pairs, Tensor) or pairs.dim() != 2 or pairs.size(0) != 2:
        found = list(pairs.shape) if isinstance(pairs, Tensor) else type(pairs).__name__
        raise InputError(f'{name} must be a tensor of shape [2, n], not {found}.')
    mend = ' Users go in row 0 and items in row 1, each numbered from 0.'
    check_index(pairs[0], num_users, f'The users in {name}', mend)
    check_index(pairs[1], num_items, f'The items in {name}', mend)
    return pairs.long()


def check_index(index: Any, size: int, name: str, mend: str = '') -> Tensor:
    index = (index if isinstance(index, Tensor) else torch.as_tensor(index)).reshape(-1)
    if index.numel() == 0:
        return index.long()
    if index.is_floating_point() or index.dtype == torch.bool:
        raise InputError(f'{name} must be whole numbers, not {index.dtype}.')
    low, high = (int(bound) for bound in index.aminmax())
    if low < 0 or high >= size:
        raise InputError(
            f'{name} must lie between 0 and {size - 1}, but span {low} to {high}.{mend}'
        )
    return index.long()
