"""Finds and checks the interactions in a graph."""

import warnings
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from functools import partial
from typing import Any

import numpy as np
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
_TARGETS = ('edge_label_index', 'pos_edge_label_index')


def bipartite_graph(edge_index: Tensor, num_users: int, num_items: int) -> HeteroData:
    """A graph under this package's names, with its edges in both directions."""
    data = HeteroData()
    data['user'].num_nodes = num_users
    data['item'].num_nodes = num_items
    data[RATES].edge_index = edge_index
    data[REV_RATES].edge_index = edge_index.flip(0)
    return data


def add_columns(data: HeteroData, columns: Mapping[str, Tensor]) -> None:
    """Sets attributes of the edges of a :func:`bipartite_graph`. Temporal samplers
    want ``time`` in both directions, and as int64, which it is if that loses nothing.
    """
    data[RATES].update(columns)
    if (time := columns.get('time')) is not None:
        is_whole = bool(((time == time.round()) & (time.abs() < 2.0**63)).all())
        data[RATES].time = data[REV_RATES].time = time.long() if is_whole else time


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


def find_edge_type(
    data: HeteroData, edge_type: Sequence[str] | None = None
) -> EdgeType:
    """The edge type from users to items: the one given, or the only one that fits. As
    in PyG, it may be named by its two node types, or by its relation alone."""
    if not isinstance(data, HeteroData):
        raise InputError(
            f'Expected a HeteroData of users and items, not a {type(data).__name__}. '
            'Convert it with pyg_recdcl.data.to_graph.'
        )
    types = data.edge_types
    if edge_type is not None:
        fits = [t for t in _named(types, edge_type) if t[0] != t[2]]
    else:
        fits = [t for t in types if t[0] != t[2] and not t[1].startswith('rev_')]
        fits = [t for t in fits if t[2] != HAS[2]] or fits
        labelled = [t for t in fits if 'input_id' in data[t]] or [
            t for t in fits if any(name in data[t] for name in _TARGETS)
        ]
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


def _named(types: list[EdgeType], name: Sequence[str]) -> list[EdgeType]:
    name = name if isinstance(name, str) else tuple(name)
    return [t for t in types if name in (t, t[::2], t[1])]


def reverse_types(
    data: HeteroData, edge_type: EdgeType, rev_edge_type: Sequence[str] | None = None
) -> list[EdgeType]:
    """The edge types that mirror ``edge_type``, the surest first.

    ``rev_edge_type`` decides, or else the relation that the edges' attribute of that
    name holds. Otherwise they are those of :func:`possible_reverse_types` that are
    named ``rev_<relation>`` or hold every edge of ``edge_type``. The two directions
    of a sampled batch differ, so there only names can tell.
    """
    found = possible_reverse_types(data, edge_type, rev_edge_type)
    named = [t for t in found if t[1] == f'rev_{edge_type[1]}']
    if found == named or rev_edge_type or 'rev_edge_type' in data[edge_type]:
        return found
    if _is_subgraph(data, edge_type):
        rivals = [t for t in _rivals(data, edge_type) if _rev(t) not in data.edge_types]
        if not named and (rivals or len(found) > 1):
            raise InputError(
                f'A sampled batch does not tell which of {found} mirrors {edge_type}. '
                f'Before the loader, set data[{edge_type}].rev_edge_type to the name '
                'of that relation.'
            )
        return named or found
    edges = _edges(data, edge_type)
    others = {t: _edges(data, t).flip(0) for t in found if t not in named}
    mirrors = named + [t for t, pairs in others.items() if same_pairs(edges, pairs)]
    # A split that was not told of the reverse edges has left all of them in place.
    return mirrors or [t for t, pairs in others.items() if contains(pairs, edges).all()]


def possible_reverse_types(
    data: HeteroData, edge_type: EdgeType, rev_edge_type: Sequence[str] | None = None
) -> list[EdgeType]:
    """The reverse edge type if one is named. Otherwise, all edge types from items to
    users but those that mirror another relation, by their name or their content."""
    found = [t for t in data.edge_types if t[::2] == edge_type[::-2]]
    if name := rev_edge_type or data[edge_type].get('rev_edge_type'):
        if len(named := _named(found, name)) != 1:
            raise InputError(
                f'rev_edge_type must be one of the edge types from {edge_type[2]} to '
                f'{edge_type[0]}, {found}, not {name!r}.'
            )
        return named
    taken = {f'rev_{t[1]}' for t in data.edge_types if t[1] != edge_type[1]}
    found = [t for t in found if t[1] not in taken]
    if _is_subgraph(data, edge_type):
        return found
    for rival in _rivals(data, edge_type):
        mirrors = [
            t for t in found if t != _rev(edge_type) and _mirrors(data, t, rival)
        ]
        # Where two relations have the same edges, the likeness of names decides.
        mirrors = [
            t
            for t in mirrors
            if _likeness(t, rival) > _likeness(t, edge_type)
            or not _mirrors(data, t, edge_type)
        ]
        if mirrors:
            found.remove(max(mirrors, key=partial(_likeness, rival)))
    return found


def _rev(edge_type: EdgeType) -> EdgeType:
    return edge_type[2], f'rev_{edge_type[1]}', edge_type[0]


def _rivals(data: HeteroData, edge_type: EdgeType) -> list[EdgeType]:
    """The other relations from users to items."""
    return [
        t
        for t in data.edge_types
        if t[::2] == edge_type[::2] and t != edge_type and not t[1].startswith('rev_')
    ]


def _edges(data: HeteroData, edge_type: EdgeType) -> Tensor:
    edge_index = data[edge_type].get('edge_index')
    return torch.empty(2, 0, dtype=torch.long) if edge_index is None else edge_index


def _mirrors(data: HeteroData, one: EdgeType, other: EdgeType) -> bool:
    return same_pairs(_edges(data, one).flip(0), _edges(data, other))


def _likeness(one: EdgeType, other: EdgeType) -> float:
    return SequenceMatcher(None, one[1], other[1]).ratio()


def _is_subgraph(data: HeteroData, edge_type: EdgeType) -> bool:
    is_batch = 'e_id' in data[edge_type] and 'whole_graph' not in data
    return is_batch or is_sampled(data, edge_type)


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


def local_targets(
    data: HeteroData, edge_type: EdgeType | None, positive: bool = True
) -> Tensor | None:
    """The pairs to score, under the numbering of ``data`` itself. With ``positive``,
    negatives are left out. Those of triplets and of ``split_labels=True`` otherwise
    follow the positives, pair by pair."""
    edge_type = find_edge_type(data, edge_type)
    store, users, items = data[edge_type], data[edge_type[0]], data[edge_type[2]]
    if 'src_index' in users and 'dst_pos_index' in items:
        pairs = torch.stack([users.src_index, items.dst_pos_index])
        if positive or 'dst_neg_index' not in items:
            return pairs
        drawn = items.dst_neg_index.flatten()
        owners = users.src_index.repeat_interleave(len(drawn) // max(pairs.size(1), 1))
        return torch.cat([pairs, torch.stack([owners, drawn])], dim=1)
    if 'edge_label_index' in store:
        if positive and store.get('edge_label') is not None:
            return store.edge_label_index[:, store.edge_label > 0]
        return store.edge_label_index
    pairs = store.get('pos_edge_label_index')
    if positive or pairs is None or 'neg_edge_label_index' not in store:
        return pairs
    return torch.cat([pairs, store.neg_edge_label_index], dim=1)


def global_targets(
    data: HeteroData, edge_type: EdgeType | None, positive: bool = True
) -> Tensor | None:
    """The pairs of :func:`local_targets`, under the whole graph's numbering."""
    edge_type = find_edge_type(data, edge_type)
    pairs = local_targets(data, edge_type, positive)
    if pairs is None or not is_sampled(data, edge_type):
        return pairs
    users, items = data[edge_type[0]].n_id, data[edge_type[2]].n_id
    return torch.stack([users[pairs[0]], items[pairs[1]]])


def training_pairs(
    data: HeteroData, edge_type: EdgeType | None, valid: HeteroData | None = None
) -> Tensor | None:
    """The pairs that a training graph keeps apart from its edges to be learned, as
    after ``RandomLinkSplit(disjoint_train_ratio=...)``, or :obj:`None`.

    Other graphs keep test pairs in the same place, so a sign is needed. With ``valid``
    it is a sure one: the pairs carry messages there. Without, it is the labels of 0 and
    1 that ``RandomLinkSplit`` writes, which ``AmazonBook``, ``MovieLens100K`` and our
    splits lack. Its own held-out graphs have them too, hence a warning.
    """
    edge_type = find_edge_type(data, edge_type)
    store, pairs = data[edge_type], global_targets(data, edge_type)
    label = store.get('edge_label', store.get('pos_edge_label'))
    if pairs is None or label is None:
        return None
    pairs = pairs[:, ~contains(store.edge_index, pairs)]
    if not pairs.numel():
        return None
    if valid is not None:
        messages = valid[find_edge_type(valid, edge_type)].edge_index
        return pairs if contains(messages.to(pairs.device), pairs).all() else None
    if not ((label == 0) | (label == 1)).all():
        return None
    warnings.warn(
        f'The {pairs.size(1):,} labelled pairs that are not among the edges are '
        'learned, as RandomLinkSplit(disjoint_train_ratio=...) intends. If this is a '
        'validation or test graph, delete its labelled pairs first. If it is the '
        'training graph, pass the validation graph too, which turns this warning off.',
        stacklevel=3,
    )
    return pairs


def same_pairs(one: Tensor, other: Tensor) -> bool:
    """Whether both hold the same pairs equally often, in any order."""
    if one.shape != other.shape:
        return False
    if one.equal(other):
        return True
    return pair_keys(*one).sort().values.equal(pair_keys(*other).sort().values)


def contains(pairs: Tensor, queries: Tensor) -> Tensor:
    """Whether each of ``queries`` is among ``pairs``."""
    if not pairs.size(1):
        return torch.zeros_like(queries[0], dtype=torch.bool)
    keys, wanted = sorted_values(pair_keys(*pairs)), pair_keys(*queries)
    return keys[torch.searchsorted(keys, wanted).clamp_(max=len(keys) - 1)] == wanted


def sorted_values(values: Tensor) -> Tensor:
    """Without the order, NumPy sorts several times as fast as torch."""
    if not values.is_cpu:
        return values.sort().values
    return torch.from_numpy(np.sort(values.numpy()))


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
