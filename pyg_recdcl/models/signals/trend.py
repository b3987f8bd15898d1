"""What sells now, and what has always sold."""

from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.terms import ItemTerm, Terms
from pyg_recdcl.models.solved.recent_pop import recent_counts
from pyg_recdcl.models.topics import ALL_TIME, ITEM_AGE, trend_reason
from pyg_recdcl.nn.graph import InteractionGraph

_UNSEEN_COUNT = 0.1  # What an item without recent buyers is taken to have.
# Multiples of trend_half_life, each with its weight before any is learned.
_SCALES = {1 / 16: 0.03, 1 / 4: 0.12, 1: 0.3, 4: 0.3, 16: 0.1}
# In half-lives. Greater ages would only tell how long the log is.
_YOUNGEST, _OLDEST = 0.04, 24


class Popularity(Signal):
    """The logarithm of an item's degree. Beside the trend, its weight comes out
    negative: recent popularity takes the place of all-time popularity."""

    name = 'popularity'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'popularity': -0.2 if config.is_dated else 0.2}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        log_degree = graph.item_degree.log1p()
        return {'popularity': ItemTerm(log_degree, ALL_TIME)}


class Trend(Signal):
    """The logarithm of an item's recent buyers at five time scales, and of the time
    since its first and its last event. Their weights take the place of a search for
    the one right half-life."""

    name = 'trend'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {f'trend_{n}': w for n, w in enumerate(_SCALES.values(), 1)}
        self.priors |= {'item_age': -0.15, 'item_idle': 0.0}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        half_life, timeline = self.config.trend_half_life, graph.timeline
        counts = (recent_counts(graph, half_life and half_life * s) for s in _SCALES)
        columns = [(count / _UNSEEN_COUNT).log1p() for count in counts]

        def log_age(ages: Tensor, reduce: str, without_events: float) -> Tensor:
            age = scatter(ages, graph.edge_index[1], 0, graph.num_items, reduce)
            age = (age / timeline.share(half_life)).clamp(max=_OLDEST)
            return (age.where(graph.item_counts > 0, without_events) + _YOUNGEST).log()

        columns.append(log_age(timeline.first_age, 'max', 0))
        columns.append(log_age(timeline.age, 'min', _OLDEST))
        sales = trend_reason(graph, half_life)
        return {
            name: ItemTerm(column, ITEM_AGE if name == 'item_age' else sales)
            for name, column in zip(self.priors, columns)
        }


SIGNALS = [Popularity, Trend]
