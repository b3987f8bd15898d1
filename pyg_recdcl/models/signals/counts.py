"""Counts of events: an item's buyers, now and ever, and a user's own purchases."""

from functools import partial

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.signals.terms import ItemTerm, OwnItemTerm, Terms
from pyg_recdcl.models.solved.simple_lists import recent_counts
from pyg_recdcl.models.topics import ALL_TIME, COMING_BACK, ITEM_AGE, trend_reason
from pyg_recdcl.nn.graph import InteractionGraph

_UNSEEN_COUNT = 0.1  # What an item without recent buyers is assumed to have.
# Multiples of trend_half_life, each with its weight before any is learned.
_TREND_SCALES = {1 / 16: 0.03, 1 / 4: 0.12, 1: 0.3, 4: 0.3, 16: 0.1}
# Multiples of trend_half_life: the time scales of the signal regulars, and the time
# after their first event from which a user counts in full there.
_REGULARS_SCALES, _FULL_TENURE = {'short': 0.5, 'long': 3}, 4
# The bounds on an item's age, in half-lives. Greater ages only tell the log's length.
_YOUNGEST, _OLDEST = 0.04, 24
_OWN_ITEM_PRIORS = {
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
        self.priors = {f'trend_{n}': w for n, w in enumerate(_TREND_SCALES.values(), 1)}
        self.priors |= {'item_age': -0.15, 'item_idle': 0.0}

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        half_life, timeline = self.config.trend_half_life, graph.timeline
        counts = (
            recent_counts(graph, half_life and half_life * s) for s in _TREND_SCALES
        )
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


class Regulars(Signal):
    """Two more trends, each at two time scales: among buyers who came back, and with
    all of a buyer's recent items sharing one vote. Lists go to users who come back and
    each counts once, so a rush of one-time or bulk buyers says little about them."""

    name = 'regulars'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        kinds = 'returning', 'votes'
        self.priors = {
            f'{k}_{scale}': 0.02 for scale in _REGULARS_SCALES for k in kinds
        }

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        half_life, timeline = self.config.trend_half_life, graph.timeline
        users, items = graph.edge_index
        of_user = partial(scatter, index=users, dim_size=graph.num_users)
        tenure = of_user(timeline.first_age, reduce='max')[users] - timeline.age
        has_returned = (tenure / timeline.share(half_life) / _FULL_TENURE).clamp(max=1)
        columns = []
        for scale in _REGULARS_SCALES.values():
            weight = graph.weights * timeline.recency(half_life and half_life * scale)
            for votes in (weight * has_returned, weight / (1 + of_user(weight)[users])):
                count = scatter(votes, items, dim_size=graph.num_items)
                columns.append((count / _UNSEEN_COUNT).log1p())
        sales = trend_reason(graph, half_life)
        return {name: ItemTerm(c, sales) for name, c in zip(self.priors, columns)}


class Repeats(Signal):
    """A user's counts of an item at several scales of time and of visits, whether the
    item is due again, and how often its buyers come back."""

    name = 'repeats'
    has_own_item_terms = True

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = _OWN_ITEM_PRIORS | {'repeat_rate': 0.0, 'events_per_buyer': 0.0}

    @property
    def terms_in_vectors(self) -> list[str]:
        return [term for term in self.priors if term not in _OWN_ITEM_PRIORS]

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        count, buyers = graph.timeline.count, graph.item_counts
        total = partial(scatter, index=graph.edge_index[1], dim_size=graph.num_items)
        # The constants pull the rates of an item with few buyers to usual ones.
        repeat_rate = (total((count > 1).float()) + 0.5) / (buyers + 5)
        events_per_buyer = ((total(count) + 3) / (buyers + 3)).log()
        features = partial(self._features, buyers.float().log1p(), repeat_rate)
        terms: Terms = {name: OwnItemTerm(features, name) for name in _OWN_ITEM_PRIORS}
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


SIGNALS = [Popularity, Trend, Regulars, Repeats]
