"""Which items are new, and how well each can be expected to sell."""

import numpy as np

from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.serving.query.lists.likeness import Likeness

PERIOD = 0.1  # The share of the log's events for which an item is new.
_FORECAST_PERIODS = 0.25  # A forecast weighs as much as this much of an item's sales.
_AVERAGE_WEIGHT = 0.1  # The average launch weighs as much as this much likeness.


class Launches:
    """An item is new if it has no event, or if its first is among the latest tenth of
    the log's. Time is counted in events, so a busy shop's items age faster, and a
    launch in a quiet month compares with one before Christmas.

    Attributes:
        new: The new items. Without a split by time, only those without an event are.
        earlier: Marks the items whose whole first period is in the log. Those that sold
            in the log's own first period may be much older, and are left out.
        first: The share of the log that had passed at each item's first event.
        buyers: Each item's buyers within its first period.
    """

    def __init__(self, data: InteractionData, likeness: Likeness) -> None:
        self._likeness = likeness
        user, item = data.pairs.numpy()
        passed = np.zeros(len(item))
        if data.is_chronological and not (data.counts_steps or data.has_only_order):
            time = data.columns['time'].numpy()
            passed = np.sort(time).searchsorted(time) / len(time)
        self.first = np.full(len(data.items), np.inf)
        np.minimum.at(self.first, item, passed)
        self.new = np.flatnonzero(self.first >= 1 - PERIOD)
        self.earlier = (self.first >= PERIOD) & (self.first < 1 - PERIOD)
        is_early = data.is_like.numpy() & (passed < self.first[item] + PERIOD)
        pairs = np.unique(item[is_early] * len(data.users) + user[is_early])
        self.buyers = np.bincount(pairs // len(data.users), minlength=len(self.first))

    def expected_buyers(self) -> np.ndarray:
        """For each new item, in a period. Its own sales take over from the forecast."""
        age = ((1 - self.first[self.new]) / PERIOD).clip(min=0)
        forecast = np.exp(self.forecast(self.new, self.earlier))
        buyers = self.buyers[self.new] + _FORECAST_PERIODS * forecast
        return buyers / (age + _FORECAST_PERIODS)

    def forecast(self, items: np.ndarray, launches: np.ndarray) -> np.ndarray:
        """``log(1 + buyers)`` in the first period of some items: the mean over those of
        the marked ``launches`` that are like each, shrunk towards the mean of all."""
        if not launches.any():
            return np.zeros(len(items))
        sales = np.log1p(self.buyers)
        neighbors, likeness = self._likeness(items)
        weights = likeness**2 * launches[neighbors]
        total = (weights * sales[neighbors]).sum(1)
        total += _AVERAGE_WEIGHT * sales[launches].mean()
        return total / (weights.sum(1) + _AVERAGE_WEIGHT)
