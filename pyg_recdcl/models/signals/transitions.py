"""Items that follow one another."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from pyg_recdcl.models.signals.base import SignalConfig
from pyg_recdcl.models.signals.history import faded, order_within_rows, places_in_rows
from pyg_recdcl.models.signals.item_weights import ItemWeights
from pyg_recdcl.nn.graph import InteractionGraph

_STEPS = 10
_EVENTS_OF_A_USER = 250
_BACKWARD, _WITHIN_VISIT = 0.3, 0.6  # Where a step forward weighs 1.


class Transitions(ItemWeights):
    """The logarithm of how often one item came within ten events of another. Near and
    recent steps count more, and steps forward more than steps back."""

    name = 'transitions'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config, long=0.1, short=0.3)

    def blocks(self, graph: InteractionGraph) -> Iterator[csr_array]:
        events = graph.dated_rows.events
        order = order_within_rows(events, events.value)
        order = order[places_in_rows(events) < _EVENTS_OF_A_USER]
        recencies = faded(graph.timeline, events.value, self.config.half_life)
        user, item, age, recency = (
            column[order].cpu().numpy()
            for column in (events.row, events.col.int(), events.value, recencies)
        )
        steps = []  # Each user's events now come latest first.
        for lag in range(1, _STEPS + 1):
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


SIGNALS = [Transitions]
