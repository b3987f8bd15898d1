"""What the signals share in which each item points to a few others."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import (
    Shares,
    Terms,
    long_history,
    short_history,
    weighted,
)
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.sparse import SparseRows

_MOST_WITHOUT_WEIGHTS = 0.05  # Of the items that an update touches.
_PATHS_AT_ONCE = 1 << 17  # So many stay in cache.


class ItemWeights(Signal):
    """Keeps each item's largest weights. Its terms are their sums over the long
    history and, with times, over the last few visits."""

    has_neighbor_terms = True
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
        count, most = self.weight.shape
        ptr = torch.arange(count + 1, device=self.weight.device) * most
        weights = SparseRows(ptr, self.targets.flatten(), self.weight.flatten(), count)
        shares = long_history, short_history
        return {
            name: replace(weighted(weights, s), score=partial(self._sums, s))
            for name, s in zip(self.priors, shares)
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
