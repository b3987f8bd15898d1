"""Which of the promoted items suit which customers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Lock

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.lists.launches import Launches
from pyg_recdcl.serving.query.lists.likeness import Likeness
from pyg_recdcl.serving.query.lists.queues import best_first
from pyg_recdcl.serving.query.scores.user_scores import UserScores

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
        fit: From scores, how well each of ``items`` suits each list; minus infinity
            where it must not be promoted.
    """

    items: np.ndarray
    share: float
    fit: Callable[[Tensor], Tensor]

    def places(self, k: int) -> np.ndarray:
        """Marks evenly spaced places, so that every start of a list has its share,
        rounded. A tenth is the places 5, 15, 25 and so on."""
        return np.diff(np.floor(np.arange(k + 1) * self.share + 0.5 + _TINY)) > 0


class Promoter:
    r"""A promoted place goes to the item with the lowest

    .. math::
        \frac{\text{the share of customers to whom the item appeals more}}
        {\text{the item's due}}

    So each item goes to its own keenest customers, and to a number of them that grows
    with its due. Items that a customer likes more than most do come first. The
    customers are a fixed sample, so no list depends on another.
    """

    def __init__(self, fitted: Fitted, scores: UserScores, likeness: Likeness) -> None:
        self._data, self._repeats = fitted.data, bool(fitted.settings.repeats)
        self._scores, self._likeness, self._lock = scores, likeness, Lock()

    def of_items(self, items: np.ndarray, share: float) -> Promotion:
        """All these items are due the same, and every list gets its share of them."""
        return Promotion(items, share, partial(self._fit, items, False))

    def of_new_items(self, share: float) -> Promotion:
        """A new item's due is its expected buyers. It is only promoted to those who
        like it more than most do, or else a lone new item would go to everyone."""
        with self._lock:
            items = self._launches.new
        return Promotion(items, share, partial(self._fit, items, True))

    def _fit(self, items: np.ndarray, are_new: bool, scores: Tensor) -> Tensor:
        with self._lock:
            mixture, (ladder, bar) = self._mixture, self._audiences
            due = self._expected_buyers if are_new else 1
        values = scores.cpu().numpy()
        appeal = _standardized(values) @ mixture[items].T
        fit = _steps_up(appeal, ladder[:, items]) + np.log2(due, dtype=np.float32)
        fit += _jitter(scores, len(items))
        is_wanted = appeal >= bar[items]
        last_resort = -np.inf if are_new else fit - np.ptp(fit, 1, keepdims=True) - 1
        fit = np.where(is_wanted, fit, last_resort)
        return torch.from_numpy(np.where(values[:, items] == -np.inf, -np.inf, fit))

    @cached_property
    def _launches(self) -> Launches:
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
    def _audiences(self) -> tuple[np.ndarray, np.ndarray]:
        """Each item's ladder, which is the appeal that it has to all sampled customers,
        to half of them, to a quarter and so on; and the bar for wanting it."""
        num_users, num_items = self._data.shape
        count = np.clip(_SAMPLED_SCORES // num_items, _FEWEST_USERS, _MOST_USERS)
        sample = np.random.default_rng(0).permutation(num_users)[:count]
        users = torch.from_numpy(sample).to(self._scores.popularity.device)
        scores = self._scores(users)
        excluded = self._scores.excluded(users, not self._repeats)
        scores[excluded.row, excluded.col] = -torch.inf
        appeal = self._mixture @ _standardized(scores.cpu().numpy()).T
        appeal.sort(1)
        keenest = len(sample) >> np.arange(len(sample).bit_length())
        bar = appeal.mean(1) + _LEAST_LEAD * appeal.std(1) - _TINY
        return appeal[:, -keenest].T, bar


def _standardized(scores: np.ndarray) -> np.ndarray:
    """Each row at mean 0 and variance 1. What a list may not have counts as average."""
    is_open = np.isfinite(scores)
    count = is_open.sum(1, keepdims=True).clip(min=1).astype(np.float32)
    values = np.where(is_open, scores, 0)
    values -= values.sum(1, keepdims=True) / count
    values *= is_open
    spread = np.sqrt(np.square(values).sum(1, keepdims=True) / count)
    return values / np.where(spread > 0, spread, 1)


def _steps_up(appeal: np.ndarray, ladder: np.ndarray) -> np.ndarray:
    """How many rungs each appeal has climbed, with fractions. Each rung halves the
    share of keener customers. Past either end, the rungs keep their mean distance."""
    mean_gap = ((ladder[-1] - ladder[0]) / max(1, len(ladder) - 1)).clip(min=_TINY)
    steps = (appeal - appeal.clip(ladder[0], ladder[-1])) / mean_gap
    steps = steps.clip(-len(ladder), len(ladder))
    for rung, gap in zip(ladder, np.diff(ladder, axis=0).clip(min=_TINY)):
        steps += ((appeal - rung) / gap).clip(0, 1)
    return steps


def _jitter(scores: Tensor, count: int) -> np.ndarray:
    """Variants appeal to the same customers, so without chance one would get them all.
    A list's best items are the seed, so that asking again gives the same list."""
    noise = np.empty((len(scores), count), dtype=np.float32)
    for row, best in zip(noise, best_first(scores, _SEED_ITEMS)):
        row[:] = np.random.default_rng(np.sort(best + 1)).gumbel(size=count)
    return noise
