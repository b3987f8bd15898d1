"""Reads the loader's arguments in each of the forms that PyG takes."""

import copy
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.loader import LinkNeighborLoader
from torch_geometric.sampler import NegativeSampling, NumNeighbors

from pyg_recdcl.data.edges import (
    EdgeType,
    check_pairs,
    contains,
    find_edge_type,
    graph_size,
)
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.data.opinions import liked_edges
from pyg_recdcl.errors import InputError

Init = TypeVar('Init', bound=Callable[..., None])

_OUR_ORDER = ['data', 'batch_size', 'shuffle']
_PYG_ORDER = list(inspect.signature(LinkNeighborLoader).parameters)[:-1]
_SPLIT_ATTRIBUTES = (
    'edge_label_index',
    'edge_label',
    'edge_label_time',
    'pos_edge_label_index',
    'pos_edge_label',
    'neg_edge_label_index',
    'neg_edge_label',
    'exclude_index',
)


def in_either_order(init: Init) -> Init:
    """Lets positional arguments come in the parent's order too, which shows in
    fan-outs in second place. Defaults give way to a sampler."""

    @functools.wraps(init)
    def by_name(self: Any, *args: Any, **kwargs: Any) -> None:
        is_pyg = len(args) > 1 and isinstance(
            args[1], list | tuple | dict | NumNeighbors
        )
        names = _PYG_ORDER if is_pyg else _OUR_ORDER
        if len(args) > len(names):
            raise TypeError(f'Pass the arguments after {names[-1]} by name.')
        given = dict(zip(names, args))
        if kwargs.get('batch_sampler') is not None:
            # Lightning repeats the first call, with its replacements added by name.
            given = {'batch_size': 1, 'shuffle': False} | given | kwargs
            return init(self, **given)
        if kwargs.get('sampler') is not None and 'shuffle' not in given | kwargs:
            given['shuffle'] = False
        return init(self, **given, **kwargs)

    return cast(Init, by_name)


def graph_and_pairs(
    data: Any, pairs: Any, edge_type: Any, num_users: int | None, has_labels: bool
) -> tuple[HeteroData, EdgeType, Tensor, Tensor | slice]:
    """A shallow copy of the graph without its held-out pairs, which must not reach a
    batch, and without its dislikes. With it come the edge type, the pairs, and which
    of those to go through: of the graph's own edges, only the likes, unless the caller
    labels them."""
    is_default, named = pairs is None, None
    if _is_name(pairs):
        named, pairs = pairs, None
    elif isinstance(pairs, list | tuple) and len(pairs) == 2 and _is_name(pairs[0]):
        named, pairs = pairs
    if isinstance(data, Data) and isinstance(pairs, Tensor):
        data = copy.copy(data)  # The pairs are renumbered along with the graph.
        data.edge_label_index, data.edge_label = pairs, None
        data = as_hetero(data, num_users)
        pairs = data[find_edge_type(data)].edge_label_index
    data = copy.copy(as_hetero(data, num_users))

    found = find_edge_type(data, named or edge_type)
    if named and edge_type and find_edge_type(data, edge_type) != found:
        raise InputError(
            f'edge_label_index names {found}, but edge_type is {edge_type}.'
        )
    sizes = graph_size(data, found)
    if num_users not in (None, sizes[0]):
        raise InputError(f'num_users is {num_users}, but the graph has {sizes[0]}.')
    if is_default:
        _warn_of_labelled_pairs(data[found])
    edges, (data, liked) = data[found].edge_index, liked_edges(data, found)
    for name in _SPLIT_ATTRIBUTES:
        del data[found][name]
    pairs = edges if pairs is None else pairs
    wanted = liked if pairs is edges and not has_labels else slice(None)
    return data, found, check_pairs(pairs, *sizes, 'edge_label_index'), wanted


def _is_name(obj: Any) -> bool:
    is_sequence = isinstance(obj, str | list | tuple) and len(obj) > 0
    return is_sequence and all(isinstance(part, str) for part in obj)


def _warn_of_labelled_pairs(store: Any) -> None:
    """``RandomLinkSplit`` stores supervision pairs just as it does validation pairs,
    so only the caller knows whether they may be learned."""
    pairs, label = store.get('pos_edge_label_index'), store.get('edge_label')
    labelled = None if label is None else store.get('edge_label_index')
    if labelled is not None and label.shape == labelled.shape[1:]:
        pairs = labelled[:, label > 0]
    if pairs is None or 'exclude_index' in store:
        return
    if count := int((~contains(store.edge_index, pairs)).sum()):
        warnings.warn(
            f'The loader goes through edge_index, and leaves out {count:,} labelled '
            'pairs that are not in it. If they are for training, as after '
            'RandomLinkSplit(disjoint_train_ratio=...), pass them as edge_label_index. '
            'If they are held out, pass edge_index as edge_label_index.',
            stacklevel=5,
        )


def fan_outs(
    num_neighbors: Any, data: HeteroData, both: list[EdgeType]
) -> dict[EdgeType, list[int]]:
    """The fan-outs of every relation, beginning with ``both`` directions of the
    interactions. The reverse, which the loader may have added, needs no entry."""
    given, default = num_neighbors, None
    if isinstance(given, NumNeighbors):
        given, default = given.values, given.default
        if isinstance(given, dict):
            given = {name.to_tuple(): hops for name, hops in given.items()}
    if not isinstance(given, dict):
        given, default = {}, _checked_hops(given)
    types = [name for name, store in data.edge_items() if 'edge_index' in store]
    found = {}
    for key, hops in given.items():
        fits = [t for t in types if key in (t, t[::2], t[1], '__'.join(t))]
        if len(fits) != 1:
            raise InputError(
                f'num_neighbors names {key!r}, which is not one of {types}.'
            )
        found[fits[0]] = hops
    if default is None and both[0] in found:
        found.setdefault(both[1], found[both[0]])
    if default is None and (missing := [t for t in types if t not in found]):
        raise InputError(
            f'num_neighbors lacks {missing}. Fan-outs of 0 leave a relation out.'
        )
    found = {name: _checked_hops(found.get(name, default)) for name in both + types}
    if len({len(hops) for hops in found.values()}) > 1:
        raise InputError('num_neighbors must give every relation as many hops.')
    return found


def _checked_hops(hops: Any) -> list[int]:
    is_list = isinstance(hops, list | tuple) and len(hops) > 0
    if not is_list or not all(isinstance(n, int) and n >= -1 for n in hops):
        raise InputError(
            'num_neighbors must list a number, or -1 for all, for each hop, such as '
            f'[15, 10], not {hops!r}.'
        )
    return list(hops)


def negatives(
    neg_sampling: Any, ratio: float | None, has_labels: bool
) -> NegativeSampling | None:
    if ratio and neg_sampling is not None:
        raise InputError('Pass neg_sampling or neg_sampling_ratio, not both.')
    try:
        found = NegativeSampling.cast(('binary', ratio) if ratio else neg_sampling)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"neg_sampling must be 'binary' or 'triplet', with a valid amount: {error}"
        ) from error
    if found is not None and found.is_triplet() and has_labels:
        raise InputError(
            "Triplets have no labels. Leave out edge_label, or use 'binary'."
        )
    return found


def check_per_pair(name: str, values: Any, num_pairs: int) -> None:
    if values is None:
        return
    if not isinstance(values, Tensor) or values.shape[:1] != (num_pairs,):
        raise InputError(
            f'{name} must be a tensor with a value for each of the {num_pairs:,} pairs.'
        )
    if values.isnan().any():
        raise InputError(f'{name} holds NaN. Leave out the pairs that have no value.')


def check_other_options(options: dict[str, Any], edge_index: Tensor) -> None:
    """Removes the arguments that leave a batch as it is, or refuses them."""
    for name in ('neighbor_sampler', 'custom_cls'):
        if options.pop(name, None) is not None:
            raise InputError(
                f'InteractionLoader takes no {name}, since it samples and builds its '
                "batches itself. Use PyG's LinkLoader."
            )
    if options.pop('is_sorted', False) and (edge_index[1].diff() < 0).any():
        raise InputError('is_sorted is set, but edge_index is not sorted by item.')


def filters_per_worker(
    wanted: bool | None, is_whole: bool, options: dict[str, Any]
) -> bool:
    """Whether batches are completed before they leave a worker and are pinned."""
    has_workers, pins = (
        bool(options.get('num_workers')),
        bool(options.get('pin_memory')),
    )
    if not is_whole:
        return (pins or not has_workers) if wanted is None else wanted
    if wanted and (has_workers or pins):
        raise InputError(
            'filter_per_worker=True would copy the whole graph for each batch. Leave '
            'it out, or pass num_neighbors.'
        )
    return not (has_workers or pins) if wanted is None else wanted
