"""Which of the promoted items suit which customers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Lock

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.ops.mask import Mask
from pyg_recdcl.serving.query.lists.likeness import Likeness, best_first
from pyg_recdcl.serving.query.user_scores import UserScores

PERIOD = 0.1  # The share of the log's events for which an item is new.
_FORECAST_PERIODS = 0.25  # A forecast weighs as much as this much of an item's sales.
_AVERAGE_WEIGHT = 0.1  # The average launch weighs as much as this much likeness.
_NEIGHBOR_SHARE = 0.25  # Of the appeal of an item that has no event.
_LEAST_LEAD = 0.25  # In standard deviations of an item's appeal, above its mean.
_SAMPLED_SCORES, _FEWEST_USERS, _MOST_USERS = 16_000_000, 64, 1024
_SEED_ITEMS = 5
_TINY = 1e-6


@dataclass(frozen=True)
class Promotion:
    """A share of the places, and the items that they go to.

    Attributes:
        items: The promoted items.
        share: The share of the places.
        priorities: Turns scores into each list's priority for each of ``items``. It is
            minus infinity where an item must not be promoted.
    """

    items: np.ndarray
    share: float
    priorities: Callable[[Tensor], Tensor]

    def places(self, k: int) -> np.ndarray:
        """Marks evenly spaced places, so that every start of a list has its share,
        rounded. A tenth is the places 5, 15, 25 and so on."""
        return np.diff(np.floor(np.arange(k + 1) * self.share + 0.5 + _TINY)) > 0


class Promoter:
    r"""A promoted place goes to the item with the lowest

    .. math::
        \frac{\text{the share of customers to whom the item appeals more}}
        {\text{the item's target}}

    So each item goes to the customers who like it most, and to a number of them that
    grows with its target. Items that a customer likes more than most do come first. The
    customers are a fixed sample, so no list depends on another.
    """

    def __init__(
        self, data: InteractionData, scores: UserScores, likeness: Likeness
    ) -> None:
        self._data, self._scores, self._likeness = data, scores, likeness
        self._lock = Lock()

    def of_items(self, items: np.ndarray, share: float) -> Promotion:
        """All these items have the same target, and every list gets its share."""
        return Promotion(items, share, partial(self._priorities, items, False))

    def of_new_items(self, share: float) -> Promotion:
        """A new item's target is its expected buyers. It is only promoted to those who
        like it more than most do, or else a lone new item would go to everyone."""
        with self._lock:
            items = self._launches.new
        return Promotion(items, share, partial(self._priorities, items, True))

    def _priorities(self, items: np.ndarray, are_new: bool, scores: Tensor) -> Tensor:
        with self._lock:
            mixture, (quantiles, threshold) = self._mixture, self._appeal_quantiles
            target = self._expected_buyers if are_new else 1
        values = scores.cpu().numpy()
        appeal = _standardized(values) @ mixture[items].T
        priority = _quantiles_passed(appeal, quantiles[:, items])
        priority += np.log2(target, dtype=np.float32)
        priority += _jitter(scores, len(items))
        lowered = priority - np.ptp(priority, 1, keepdims=True) - 1
        is_wanted = appeal >= threshold[items]
        priority = np.where(is_wanted, priority, -np.inf if are_new else lowered)
        is_masked = values[:, items] == -np.inf
        return torch.from_numpy(np.where(is_masked, -np.inf, priority))

    @cached_property
    def _launches(self) -> 'Launches':
        return Launches(self._data, self._likeness)

    @cached_property
    def _expected_buyers(self) -> np.ndarray:
        return self._launches.expected_buyers()

    @cached_property
    def _mixture(self) -> csr_array:
        """Turns scores into appeal. An item without events also has its neighbours'
        scores, since a model that reads no features knows nothing of it."""
        everything = np.arange(len(self._data.items))
        unsold = np.flatnonzero(np.isinf(self._launches.first))
        neighbors, likeness = self._likeness(unsold)
        weights = likeness**2 * np.isfinite(self._launches.first)[neighbors]
        weights *= _NEIGHBOR_SHARE / weights.sum(1, keepdims=True).clip(min=_TINY)
        own = np.ones(len(everything), dtype=np.float32)
        own[unsold] -= weights.sum(1)
        row = np.append(everything, unsold.repeat(neighbors.shape[1]))
        return csr_array(
            (np.append(own, weights), (row, np.append(everything, neighbors)))
        )

    @cached_property
    def _appeal_quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        """The appeal that each item has to all sampled customers, to half of them, to a
        quarter and so on; and the threshold above which a customer wants it."""
        num_users, num_items = self._data.shape
        count = np.clip(_SAMPLED_SCORES // num_items, _FEWEST_USERS, _MOST_USERS)
        sample = np.random.default_rng(0).permutation(num_users)[:count]
        scores = self._scores(torch.from_numpy(sample))
        excluded = self._scores.excluded(sample, not self._scores.has_repeats)
        Mask(excluded=[excluded]).apply(scores)
        appeal = self._mixture @ _standardized(scores.cpu().numpy()).T
        appeal.sort(1)
        counts = len(sample) >> np.arange(len(sample).bit_length())
        threshold = appeal.mean(1) + _LEAST_LEAD * appeal.std(1) - _TINY
        return appeal[:, -counts].T, threshold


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
        if data.clock is Clock.TIME:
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


def _standardized(scores: np.ndarray) -> np.ndarray:
    """Each row at mean 0 and variance 1. What a list may not have counts as average."""
    is_open = np.isfinite(scores)
    count = is_open.sum(1, keepdims=True).clip(min=1).astype(np.float32)
    values = np.where(is_open, scores, 0)
    values -= values.sum(1, keepdims=True) / count
    values *= is_open
    spread = np.sqrt(np.square(values).sum(1, keepdims=True) / count)
    return values / np.where(spread > 0, spread, 1)


def _quantiles_passed(appeal: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """How many quantiles each appeal exceeds, with fractions. Each one halves the share
    of customers with a higher appeal. Past either end, their mean distance goes on."""
    lowest, highest, count = quantiles[0], quantiles[-1], len(quantiles)
    mean_gap = ((highest - lowest) / max(1, count - 1)).clip(min=_TINY)
    passed = ((appeal - appeal.clip(lowest, highest)) / mean_gap).clip(-count, count)
    for quantile, gap in zip(quantiles, np.diff(quantiles, axis=0).clip(min=_TINY)):
        passed += ((appeal - quantile) / gap).clip(0, 1)
    return passed


def _jitter(scores: Tensor, count: int) -> np.ndarray:
    """Variants appeal to the same customers, so without chance one would get them all.
    A list's best items are the seed, so that asking again gives the same list."""
    noise = np.empty((len(scores), count), dtype=np.float32)
    for row, best in zip(noise, best_first(scores, _SEED_ITEMS)):
        row[:] = np.random.default_rng(np.sort(best + 1)).gumbel(size=count)
    return noise
