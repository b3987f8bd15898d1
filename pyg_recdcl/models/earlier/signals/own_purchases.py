"""What a user has bought before, and may buy again."""

import torch

from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.models.solved.own_purchases import OwnItemScorer, count_scorer
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.blend import Weigher


class Repeats(Signal):
    """The logarithm of the user's decayed count of an item. Two more terms let the
    user's own items have a level, and a regard for popularity, of their own."""

    name = 'repeats'
    terms = {'repeats': 0.5, 'own_item': 0.0, 'own_popularity': 0.0}  # noqa: RUF012

    def __init__(
        self, num_users: int, num_items: int, repeat_half_life: float | None
    ) -> None:
        super().__init__(num_users, num_items)
        self.half_life = repeat_half_life

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        popularity, items = graph.item_degree.log1p(), graph.edge_index[1]
        ones = torch.ones_like(popularity)
        return {
            'repeats': count_scorer(graph, self.half_life),
            'own_item': OwnItemScorer(graph, ones[items], ones),
            'own_popularity': OwnItemScorer(graph, popularity[items], popularity),
        }

    def weigher(self, graph: InteractionGraph) -> Weigher:
        return lambda histories: (
            histories.count
            * graph.timeline.fade(histories.age.clamp(min=0), self.half_life)
        )


SIGNALS = [Repeats]
