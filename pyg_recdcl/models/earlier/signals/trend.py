"""What sells now, and what has always sold."""

from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.solved.recent_pop import (
    ItemTermScorer,
    recent_counts,
    trend_reason,
)
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Scorer

_UNSEEN_COUNT = 0.1  # What an item without recent buyers is taken to have.


class Popularity(Signal):
    """The logarithm of an item's degree. Beside the trend, its weight comes out
    negative: recent popularity takes the place of all-time popularity."""

    name = 'popularity'
    terms = {'popularity': 0.2}  # noqa: RUF012

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        scores = graph.item_degree.log1p()
        return {'popularity': ItemTermScorer(graph, scores, 'all-time popularity')}


class Trend(Signal):
    """The logarithm of an item's recent buyers."""

    name = 'trend'
    terms = {'trend': 0.6}  # noqa: RUF012

    def __init__(
        self, num_users: int, num_items: int, trend_half_life: float | None
    ) -> None:
        super().__init__(num_users, num_items)
        self.half_life = trend_half_life

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        scores = (recent_counts(graph, self.half_life) / _UNSEEN_COUNT).log1p()
        return {
            'trend': ItemTermScorer(graph, scores, trend_reason(graph, self.half_life))
        }


SIGNALS = [Popularity, Trend]
