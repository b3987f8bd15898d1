"""Items that the same users have."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from pyg_recdcl.models.signals.base import SignalConfig
from pyg_recdcl.models.signals.history import faded_graph, heaviest
from pyg_recdcl.models.signals.item_weights import ItemWeights
from pyg_recdcl.nn.graph import InteractionGraph

_ITEMS_OF_A_USER = 120  # The time grows with the square of this.
_ROWS_AT_ONCE = 2048


class Neighbors(ItemWeights):
    """Nearly the cosine of two items' columns, in which recent pairs weigh more and
    users with many items less."""

    name = 'neighbors'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config, long=0.3, short=0.1)

    def blocks(self, graph: InteractionGraph) -> Iterator[csr_array]:
        rows = faded_graph(graph, self.config.half_life).user_items
        rows = rows.with_values(rows.value * rows.counts.float().rsqrt()[rows.row])
        by_user = heaviest(rows, _ITEMS_OF_A_USER).without_zeros().to_scipy()
        squares = np.bincount(by_user.indices, by_user.data**2, graph.num_items) + 0.3
        sources, targets = by_user.copy(), by_user
        sources.data *= (squares**-0.5)[by_user.indices]
        targets.data *= (squares**-0.4)[by_user.indices]
        by_item = sources.T.tocsr()
        for start in range(0, graph.num_items, _ROWS_AT_ONCE):
            yield by_item[start : start + _ROWS_AT_ONCE] @ targets


SIGNALS = [Neighbors]
