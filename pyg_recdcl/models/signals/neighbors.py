"""Items that the same users have, and items that follow one another."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import (
    History,
    as_shares,
    faded,
    heaviest,
    order_within_rows,
    places_in_rows,
)
from pyg_recdcl.models.signals.terms import (
    Shares,
    Terms,
    long_history,
    short_history,
    weighted,
)
from pyg_recdcl.models.sizing import MAX_NEIGHBOR_ITEMS, MAX_TRANSITION_EVENTS
from pyg_recdcl.models.solved.item_item import neighbor_rows
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.sparse import SparseRows

# An update solves all weights again if a larger share of its items has none.
_MOST_WITHOUT_WEIGHTS = 0.05
_PATHS_AT_ONCE = 1 << 17  # So many products fit in the cache.
_ROWS_AT_ONCE = 2048
_WINDOW = 10
_BACKWARD, _WITHIN_VISIT = 0.3, 0.6  # The weights of steps; one forward weighs 1.


class _ItemWeights(Signal):
    """Keeps each item's largest weights. Its terms are their sums over the long
    history and, with times, over the last few visits."""

    has_neighbor_terms = True
    shares: tuple[Shares, ...] = long_history, short_history
    targets: Tensor
    weight: Tensor

    def __init__(self, config: SignalConfig, long: float, short: float) -> None:
        super().__init__(config)
        self.priors = {self.name: long}
        if config.is_dated:
            self.priors[f'{self.name}_recent'] = short
        shape = config.num_items, min(config.neighbors, config.num_items)
        self.register_buffer('targets', torch.zeros(shape, dtype=torch.int32))
        self.register_buffer('weight', torch.zeros(shape))

    @abstractmethod
    def blocks(self, graph: InteractionGraph) -> Iterator[csr_array]:
        """All weights from items to items, some rows at a time."""

    def solve(self, graph: InteractionGraph) -> None:
        targets = np.zeros(self.targets.shape, dtype=np.int32)
        weight, item = np.zeros(self.weight.shape, dtype=np.float32), 0
        most = weight.shape[1]
        for block in self.blocks(graph):
            for low, high in zip(block.indptr.tolist(), block.indptr[1:].tolist()):
                others, values = block.indices[low:high], block.data[low:high]
                if high - low > most:
                    best = values.argpartition(-most)[-most:]
                    others, values = others[best], values[best]
                targets[item, : len(others)] = others
                weight[item, : len(values)] = values
                item += 1
        # An item is no neighbour of itself.
        weight[targets == np.arange(len(targets))[:, None]] = 0
        self.targets.copy_(torch.from_numpy(targets))
        self.weight.copy_(torch.from_numpy(weight))

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        """A few events move the weights little, so these are kept until the next full
        solve, unless the events are often of items that have none."""
        count, width = previous.weight.shape
        self.targets[:count, :width] = previous.targets
        self.weight[:count, :width] = previous.weight
        has_none = ~self.weight[changes.items].any(1)
        if has_none.sum() > _MOST_WITHOUT_WEIGHTS * len(has_none):
            self.solve(graph)

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        weights = neighbor_rows(self.targets, self.weight)
        return {
            name: replace(weighted(weights, s), score=partial(self._sums, s))
            for name, s in zip(self.priors, self.shares)
        }

    def _sums(self, shares: Shares, history: History) -> Tensor:
        """As :func:`weighted` scores, but quicker, since all rows are equally long."""
        rows, (size, width) = shares(history).thinned(), self.weight.shape
        sums = self.weight.new_zeros(rows.num_rows * size)
        step = block_size(max(1, _PATHS_AT_ONCE // width), sums.device, 4 * width)
        for user, item, share in zip(
            *(column.split(step) for column in (rows.row, rows.col, rows.value))
        ):
            places = self.targets.index_select(0, item) + size * user.unsqueeze(1)
            values = self.weight.index_select(0, item).mul_(share.unsqueeze(1))
            sums.index_add_(0, places.flatten(), values.flatten())
        return sums.view(-1, size)


class Neighbors(_ItemWeights):
    """Nearly the cosine of two items' columns, in which recent pairs weigh more and
    users with many items less."""

    name = 'neighbors'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config, long=0.3, short=0.1)

    def blocks(self, graph: InteractionGraph) -> Iterator[csr_array]:
        rows = self.faded(graph).user_items
        rows = rows.with_values(rows.value * rows.counts.float().rsqrt()[rows.row])
        by_user = heaviest(rows, MAX_NEIGHBOR_ITEMS).without_zeros().to_scipy()
        squares = np.bincount(by_user.indices, by_user.data**2, graph.num_items) + 0.3
        sources, targets = by_user.copy(), by_user
        sources.data *= (squares**-0.5)[by_user.indices]
        targets.data *= (squares**-0.4)[by_user.indices]
        by_item = sources.T.tocsr()
        for start in range(0, graph.num_items, _ROWS_AT_ONCE):
            yield by_item[start : start + _ROWS_AT_ONCE] @ targets


class Transitions(_ItemWeights):
    """The logarithm of how often one item came within ten events of another. Near and
    recent steps count more, and steps forward more than steps back."""

    name = 'transitions'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config, long=0.1, short=0.3)

    def blocks(self, graph: InteractionGraph) -> Iterator[csr_array]:
        user, item, age, recency = _latest_first(graph, self.config.half_life)
        steps = []
        for lag in range(1, _WINDOW + 1):
            later = np.flatnonzero(user[lag:] == user[:-lag])
            earlier, weight = later + lag, recency[later] * np.float32(lag**-0.5)
            is_one_visit = age[later] == age[earlier]
            forward, backward = (
                weight * np.where(is_one_visit, _WITHIN_VISIT, share).astype('f4')
                for share in (1, _BACKWARD)
            )
            steps.append((forward, item[earlier], item[later]))
            steps.append((backward, item[later], item[earlier]))
        weight, source, target = map(np.concatenate, zip(*steps))
        counts = csr_array((weight, (source, target)), shape=(graph.num_items,) * 2)
        counts.data = np.log1p(counts.data)
        yield counts


def _last_visit(history: History) -> SparseRows:
    rows = history.rows
    return as_shares(rows.with_values(rows.value * (history.visits_since == 0)))


class Successors(_ItemWeights):
    """How often an item came directly after one of the user's last visit. Where clicks
    follow a strict order, the wide window of :class:`Transitions` blurs it."""

    name = 'successors'
    shares = (_last_visit,)

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config, long=0.0, short=0.0)
        self.priors = {self.name: 0.3}

    def blocks(self, graph: InteractionGraph) -> Iterator[csr_array]:
        user, item, _, recency = _latest_first(graph, self.config.half_life)
        later = np.flatnonzero(user[1:] == user[:-1])
        steps = item[later + 1], item[later]
        yield csr_array((recency[later], steps), shape=(graph.num_items,) * 2)


def _latest_first(graph: InteractionGraph, half_life: float | None) -> list[np.ndarray]:
    """The user, the item, the age and the recency of each user's latest events."""
    events = graph.dated_rows.events
    order = order_within_rows(events, events.value)
    order = order[places_in_rows(events) < MAX_TRANSITION_EVENTS]
    recency = faded(graph.timeline, events.value, half_life)
    columns = events.row, events.col.int(), events.value, recency
    return [column[order].cpu().numpy() for column in columns]


SIGNALS = [Neighbors, Transitions, Successors]
