"""PyG's other forms of a graph, such as ``Data`` and ``adj_t``, as a ``HeteroData``."""

import copy
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData, TemporalData
from torch_geometric.utils import is_sparse, to_edge_index

from pyg_recdcl.data.edges import (
    EDGE_COLUMNS,
    RATES,
    REV_RATES,
    bipartite_graph,
    check_index,
    contains,
    same_pairs,
)
from pyg_recdcl.errors import InputError

_EDGE_ATTRIBUTES = ('edge_weight', 'edge_attr', 'part', 'rating', *EDGE_COLUMNS)
_NUMBERING = (
    'In a homogeneous graph, users come first and item i is node num_users + i.'
)


def as_hetero(data: Any, num_users: int | None = None) -> HeteroData:
    """A graph as a ``HeteroData`` whose relations all have an ``edge_index``. One that
    is so already is returned as it is, and no graph is changed.

    A homogeneous ``Data`` has its users first, as for PyG's ``LightGCN``, and its
    edges in either direction or both. The number of users is ``num_users``, or else
    is told by its ``node_type``, its attribute ``num_users``, or its edges. A
    ``TemporalData`` is numbered likewise, and gives an edge for each event.
    """
    if isinstance(data, TemporalData):
        names = {'t': 'time', 'msg': 'edge_attr'}
        fields = {names.get(key, key): value for key, value in data.to_dict().items()}
        data = Data(**fields | {'edge_index': data.edge_index})
    if isinstance(data, Data):
        return _from_homogeneous(_with_edge_index(data), num_users)
    if not isinstance(data, HeteroData):
        raise InputError(
            f'Expected a HeteroData or Data of users and items, not a '
            f'{type(data).__name__}. Build one with pyg_recdcl.data.to_graph.'
        )
    return _with_edge_index(data)


def is_graph(obj: Any) -> bool:
    return isinstance(obj, Data | HeteroData | TemporalData)


def is_adjacency(obj: Any) -> bool:
    """Whether ``obj`` is a sparse matrix of torch or of torch-sparse."""
    return is_sparse(obj)


def adjacency_edges(
    adj_t: Any, num_users: int, num_items: int
) -> tuple[Tensor, Tensor | None]:
    """The bipartite edges of a transposed adjacency, which is items by users or square
    over all nodes, and their weights unless all are 1."""
    shape, num_nodes = (adj_t.size(0), adj_t.size(1)), num_users + num_items
    if shape not in ((num_items, num_users), (num_nodes, num_nodes)):
        raise InputError(
            f'adj_t must be items by users, {[num_items, num_users]}, or square over '
            f'all nodes, {[num_nodes, num_nodes]}, but is {list(shape)}.'
        )
    edge_index, weight = _entries(adj_t)
    if shape == (num_items, num_users):
        return edge_index, weight
    data = Data(edge_index=edge_index, edge_weight=weight, num_nodes=num_nodes)
    store = _from_homogeneous(data, num_users)[RATES]
    return store.edge_index, store.get('edge_weight')


def _entries(adj_t: Any) -> tuple[Tensor, Tensor | None]:
    """Sorted by target, as ``ToSparseTensor`` leaves the other edge attributes."""
    if isinstance(adj_t, Tensor):
        adj_t = adj_t.to_sparse_coo().coalesce()
    index, values = to_edge_index(adj_t)
    if values.dim() > 1:
        raise InputError('adj_t must hold one weight for each edge, not a vector.')
    is_weighted = values.requires_grad or bool((values != 1).any())
    weight = values if values.is_floating_point() else values.float()
    return index.flip(0), weight if is_weighted else None


def _with_edge_index(data: Any) -> Any:
    if not any('adj_t' in store for store in data.edge_stores):
        return data
    data = copy.copy(data)
    for store in data.edge_stores:
        adj_t = store.pop('adj_t', None)
        if adj_t is None or 'edge_index' in store:
            continue
        if not is_adjacency(adj_t):
            raise InputError('adj_t must be sparse, as ToSparseTensor makes it.')
        store.edge_index, store.edge_weight = _entries(adj_t)
        sources, targets = (
            (store, store)
            if isinstance(data, Data)
            else (data[store._key[0]], data[store._key[2]])
        )
        sources.num_nodes, targets.num_nodes = adj_t.size(1), adj_t.size(0)
        for name in EDGE_COLUMNS:
            if name in store and len(store[name]) != store.edge_index.size(1):
                raise InputError(
                    f'adj_t has merged repeated edges, so {name} no longer fits it. '
                    'Use ToSparseTensor(remove_edge_index=False).'
                )
    return data


def _from_homogeneous(data: Data, num_users: int | None) -> HeteroData:
    if data.edge_index is None:
        raise InputError('The graph has neither edge_index nor adj_t.')
    if 'n_id' in data and 'input_id' in data:
        raise InputError(
            'A sampled batch of a homogeneous graph cannot be read. Give the whole '
            'graph to InteractionLoader, and use its batches.'
        )
    is_user = _user_mask(data, num_users)
    rows = torch.where(is_user, is_user.cumsum(0), (~is_user).cumsum(0)) - 1

    def bipartite(name: str, may_drop: Tensor | bool = False) -> tuple[Tensor, Tensor]:
        """The pairs with the user on top, and which of those given were kept."""
        pairs = data[name].long()
        check_index(pairs, len(is_user), f'The nodes in {name}')
        kept = is_user[pairs[0]] != is_user[pairs[1]]
        if wrong := int((~(kept | may_drop)).sum()):
            raise InputError(
                f'{wrong:,} pairs in {name} join two users or two items, given '
                f'{int(is_user.sum()):,} users. {_NUMBERING}'
            )
        return rows[torch.where(is_user[pairs[0]], pairs, pairs.flip(0))][:, kept], kept

    edges, _ = bipartite('edge_index')
    once = _one_direction(data, edges, is_user[data.edge_index[0]])
    graph = bipartite_graph(edges[:, once], int(is_user.sum()), int((~is_user).sum()))
    labels = () if 'edge_label_index' in data else ('edge_label',)
    for name in (*_EDGE_ATTRIBUTES, *labels):
        if isinstance(values := data.get(name), Tensor) and len(values) == len(once):
            graph[RATES][name] = graph[REV_RATES][name] = values[once]
        elif name == 'edge_weight' and values is not None:
            raise InputError('edge_weight must be a tensor with a value for each edge.')
    if data.x is not None:
        graph['user'].x, graph['item'].x = data.x[is_user], data.x[~is_user]

    # PyG draws the negatives of a homogeneous graph among all nodes. Those that join
    # two users or two items have no score, and are left out.
    for key in ('edge_label', 'pos_edge_label', 'neg_edge_label', 'exclude'):
        if (name := f'{key}_index') in data:
            label = data.get(key)
            is_negative = key == 'neg_edge_label' or (label is not None and label <= 0)
            graph[RATES][name], kept = bipartite(name, is_negative)
            graph[RATES][key] = None if label is None else label[kept]
    return graph


def _one_direction(data: Data, edges: Tensor, is_forward: Tensor) -> Tensor:
    """Marks the edges from users, and those from items that mirror none of them."""
    if 'node_type' in data and 'edge_type' in data:
        for direction in (is_forward, ~is_forward):
            if len(data.edge_type[direction].unique()) > 1:
                raise InputError(
                    'The graph has several relations between users and items. Pass '
                    'it as a HeteroData, and name one as edge_type=.'
                )
    forward = edges[:, is_forward]
    if is_forward.all() or same_pairs(forward, edges[:, ~is_forward]):
        return is_forward
    return is_forward | ~contains(forward, edges)


def _user_mask(data: Data, num_users: int | None) -> Tensor:
    num_users = data.get('num_users') if num_users is None else num_users
    if 'node_type' in data:
        is_user = data.node_type == _user_type(data)
        if num_users not in (None, found := int(is_user.sum())):
            raise InputError(
                f'Expected {num_users:,} users, but node_type marks {found:,}.'
            )
        return is_user
    pairs = _positive_pairs(data)
    num_nodes = data.num_nodes if 'num_nodes' in data or 'x' in data else None
    if num_nodes is None:
        num_nodes = int(pairs.max()) + 1 if pairs.numel() else 0
    num_users = _infer_num_users(pairs) if num_users is None else int(num_users)
    if not 0 < num_users < num_nodes:
        raise InputError(
            f'A graph of {num_nodes:,} nodes cannot hold {num_users:,} users and any '
            f'items. {_NUMBERING}'
        )
    return torch.arange(num_nodes, device=pairs.device) < num_users


def _user_type(data: Data) -> int:
    """The type named ``user``, or the source of the first relation, or type 0."""
    names = list(getattr(data, '_node_type_names', None) or [])
    if (count := int(data.node_type.max()) + 1) != 2:
        raise InputError(
            f'node_type must tell users from items, but has {count} types. Pass the '
            'graph as a HeteroData.'
        )
    sources = [edge_type[0] for edge_type in getattr(data, '_edge_type_names', [])]
    return next((names.index(n) for n in ('user', *sources) if n in names), 0)


def _positive_pairs(data: Data) -> Tensor:
    pairs = [data.edge_index, data.get('pos_edge_label_index')]
    if (labelled := data.get('edge_label_index')) is not None:
        label = data.get('edge_label')
        pairs.append(labelled if label is None else labelled[:, label > 0])
    return torch.cat([some for some in pairs if some is not None], dim=1)


def _infer_num_users(pairs: Tensor) -> int:
    """The lower end of every pair is a user, and the higher end an item."""
    if not pairs.numel():
        raise InputError('The graph has no edges. Set data.num_users.')
    users, items = pairs.aminmax(dim=0)
    least, most = int(users.max()) + 1, int(items.min())
    if least > most:
        raise InputError(
            f'The edges do not all lead between users and items. {_NUMBERING}'
        )
    if least < most:
        raise InputError(
            f'The graph may have from {least:,} to {most:,} users, as the nodes '
            'between have no edges. Set data.num_users.'
        )
    return least
