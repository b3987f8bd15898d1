"""An interaction graph, prepared once for many steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor

from pyg_recdcl.data.edges import check_pairs, pair_keys
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.nn.timeline import Timeline
from pyg_recdcl.ops.propagation import Propagator
from pyg_recdcl.ops.sparse import SparseRows

T = TypeVar('T')
_APART_FROM_WEIGHTS = (
    'edge_index',
    'num_users',
    'num_items',
    'columns',
    'item_inputs',
    'timeline',
)


class InteractionGraph:
    r"""A private copy of a bipartite graph, and what is derived from it. Where
    users and items share one numbering, the users come first.

    Args:
        edge_index: Users and items, ``[2, num_edges]``, each numbered from 0.
        num_users: The number of users.
        num_items: The number of items.
        edge_weight: A non-negative weight for each edge. (default: ones)
        columns: The edges' ``time``, ``last_time``, ``count`` and ``amount``, where
            they are known.
        item_inputs: The items' features, for the models that read them.
    """

    def __init__(
        self,
        edge_index: Tensor,
        num_users: int,
        num_items: int,
        edge_weight: Tensor | None = None,
        columns: Mapping[str, Tensor] | None = None,
        item_inputs: ItemInputs | None = None,
    ) -> None:
        self.item_inputs = item_inputs or ItemInputs((num_items, 0))
        self.columns = {
            name: values.to('cpu', copy=True)
            for name, values in (columns or {}).items()
        }
        self.edge_index = check_pairs(edge_index, num_users, num_items).clone()
        self.edge_weight = _checked_weights(edge_weight, edge_index.size(1))
        self.num_users = num_users
        self.num_items = num_items
        self._propagators: dict[tuple[float, ...], Propagator] = {}
        self._derived: dict[Callable, Any] = {}

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.columns, self.edge_index)

    @property
    def weights(self) -> Tensor:
        """The edge weights, or ones."""
        ones = torch.ones_like(self.edge_index[0], dtype=torch.float32)
        return ones if self.edge_weight is None else self.edge_weight

    def with_weights(self, weight: Tensor | None) -> 'InteractionGraph':
        """The same edges, not copied, under other weights."""
        graph = object.__new__(InteractionGraph)
        vars(graph).update({name: getattr(self, name) for name in _APART_FROM_WEIGHTS})
        graph.edge_weight = _checked_weights(weight, self.edge_index.size(1))
        graph._propagators, graph._derived = {}, {}
        return graph

    @cached_property
    def user_items(self) -> SparseRows:
        """The weighted user-by-item matrix."""
        return self.by_user(self.weights)

    def by_user(self, values: Tensor) -> SparseRows:
        """A value for each edge, in the places of :attr:`user_items`."""
        user, item = self.edge_index
        return SparseRows.from_entries(
            user, item, values, (self.num_users, self.num_items)
        )

    @cached_property
    def item_users(self) -> SparseRows:
        return self.user_items.transpose()

    @cached_property
    def user_degree(self) -> Tensor:
        return self.user_items.row_sums()

    @cached_property
    def item_degree(self) -> Tensor:
        return self.item_users.row_sums()

    @cached_property
    def adj(self) -> SparseRows:
        r""":math:`D^{-1/2} A D^{-1/2}` over users and items together."""
        rows = self.normalize(self.user_items)
        user, item = rows.row, rows.col + self.num_users
        size = self.num_users + self.num_items
        return SparseRows.from_entries(
            torch.cat([user, item]),
            torch.cat([item, user]),
            rows.value.repeat(2),
            (size, size),
        )

    @cached_property
    def _keys(self) -> Tensor:
        return pair_keys(*self.edge_index).sort().values

    def has(self, users: Tensor, items: Tensor) -> Tensor:
        """Whether each pair is an edge."""
        keys = pair_keys(users, items)
        place = torch.searchsorted(self._keys, keys).clamp_(max=len(self._keys) - 1)
        return self._keys[place] == keys

    def co_occurrences(self) -> Iterator[tuple[slice, Tensor]]:
        r"""Dense rows of :math:`X^\top X`, a few at a time."""
        items = torch.arange(self.num_items, device=self.edge_index.device)
        step = max(1, (1 << 22) // self.num_items)
        for start in range(0, self.num_items, step):
            rows = slice(start, start + step)
            yield (
                rows,
                self.item_users.select(items[rows]).matmul_sparse(self.user_items),
            )

    def history(self, user: int) -> SparseRows:
        """One user's row of :attr:`user_items`."""
        return self.user_items.select(self.edge_index.new_tensor([user]))

    def normalize(self, histories: SparseRows) -> SparseRows:
        """Users' rows of items, scaled as the adjacency scales them."""
        degrees = histories.row_sums()[histories.row] * self.item_degree[histories.col]
        scale = torch.where(degrees > 0, degrees.rsqrt(), 0)
        return histories.with_values(histories.value * scale)

    def propagator(self, layer_weights: Sequence[float]) -> Propagator:
        key = tuple(layer_weights)
        if key not in self._propagators:
            self._propagators[key] = Propagator(self.adj, key)
        return self._propagators[key]

    def derived(self, make: Callable[['InteractionGraph'], T]) -> T:
        """``make(self)``, which is worked out once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]


class GraphCache:
    """Keeps the last graph that a module was given, for as long as it is given the
    same one."""

    def __init__(self, num_users: int, num_items: int) -> None:
        self.num_users = num_users
        self.num_items = num_items
        self._graph: InteractionGraph | None = None

    def __reduce__(self) -> tuple:
        return GraphCache, (self.num_users, self.num_items)  # Copies start empty.

    def keep(self, graph: InteractionGraph | None) -> None:
        self._graph = graph

    def __call__(
        self,
        edge_index: Tensor | InteractionGraph,
        edge_weight: Tensor | None = None,
        columns: Mapping[str, Tensor] | None = None,
        item_inputs: ItemInputs | None = None,
    ) -> InteractionGraph:
        if isinstance(edge_index, InteractionGraph):
            return edge_index
        if isinstance(edge_index, SampledGraph):
            raise InputError('This needs the whole graph, not a sampled batch of it.')
        graph = self._graph
        # Contents are compared because a tensor can be changed through NumPy or
        # `.data` without a trace.
        if (
            graph is None
            or not _equal(graph.edge_index, edge_index)
            or not _equal(graph.edge_weight, edge_weight)
            or not _equal_columns(graph.columns, columns)
            or not _equal_inputs(graph.item_inputs, item_inputs)
        ):
            graph = self._graph = InteractionGraph(
                edge_index,
                self.num_users,
                self.num_items,
                edge_weight,
                columns,
                item_inputs and item_inputs.clone(),
            )
        return graph


def _equal(kept: Tensor | None, given: Tensor | None) -> bool:
    if kept is None or not isinstance(given, Tensor):
        return kept is given
    return (
        kept.device == given.device
        and not given.requires_grad
        and torch.equal(kept, given)
    )


def _equal_columns(
    kept: Mapping[str, Tensor], given: Mapping[str, Tensor] | None
) -> bool:
    """Bare edges, without a graph around them, stand for the kept graph."""
    return given is None or (
        kept.keys() == given.keys()
        and all(torch.equal(kept[name], given[name].cpu()) for name in kept)
    )


def _equal_inputs(kept: ItemInputs, given: ItemInputs | None) -> bool:
    return given is None or all(map(_equal, kept.tensors(), given.tensors()))


def _checked_weights(weight: Tensor | None, num_edges: int) -> Tensor | None:
    if weight is None:
        return None
    if weight.shape != (num_edges,):
        raise InputError(
            f'edge_weight must hold one value for each of the {num_edges} edges, '
            f'but has shape {list(weight.shape)}.'
        )
    if weight.requires_grad:
        raise InputError('Edge weights cannot be learned. Pass edge_weight.detach().')
    if not bool((weight.isfinite() & (weight >= 0)).all()):
        raise InputError('Edge weights must be finite and not negative.')
    return weight.to(torch.float32, copy=True)
