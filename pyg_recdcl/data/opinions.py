"""What the labels and ratings on a graph's edges say: a like, a dislike or nothing."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._pairs import number_pairs
from pyg_recdcl.data.degrees import mirror_order
from pyg_recdcl.data.edges import EdgeType, contains, find_edge_type
from pyg_recdcl.data.relations import copies_of

LIKE, NO_OPINION, DISLIKE = range(3)
_JUDGED = {'edge_label', 'label', 'rating'}


def read_opinions(store: Any) -> np.ndarray:
    """What each edge of ``edge_index`` says, as in a table with such columns. A label
    of 0 says nothing, and a negative one is a dislike. So is a negative rating, or a
    rating of 0 where the only other is 1."""
    opinions = np.full(store.edge_index.size(1), LIKE, dtype=np.int8)
    names = opinion_attributes(store)
    if 'label' in names:
        label = edge_values(store, names['label']).sign().numpy()
        opinions[label == 0] = NO_OPINION
        opinions[label < 0] = DISLIKE
    if 'rating' in names:
        rating = edge_values(store, names['rating']).numpy()
        is_binary = set(np.unique(rating[np.isfinite(rating)])) == {0, 1}
        opinions[rating <= 0 if is_binary else rating < 0] = DISLIKE
    return opinions


def liked_edges(
    data: HeteroData, edge_type: EdgeType | None
) -> tuple[HeteroData, Tensor | slice]:
    """The graph without the edges whose label or rating says no, in the relation and
    in its reverse, and which of the relation's edges are left."""
    edge_type = find_edge_type(data, edge_type)
    store = data[edge_type]
    names = opinion_attributes(store).values() if _JUDGED & set(store) else ()
    if all((store[name] > 0).all() for name in names):
        return data, slice(None)
    edges, opinions = store.edge_index, read_opinions(store)
    is_kept = torch.from_numpy(opinions == LIKE).to(edges.device)
    is_kept &= ~contains(rejected_pairs(edges, opinions, store.get('time')), edges)
    kept = {edge_type: is_kept}
    for name, copied in copies_of(data, edge_type, edges).items():
        order = mirror_order(edges, copied.flip(0))
        if order is not None:
            kept[name] = is_kept[order]
    liked = data.edge_subgraph(kept)
    if 'edge_label_index' in store:  # These are about other pairs than the edges.
        liked[edge_type].update({k: v for k, v in store.items() if 'edge_label' in k})
    return liked, is_kept


def rejected_pairs(edges: Tensor, opinions: np.ndarray, time: Tensor | None) -> Tensor:
    """The distinct pairs with a dislike that no later like takes back."""
    if not (is_final := opinions == DISLIKE).any():
        return edges[:, :0]
    if time is not None:
        pair = number_pairs(edges.cpu().numpy())[0]
        times, is_like = time.cpu().double().numpy(), opinions == LIKE
        last_like = np.full(len(pair), -np.inf)
        np.maximum.at(last_like, pair[is_like], times[is_like])
        is_final &= times >= last_like[pair]
    return edges[:, np.flatnonzero(is_final)].unique(dim=1)


def opinion_attributes(store: Any) -> dict[str, str]:
    """The attributes that hold the edges' ``'label'`` and ``'rating'``, if any do."""
    found, names = number_attributes(store), {}
    if 'edge_label' in found:
        names['label'] = 'edge_label'
    elif 'label' in found and (store.label.abs() <= 1).all():
        names['label'] = 'label'
    if 'rating' in found:
        names['rating'] = 'rating'
    return names


def number_attributes(store: Any) -> list[str]:
    """Those with a number for each edge. ``edge_label`` may be about other pairs."""
    size = store.edge_index.size(1)
    return [
        name
        for name, value in store.items()
        if isinstance(value, Tensor)
        and value.shape in ((size,), (size, 1))
        and (name != 'edge_label' or _labels_edges(store))
    ]


def edge_values(store: Any, name: str) -> Tensor:
    return store[name].detach().cpu().reshape(-1).double()


def _labels_edges(store: Any) -> bool:
    return torch.equal(
        store.get('edge_label_index', store.edge_index), store.edge_index
    )
