r"""Transforms that part a graph's interactions into training, validation and test.

Each returns three graphs, as :class:`~torch_geometric.transforms.RandomLinkSplit`
does. In all three, ``edge_index`` holds the training edges and nothing else, and
``edge_label_index`` holds that part's pairs. The test graph's ``exclude_index`` has
the validation pairs, which a ranking leaves out but which carry no message. Nodes keep
their numbers. A repeated pair counts once, at its first like. Edges whose ``rating`` or
``edge_label`` says no are no interactions, and dislikes join ``exclude_index``. The
reverse relation is split too, and a relation that copies the interactions loses the
held-out ones. A homogeneous ``Data``, a ``TemporalData``, or a graph with ``adj_t``,
gives ``HeteroData`` graphs with ``edge_index``.
"""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.transforms import BaseTransform

from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.data import relations
from pyg_recdcl.data.degrees import AddDegrees
from pyg_recdcl.data.edges import (
    EdgeType,
    contains,
    find_edge_type,
    global_targets,
    possible_reverse_types,
    reverse_types,
    same_pairs,
)
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.data.opinions import LIKE, read_opinions, rejected_pairs
from pyg_recdcl.errors import InputError

Edges = dict[str, Tensor]  # An edge_index, with its attributes.


class _Split(BaseTransform):
    def __init__(
        self, edge_type: EdgeType | None = None, rev_edge_type: EdgeType | None = None
    ) -> None:
        self.edge_type = edge_type
        self.rev_edge_type = rev_edge_type

    @abstractmethod
    def assign_parts(
        self, users: np.ndarray, attributes: Edges
    ) -> (
        np.ndarray
    ): ...  # The part of each edge, given its user and its other attributes.

    def _edges(self, data: HeteroData, edge_type: EdgeType) -> Edges:
        store = data[edge_type]
        opinions = torch.from_numpy(read_opinions(store))
        return {
            name: store[name]
            for name in store.edge_attrs()
            if isinstance(store[name], Tensor) and 'edge_label' not in name
        } | {'opinion': opinions.to(store.edge_index.device)}

    def _parts(self, events: Edges) -> tuple[list[Edges], Tensor]:
        """The edges of the three parts, and the pairs that users have rejected."""
        edges = _select(events, _first_likes(events))
        part = self.assign_parts(edges['edge_index'][0].cpu().numpy(), edges)
        past = self._past(events, _select(edges, part == TRAIN))
        rejected, in_the_end = _rejected(past), _rejected(events)
        is_gone = contains(rejected, edges['edge_index']).cpu().numpy()
        is_gone |= (part != TRAIN) & contains(
            in_the_end, edges['edge_index']
        ).cpu().numpy()
        edges = {k: v for k, v in edges.items() if k not in ('part', 'opinion')}
        return [
            _select(edges, (part == n) & ~is_gone) for n in (TRAIN, VALID, TEST)
        ], rejected

    def _past(self, events: Edges, train: Edges) -> Edges:
        """The events that may decide what is trained on."""
        return events

    def _leaks(
        self, data: HeteroData, edge_type: EdgeType, parts: list[Edges]
    ) -> dict[EdgeType, Tensor]:
        """Marks the edges of other relations that must not carry messages."""
        train = parts[TRAIN]['edge_index']
        known = torch.cat([data[edge_type].edge_index, *_held_out(parts)], dim=1)
        return {
            name: contains(known, edges) & ~contains(train, edges)
            for name, edges in relations.copies_of(data, edge_type, known).items()
        }

    def _graphs(
        self, messages: HeteroData, edge_type: EdgeType, parts: list[Edges]
    ) -> list[HeteroData]:
        return [copy.copy(messages) for _ in parts]

    def forward(
        self, data: HeteroData | Data
    ) -> tuple[HeteroData, HeteroData, HeteroData]:
        data = as_hetero(data)
        edge_type = find_edge_type(data, self.edge_type)
        own = [edge_type, *reverse_types(data, edge_type, self.rev_edge_type)]
        for name, path in (
            data.metapath_dict if 'metapath_dict' in data else {}
        ).items():
            if name in data.edge_types and any(data[t]._key in own for t in path):
                raise InputError(
                    f'{name} was made from all interactions, held-out ones included. '
                    'Apply AddMetaPaths after the split.'
                )
        parts, rejected = self._parts(self._edges(data, edge_type))
        leaks = self._leaks(data, edge_type, parts)
        messages = data.edge_subgraph(
            {t: ~marks for t, marks in leaks.items() if t not in own and marks.any()}
        )
        for name in own:
            for key in list(messages[name].keys()):
                del messages[name][key]
            messages[name].update(parts[TRAIN])
            if name != edge_type:
                messages[name].edge_index = parts[TRAIN]['edge_index'].flip(0)
        if self.rev_edge_type or 'rev_edge_type' in data[edge_type]:
            # Loaders and evaluators then follow the same relation.
            messages[edge_type].rev_edge_type = own[1][1]
        graphs = self._graphs(messages, edge_type, parts)
        if 'neighbor_count' in data[edge_type[0]]:  # These count held-out pairs too.
            graphs = list(map(AddDegrees(edge_type), graphs))
        for graph, targets in zip(graphs, parts):
            graph[edge_type].edge_label_index = targets['edge_index']
        train, valid, test = graphs
        if rejected.numel():
            valid[edge_type].exclude_index = rejected
        test[edge_type].exclude_index = torch.cat(
            [parts[VALID]['edge_index'], rejected], dim=1
        )
        return train, valid, test


class PerUserSplit(_Split):
    r"""The paper's split. Of a user's :math:`n` interactions, a random
    :math:`\max(1, \lfloor n \cdot ratio \rfloor)` go to the test and as many to
    validation, as long as one is left for training.

    Args:
        valid_ratio: The share for validation. (default: 0.1)
        test_ratio: The share for the test. (default: 0.1)
        seed: Decides the shuffle. (default: 0)
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse, which is split with them. (default: inferred)
    """

    def __init__(
        self,
        valid_ratio: float = 0.1,
        test_ratio: float = 0.1,
        seed: int = 0,
        edge_type: EdgeType | None = None,
        rev_edge_type: EdgeType | None = None,
    ) -> None:
        super().__init__(edge_type, rev_edge_type)
        self.ratios = _checked_ratios(valid_ratio, test_ratio)
        self.seed = seed

    def assign_parts(self, users: np.ndarray, attributes: Edges) -> np.ndarray:
        counts = np.bincount(users)[users]
        valid, test = (
            np.maximum(ratio > 0, np.floor(counts * ratio + 1e-9))
            for ratio in self.ratios
        )
        order = np.random.default_rng(self.seed).permutation(len(users))
        return _hold_out(users, order, valid, test)


class LeaveOneOutSplit(_Split):
    r"""Tests on each user's last interaction and validates on the one before, as
    long as one is left for training. The order is that of the edges' ``time``, or
    else that of the edges themselves. A user's edges in other relations with a
    ``time`` end where the user's held-out interactions begin.

    Args:
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse, which is split with them. (default: inferred)
    """

    def assign_parts(self, users: np.ndarray, attributes: Edges) -> np.ndarray:
        order = np.arange(len(users))
        if 'time' in attributes:
            order = attributes['time'].cpu().numpy().argsort(kind='stable')
        return _hold_out(users, order[::-1], 1, 1)

    def _leaks(
        self, data: HeteroData, edge_type: EdgeType, parts: list[Edges]
    ) -> dict[EdgeType, Tensor]:
        leaks, times = super()._leaks(data, edge_type, parts), relations.own_times(data)
        if (time := times.get(edge_type)) is None:
            return leaks
        start = time.new_full([data[edge_type[0]].num_nodes], relations.never(time))
        for part in (parts[TEST], parts[VALID]):
            start[part['edge_index'][0]] = part['time']
        for name, time in (times | relations.inherited_times(data, times)).items():
            for node_type, users in zip(name[::2], data[name].edge_index):
                if node_type == edge_type[0]:
                    is_later = ~relations.is_after(start[users], time)
                    leaks[name] = is_later | leaks.get(name, False)
        return leaks


class TimeSplit(_Split):
    r"""Cuts all interactions at two moments of the edges' ``time``: the latest go to
    the test, those before to validation. Edges of one moment stay together.

    The whole graph is cut at the first moment. Later edges of every relation with a
    ``time`` go, with their reverses and copies. A node with a later ``time`` keeps its
    number, but has no other edges and zeros for attributes; users and items have
    theirs again in the graph whose period they begin in. If merged edges run past the
    cut, their relation loses ``count``, ``last_time``, ``amount`` and ``edge_weight``.
    The targets' times are in ``edge_label_time``.

    Args:
        valid_ratio: The share for validation. (default: 0.1)
        test_ratio: The share for the test. (default: 0.1)
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse, which is split with them. (default: inferred)
    """

    def __init__(
        self,
        valid_ratio: float = 0.1,
        test_ratio: float = 0.1,
        edge_type: EdgeType | None = None,
        rev_edge_type: EdgeType | None = None,
    ) -> None:
        super().__init__(edge_type, rev_edge_type)
        self.ratios = _checked_ratios(valid_ratio, test_ratio)

    def assign_parts(self, users: np.ndarray, attributes: Edges) -> np.ndarray:
        if 'time' not in attributes:
            raise InputError('A split by time needs a time for each interaction.')
        time = attributes['time'].cpu().numpy()
        if np.isnan(time).any():
            raise InputError('time holds NaN. Fill it in, or remove those edges.')
        shares = [1 - sum(self.ratios), 1 - self.ratios[1]]
        return np.searchsorted(cut_moments(time, shares), time)

    def _edges(self, data: HeteroData, edge_type: EdgeType) -> Edges:
        if edge_type not in relations.own_times(data):
            raise InputError('A split by time needs a time for each interaction.')
        return super()._edges(data, edge_type)

    def _past(self, events: Edges, train: Edges) -> Edges:
        return _select(events, (events['time'] <= train['time'].max()).cpu().numpy())

    def _leaks(
        self, data: HeteroData, edge_type: EdgeType, parts: list[Edges]
    ) -> dict[EdgeType, Tensor]:
        times = relations.own_times(data)
        times |= relations.inherited_times(data, times)
        leaks = relations.later_edges(data, times, parts[TRAIN]['time'].max())
        held_out = torch.cat(_held_out(parts), dim=1)
        for name, edges in relations.parallel_edges(data, edge_type).items():
            is_reverse = name in reverse_types(data, edge_type, self.rev_edge_type)
            if name in times or is_reverse:
                continue
            if contains(edges[:, ~leaks[name]], held_out).float().mean() > 0.5:
                raise InputError(
                    f'{name} holds most of the held-out pairs, and has no time to be '
                    'cut by. Give its edges a time, or delete it.'
                )
        return leaks

    def _graphs(
        self, messages: HeteroData, edge_type: EdgeType, parts: list[Edges]
    ) -> list[HeteroData]:
        cut = end = parts[TRAIN]['time'].max()
        messages = relations.without_later_totals(messages, cut)
        graphs = super()._graphs(messages, edge_type, parts)
        for graph, part in zip(graphs, parts):
            end = torch.cat([end.view(1), part['time']]).max()
            moments = {n: end if n in edge_type[::2] else cut for n in graph.node_types}
            relations.blank_later_nodes(graph, moments)
            graph[edge_type].edge_label_time = part['time']
        return graphs


class GivenSplit(_Split):
    r"""Keeps the split that a graph came with: either the edges' ``part`` (0, 1 and
    2 for training, validation and test), or test pairs in ``edge_label_index``, as
    in :class:`~torch_geometric.datasets.AmazonBook`. Without validation pairs, some
    are drawn from the training pairs as by :class:`PerUserSplit`.

    Args:
        valid_ratio: The share to draw for validation. (default: 0.1)
        seed: Decides that draw. (default: 0)
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse, which is split with them. (default: inferred)
    """

    def __init__(
        self,
        valid_ratio: float = 0.1,
        seed: int = 0,
        edge_type: EdgeType | None = None,
        rev_edge_type: EdgeType | None = None,
    ) -> None:
        super().__init__(edge_type, rev_edge_type)
        self.draw = PerUserSplit(valid_ratio, 0.0, seed)

    def _edges(self, data: HeteroData, edge_type: EdgeType) -> Edges:
        store, train = data[edge_type], super()._edges(data, edge_type)
        if 'part' in store:
            return train
        if (test := global_targets(data, edge_type)) is None:
            raise InputError(
                'The data has no split of its own. Give validation or test pairs, or '
                'choose another split.'
            )
        counts = torch.tensor([store.edge_index.size(1), 0, test.size(1)])
        # Only training edges keep their attributes, so any value serves the others.
        edges = {
            name: torch.cat([value, value.new_zeros(test.size(1), *value.shape[1:])])
            for name, value in train.items()
            if name != 'edge_index'
        }
        return edges | {
            'edge_index': torch.cat([store.edge_index, test], dim=1),
            'part': torch.repeat_interleave(counts).to(test),
        }

    def assign_parts(self, users: np.ndarray, attributes: Edges) -> np.ndarray:
        part = attributes['part'].cpu().numpy().copy()
        if not (part == VALID).any():
            part[part == TRAIN] = self.draw.assign_parts(users[part == TRAIN], {})
        return part


def cut_moments(time: np.ndarray, shares: list[float]) -> np.ndarray:
    """The moment by which each share of the events has happened. Every split by time,
    of a graph or of a log, cuts after these."""
    last = np.round(np.array(shares) * len(time)).astype(int) - 1
    return np.sort(time)[last.clip(min=0)]


def check_split(
    *graphs: HeteroData | Data,
    edge_type: EdgeType | None = None,
    rev_edge_type: EdgeType | None = None,
) -> None:
    r"""Raises unless held-out graphs are fit to evaluate on. No target may carry a
    message, in either direction or in a relation that copies the interactions, or be
    a target of two graphs. Where ``edge_label_time`` shows a split by time, no edge of
    another relation may be as late as the targets, or touch a node that is.

    Args:
        *graphs: Validation and test graphs, with ``edge_label_index``. The training
            graph may come before them.
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse. (default: every relation from items to users
            that does not mirror another one)
    """
    parts = [as_hetero(graph) for graph in graphs]
    labelled = [global_targets(data, edge_type) for data in parts]
    known = [pairs for pairs in labelled if pairs is not None]
    earlier: list[Tensor] = []
    training: list[HeteroData] = []
    for data, targets in zip(parts, labelled):
        edges = data[find_edge_type(data, edge_type)].edge_index
        is_first_of_several = not earlier and len(parts) > 1
        if is_first_of_several and (targets is None or same_pairs(targets, edges)):
            training.append(data)
            earlier.append(edges)
            continue
        if targets is None:
            raise InputError(
                'The graph has no edge_label_index to evaluate on. Split it first, '
                'for example with pyg_recdcl.data.PerUserSplit.'
            )
        forward = find_edge_type(data, edge_type)
        start, seen = _start_of_period(data[forward]), list(earlier)
        for graph in (*training, data):
            seen += _messages(graph, forward, rev_edge_type, known, start)
        if leaked := int(contains(torch.cat(seen, dim=1), targets).sum()):
            raise InputError(
                f'{leaked:,} of the {targets.size(1):,} pairs in edge_label_index also '
                'carry messages, or are in another part. Evaluate on held-out pairs, '
                'merge repeated pairs before a split, tell the split which relation '
                'is the reverse one, and make copies of a relation after the split.'
            )
        earlier.append(targets)


def _start_of_period(store: Any) -> Tensor | None:
    """The first target's time, if all interactions that carry messages are earlier."""
    time, later = store.get('time'), store.get('edge_label_time')
    if time is None or later is None or not (len(time) and len(later)):
        return None
    return later.min() if relations.is_after(later.min(), time.max()) else None


def _messages(
    data: HeteroData,
    edge_type: EdgeType,
    rev_edge_type: EdgeType | None,
    targets: list[Tensor],
    start: Tensor | None,
) -> list[Tensor]:
    """The interactions that a graph's edges tell. Raises if any edge is from the
    period that begins at ``start``. An earlier one, such as a view, is fair to use."""
    store = data[edge_type]
    reverse = possible_reverse_types(data, edge_type, rev_edge_type)
    seen = [store.edge_index, *(data[t].edge_index.flip(0) for t in reverse)]
    if not (others := set(data.edge_types) - {edge_type, *reverse}):
        return seen
    known = [store.edge_index, *targets, store.get('exclude_index', seen[0][:, :0])]
    copies = relations.copies_of(data, edge_type, torch.cat(known, dim=1))
    if start is None:
        return [*seen, *copies.values()]
    times = relations.own_times(data)
    before = (
        start.nextafter(-start.abs() - 1) if start.is_floating_point() else start - 1
    )
    for name, is_later in relations.later_edges(data, times, before).items():
        if name in others and is_later.any():
            raise InputError(
                f'{int(is_later.sum()):,} edges of {name}, or their nodes, are no '
                'earlier than the targets. Cut the whole graph with TimeSplit.'
            )
    return [*seen, *(edges for name, edges in copies.items() if name not in times)]


def _held_out(parts: list[Edges]) -> list[Tensor]:
    return [parts[VALID]['edge_index'], parts[TEST]['edge_index']]


def _first_likes(events: Edges) -> np.ndarray:
    """Marks each pair's earliest like, so that no later event decides its part."""
    rows = (events['opinion'] == LIKE).nonzero().flatten()
    if not len(rows):
        raise InputError('The graph has no interactions to split. Check its labels.')
    if 'time' in events:
        rows = rows[events['time'][rows].argsort(stable=True)]
    marks = np.zeros(len(events['opinion']), dtype=bool)
    marks[rows[relations.is_first(events['edge_index'][:, rows])].cpu().numpy()] = True
    return marks


def _rejected(events: Edges) -> Tensor:
    opinions = events['opinion'].cpu().numpy()
    return rejected_pairs(events['edge_index'], opinions, events.get('time'))


def _hold_out(
    users: np.ndarray, order: np.ndarray, valid: Any, test: Any
) -> np.ndarray:
    """Holds out the first of each user's edges in ``order``, but never all."""
    order = order[users[order].argsort(kind='stable')]
    counts = np.bincount(users)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - (counts.cumsum() - counts)[users[order]]
    part = np.select([rank < test, rank < test + valid], [TEST, VALID], TRAIN)
    return np.where(rank == counts[users] - 1, TRAIN, part)


def _select(edges: Edges, mask: np.ndarray) -> Edges:
    keep = torch.from_numpy(np.flatnonzero(mask)).to(edges['edge_index'].device)
    return {
        name: value.index_select(1 if name == 'edge_index' else 0, keep)
        for name, value in edges.items()
    }


def _checked_ratios(valid: float, test: float) -> tuple[float, float]:
    if min(valid, test) < 0 or valid + test >= 1:
        raise InputError(
            'valid_ratio and test_ratio must not be negative, and must add up to less '
            f'than 1, but are {valid} and {test}.'
        )
    return valid, test
