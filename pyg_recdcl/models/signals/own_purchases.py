"""What a user has had before, and may take again."""

from functools import partial

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import ItemTerm, OwnItemTerm, Terms
from pyg_recdcl.models.topics import COMING_BACK
from pyg_recdcl.nn.graph import InteractionGraph

_PRIORS = {
    'own_item': 1.0,
    'own_count': 0.0,
    'own_lately': 0.0,
    'repeats': 0.7,
    'own_long_term': 0.5,
    'own_last_visits': 0.0,
    'own_many_visits': 0.0,
    'own_fresh': 0.0,
    'own_fresh_visit': 0.0,
    'own_share': 0.0,
    'own_due': 0.0,
    'own_span': 0.0,
    'own_amount': 0.0,
    'own_popularity': 0.0,
    'own_repeat_rate': 0.0,
}


class Repeats(Signal):
    """A user's counts of an item at several scales of time and of visits, whether the
    item is due again, and how often its buyers come back."""

    name = 'repeats'
    has_own_item_terms = True

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = _PRIORS | {'repeat_rate': 0.0, 'events_per_buyer': 0.0}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        count, buyers = graph.timeline.count, graph.item_counts
        total = partial(scatter, index=graph.edge_index[1], dim_size=graph.num_items)
        # The constants pull the rates of an item with few buyers to usual ones.
        repeat_rate = (total((count > 1).float()) + 0.5) / (buyers + 5)
        events_per_buyer = ((total(count) + 3) / (buyers + 3)).log()
        features = partial(self._features, buyers.float().log1p(), repeat_rate)
        terms: Terms = {name: OwnItemTerm(features, name) for name in _PRIORS}
        terms['repeat_rate'] = ItemTerm(repeat_rate, COMING_BACK)
        terms['events_per_buyer'] = ItemTerm(events_per_buyer, COMING_BACK)
        return terms

    def _features(
        self, popularity: Tensor, repeat_rate: Tensor, history: History
    ) -> dict[str, Tensor]:
        """Each term for each entry of the histories. Times are in half-lives."""
        rows = history.rows
        half_life = history.timeline.share(self.config.repeat_half_life)
        event_age = rows.events.value.clamp(min=0) / half_life
        age = rows.age.clamp(min=0) / half_life
        later_visits = history.visits_after_event
        span = (rows.first_age - rows.age) / half_life
        usual_gap = (span + 1e-3) / (rows.count - 1).clamp(min=1)
        amounts = {
            'own_count': rows.count,
            'own_lately': history.by_item((-4 * event_age).exp2()),
            'repeats': history.by_item((-event_age).exp2()),
            'own_long_term': history.by_item((-event_age / 4).exp2()),
            'own_last_visits': history.by_item((-later_visits / 2).exp2()),
            'own_many_visits': history.by_item((-later_visits / 8).exp2()),
            'own_fresh': 1 / (0.01 + age),
            'own_fresh_visit': 1 / (1 + history.visits_since),
            'own_share': 10 * rows.count / history.visits[rows.row],
            'own_due': (rows.count > 1) * (age + 1e-3) / usual_gap,
            'own_span': span,
            'own_amount': rows.value,
        }
        return {name: (3 * amount).log1p() for name, amount in amounts.items()} | {
            'own_item': torch.ones_like(age),
            'own_popularity': popularity[rows.col],
            'own_repeat_rate': repeat_rate[rows.col],
        }


SIGNALS = [Repeats]
