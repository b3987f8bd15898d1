"""An interaction graph, prepared once for many steps."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.utils import scatter

from pyg_recdcl.data.edges import add_columns, bipartite_graph, check_pairs, pair_keys
from pyg_recdcl.data.event_log import EventLog, Segments
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoder_inputs import EncoderInputs
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.nn.timeline import DatedRows, Timeline
from pyg_recdcl.nn.weighted_edges import WeightedEdges
from pyg_recdcl.ops.dense import is_tracing
from pyg_recdcl.ops.propagation import Propagator
from pyg_recdcl.ops.sparse import SparseRows

T = TypeVar('T')
_APART_FROM_WEIGHTS = (
    'edge_index',
    'num_users',
    'num_items',
    'columns',
    'item_inputs',
    'event_log',
    'segments',
    'timeline',
    '_places',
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
        event_log: The events behind the edges. (default: each edge's first and last)
        segments: The users who share each value of a user table.

    Attributes:
        encoder_inputs: All of the ``HeteroData``, for a user's own encoder.
        other_relations: In the recommender, what those inputs are made of.
    """

    encoder_inputs: EncoderInputs | None = None
    other_relations: Any = None

    def __init__(
        self,
        edge_index: Tensor,
        num_users: int,
        num_items: int,
        edge_weight: Tensor | None = None,
        columns: Mapping[str, Tensor] | None = None,
        item_inputs: ItemInputs | None = None,
        event_log: EventLog | None = None,
        segments: Segments | None = None,
    ) -> None:
        self.event_log, self.segments = event_log, segments
        self.item_inputs = item_inputs or ItemInputs((num_items, 0))
        self.columns = {
            name: values.to('cpu', copy=True)
            for name, values in (columns or {}).items()
        }
        if not is_tracing():
            edge_index = check_pairs(edge_index, num_users, num_items)
        self.edge_index = edge_index.to(torch.long, copy=True)
        self.edge_weight = _checked_weights(edge_weight, edge_index.size(1))
        self.num_users = num_users
        self.num_items = num_items
        self._places = _EdgePlaces(self.edge_index, (num_users, num_items))
        self._propagators: dict[tuple[float, ...], Propagator] = {}
        self._derived: dict[Callable, Any] = {}

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.columns, self.edge_index)

    @property
    def device(self) -> torch.device:
        return self.edge_index.device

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

    def with_encoder_inputs(self, inputs: EncoderInputs) -> 'InteractionGraph':
        graph = copy.copy(self)
        graph.encoder_inputs = inputs
        return graph

    def to_data(self) -> HeteroData:
        """The interactions and their reverse, with their weights and columns."""
        data = bipartite_graph(self.edge_index, self.num_users, self.num_items)
        add_columns(data, self.columns)
        for store in data.edge_stores:
            store.edge_weight = self.edge_weight
        return data

    @cached_property
    def user_items(self) -> SparseRows:
        """The weighted user-by-item matrix."""
        return self.by_user(self.weights)

    def by_user(self, values: Tensor) -> SparseRows:
        """A value for each edge, in the places of :attr:`user_items`."""
        return _filled(self._places.by_user, values)

    @cached_property
    def dated_rows(self) -> DatedRows:
        """:attr:`user_items`, with when and how often each pair happened."""
        rows, timeline = self.user_items, self.timeline
        age, count, first_age = (
            self.by_user(values).value
            for values in (timeline.age, timeline.count, timeline.first_age)
        )
        if (log := self.event_log) is not None:
            pairs, ages = log.pairs, timeline.age_of(log.time)
        else:
            came_again = timeline.first_age > timeline.age
            pairs = torch.cat([self.edge_index, self.edge_index[:, came_again]], dim=1)
            ages = torch.cat([timeline.age, timeline.first_age[came_again]])
        users, items = pairs.to(self.device)
        shape = self.num_users, self.num_items
        events = SparseRows.from_entries(users, items, ages.to(self.device), shape)
        entries = rows.ptr, rows.col, rows.value, rows.num_cols
        return DatedRows(*entries, age, count, first_age, events)

    @cached_property
    def user_segments(self) -> SparseRows:
        """The user-by-segment matrix. Without any segment, it has one empty column."""
        pairs = self.segments.pairs if self.segments else self.edge_index[:, :0]
        shape = self.num_users, len(self.segments) if self.segments else 1
        return SparseRows.from_pairs(pairs.to(self.device), shape)

    @cached_property
    def item_users(self) -> SparseRows:
        return self.by_item(self.weights)

    def by_item(self, values: Tensor) -> SparseRows:
        """A value for each edge, in the places of :attr:`item_users`."""
        return _filled(self._places.by_item, values)

    @cached_property
    def user_degree(self) -> Tensor:
        return self.user_items.row_sums()

    @cached_property
    def item_degree(self) -> Tensor:
        return self.item_users.row_sums()

    @cached_property
    def item_counts(self) -> Tensor:
        """The number of each item's edges, whatever their weights."""
        items = self.edge_index[1]
        return scatter(torch.ones_like(items), items, dim_size=self.num_items)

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
    def messages(self) -> WeightedEdges:
        """The entries of :attr:`adj` as a list of edges: first those that lead to the
        items, in the order of ``edge_index``, and then their reverses."""
        edges = torch.stack([self.edge_index[0], self.edge_index[1] + self.num_users])
        edges, weight = torch.cat([edges, edges.flip(0)], dim=1), self.weights.repeat(2)
        size = self.num_users + self.num_items
        degree = scatter(weight, edges[1], dim_size=size)
        norm = _inverse_root(degree[edges[0]] * degree[edges[1]])
        return WeightedEdges(edges, weight * norm, (size, size))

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
        return histories.with_values(histories.value * _inverse_root(degrees))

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


class _EdgePlaces:
    """Matrices whose values are the numbers of the edges. The sorting that they take is
    shared by all weightings of one graph."""

    def __init__(self, edge_index: Tensor, shape: tuple[int, int]) -> None:
        self._edge_index, self._shape = edge_index, shape

    @cached_property
    def by_user(self) -> SparseRows:
        user, item = self._edge_index
        numbers = torch.arange(len(user), dtype=torch.int32, device=user.device)
        return SparseRows.from_entries(user, item, numbers, self._shape)

    @cached_property
    def by_item(self) -> SparseRows:
        return self.by_user.transpose()


def _filled(places: SparseRows, values: Tensor) -> SparseRows:
    return places.with_values(values.index_select(0, places.value))


def _inverse_root(degree: Tensor) -> Tensor:
    """0 for a degree of 0, with a finite gradient there."""
    return degree.masked_fill(degree == 0, torch.inf).rsqrt()


def _checked_weights(weight: Tensor | None, num_edges: int) -> Tensor | None:
    if weight is None or is_tracing():
        return weight
    if weight.shape != (num_edges,):
        raise InputError(
            f'edge_weight must hold one value for each of the {num_edges} edges, '
            f'but has shape {list(weight.shape)}.'
        )
    if not bool((weight.isfinite() & (weight >= 0)).all()):
        raise InputError('Edge weights must be finite and not negative.')
    return weight.to(torch.float32, copy=True)
