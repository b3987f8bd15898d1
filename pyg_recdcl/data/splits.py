r"""Transforms that part a graph's interactions into training, validation and test.

Each returns three graphs, as :class:`~torch_geometric.transforms.RandomLinkSplit`
does. In all three, ``edge_index`` holds the training edges and nothing else, and
``edge_label_index`` holds that part's pairs. The test graph's ``exclude_index`` has
the validation pairs, which a ranking leaves out but which carry no message. Repeated
pairs are merged first. The reverse relation is split too, and all others are left as
they are. A homogeneous ``Data``, or a graph with ``adj_t``, gives ``HeteroData`` graphs
with ``edge_index``.
"""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.transforms import BaseTransform

from pyg_recdcl.data.edges import (
    EdgeType,
    contains,
    find_edge_type,
    global_targets,
    possible_reverse_types,
    reverse_types,
)
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.interactions.filters import first_occurrences
from pyg_recdcl.io.table import TEST, TRAIN, VALID


class _Split(BaseTransform):
    def __init__(
        self, edge_type: EdgeType | None = None, rev_edge_type: EdgeType | None = None
    ) -> None:
        self.edge_type = edge_type
        self.rev_edge_type = rev_edge_type

    @abstractmethod
    def assign_parts(
        self, users: np.ndarray, attributes: dict[str, Tensor]
    ) -> (
        np.ndarray
    ): ...  # The part of each edge, given its user and its other attributes.

    def _edges(self, data: HeteroData, edge_type: EdgeType) -> dict[str, Tensor]:
        store = data[edge_type]
        return {
            name: store[name]
            for name in store.edge_attrs()
            if isinstance(store[name], Tensor) and 'edge_label' not in name
        }

    def forward(
        self, data: HeteroData | Data
    ) -> tuple[HeteroData, HeteroData, HeteroData]:
        data = as_hetero(data)
        edge_type = find_edge_type(data, self.edge_type)
        reverse = reverse_types(data, edge_type, self.rev_edge_type)
        edges = self._edges(data, edge_type)
        edges = _select(edges, first_occurrences(edges['edge_index'].cpu().numpy()))
        part = self.assign_parts(edges['edge_index'][0].cpu().numpy(), edges)
        edges.pop('part', None)
        parts = [_select(edges, part == number) for number in (TRAIN, VALID, TEST)]

        messages = copy.copy(data)
        for name in (edge_type, *reverse):
            for key in list(messages[name].keys()):
                del messages[name][key]
            messages[name].update(parts[TRAIN])
            if name != edge_type:
                messages[name].edge_index = parts[TRAIN]['edge_index'].flip(0)
        if self.rev_edge_type or 'rev_edge_type' in data[edge_type]:
            # Loaders and evaluators then follow the same relation.
            messages[edge_type].rev_edge_type = reverse[0][1]
        train, valid, test = (copy.copy(messages) for _ in parts)
        for graph, targets in zip((train, valid, test), parts):
            graph[edge_type].edge_label_index = targets['edge_index']
        test[edge_type].exclude_index = parts[VALID]['edge_index']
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

    def assign_parts(
        self, users: np.ndarray, attributes: dict[str, Tensor]
    ) -> np.ndarray:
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
    else that of the edges themselves.

    Args:
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse, which is split with them. (default: inferred)
    """

    def assign_parts(
        self, users: np.ndarray, attributes: dict[str, Tensor]
    ) -> np.ndarray:
        order = np.arange(len(users))
        if 'time' in attributes:
            order = attributes['time'].cpu().numpy().argsort(kind='stable')
        return _hold_out(users, order[::-1], 1, 1)


class TimeSplit(_Split):
    r"""Cuts all interactions at two moments of the edges' ``time``: the latest go to
    the test, those before to validation. Edges of one moment stay together.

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

    def assign_parts(
        self, users: np.ndarray, attributes: dict[str, Tensor]
    ) -> np.ndarray:
        if 'time' not in attributes:
            raise InputError('A split by time needs a time for each interaction.')
        time = attributes['time'].cpu().numpy()
        shares = np.array([1 - sum(self.ratios), 1 - self.ratios[1]])
        last = np.maximum(np.round(shares * len(time)).astype(int) - 1, 0)
        return np.searchsorted(np.sort(time)[last], time)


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

    def _edges(self, data: HeteroData, edge_type: EdgeType) -> dict[str, Tensor]:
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

    def assign_parts(
        self, users: np.ndarray, attributes: dict[str, Tensor]
    ) -> np.ndarray:
        part = attributes['part'].cpu().numpy().copy()
        if not (part == VALID).any():
            part[part == TRAIN] = self.draw.assign_parts(users[part == TRAIN], {})
        return part


def check_split(
    *graphs: HeteroData | Data,
    edge_type: EdgeType | None = None,
    rev_edge_type: EdgeType | None = None,
) -> None:
    r"""Raises unless held-out graphs are fit to evaluate on: no target may carry a
    message, in either direction, or be a target of two of them.

    Args:
        *graphs: Validation and test graphs, with ``edge_label_index``.
        edge_type: The edges from users to items. (default: inferred)
        rev_edge_type: Their reverse. (default: every relation from items to users
            that does not mirror another one)
    """
    earlier: list[Tensor] = []
    for data in map(as_hetero, graphs):
        forward = find_edge_type(data, edge_type)
        targets = global_targets(data, forward)
        if targets is None:
            raise InputError(
                'The graph has no edge_label_index to evaluate on. Split it first, '
                'for example with pyg_recdcl.data.PerUserSplit.'
            )
        reverse = possible_reverse_types(data, forward, rev_edge_type)
        mirrored = [data[t].edge_index.flip(0) for t in reverse]
        seen = torch.cat([data[forward].edge_index, *mirrored, *earlier], dim=1)
        if leaked := int(contains(seen, targets).sum()):
            raise InputError(
                f'{leaked:,} of the {targets.size(1):,} pairs in edge_label_index also '
                'carry messages, or are in another part. Evaluate on held-out pairs, '
                'merge repeated pairs before a split, and tell the split which '
                'relation is the reverse one.'
            )
        earlier.append(targets)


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


def _select(edges: dict[str, Tensor], mask: np.ndarray) -> dict[str, Tensor]:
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
