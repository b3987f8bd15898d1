"""Scores for the users of a fitted model, also for those it never learned."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.io.interactions.guests import are_guests
from pyg_recdcl.models.signals.segments import mean_lifts
from pyg_recdcl.models.solved.simple_lists import TREND_SHARE, recent_counts
from pyg_recdcl.nn.scorers import cosines
from pyg_recdcl.nn.timeline import SegmentedRows
from pyg_recdcl.ops.mask import Mask, OwnItems
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted

UNKNOWN = -1
_SCORES_AT_ONCE = 6_000_000


class UserScores:
    """The user ``UNKNOWN`` gets popularity. A user whose pairs were all held out is
    cold, and is served like a new one, from those pairs.

    Attributes:
        graph: The training graph.
        scorer: The model's scorer on that graph.
        known: Each user's items, in any part of the split.
        rejected: The items that each user returned or disliked, on the CPU.
        popularity: Each item's buyers; with times, its recent ones.
        log_popularity: The logarithm of all its buyers, with mean 0 and variance 1.
    """

    @torch.no_grad()
    def __init__(self, fitted: Fitted) -> None:
        model, data = fitted.model.eval(), fitted.served_data
        self.users, self.items, self.device = data.users, data.items, model.device
        self.has_repeats = bool(fitted.settings.repeats)
        self.graph = model.graph(data.graph())
        self.scorer = model.scorer(self.graph)
        known, rejected = data.select(data.part.argsort(stable=True)).known_pairs()
        self.known = SparseRows.from_pairs(known.to(self.device), data.shape)
        self.rejected, self._known_or_rejected = (
            SparseRows.from_pairs(pairs, data.shape)
            for pairs in (rejected, torch.cat([known, rejected], dim=1))
        )
        buyers = self.known.col.bincount(minlength=len(data.items)).float()
        self.popularity = buyers
        if 'time' in self.graph.columns:
            self.popularity = recent_counts(
                self.graph, self.graph.timeline.age_at(TREND_SHARE)
            )
        logs = buyers.log1p()
        spread = logs.std(correction=0).clamp(min=1e-6)
        self.log_popularity = (logs - logs.mean()) / spread
        self._user_features = data.user_features
        self._is_cold = (self.graph.user_items.counts == 0) & (self.known.counts > 0)

    @torch.no_grad()
    def __call__(self, users: Tensor) -> Tensor:
        if not users.numel():
            return self.popularity.expand(0, -1).clone()
        users = users.to(self.device)
        is_unknown = users == UNKNOWN
        scores = self.scorer(users.clamp(min=0))
        if (is_cold := self._is_cold[users] & ~is_unknown).any():
            with suppress(UnsupportedError):
                histories = self._known_of(users[is_cold])
                scores[is_cold] = self.scorer.score_histories(histories)
        if is_unknown.any():
            scores[is_unknown] = self.popularity
        return scores

    def top(
        self, users: np.ndarray, k: int, mask: Mask
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The scorer's quick search, which is only for users that it has learned."""
        if not len(users) or users.min() == UNKNOWN or not self._is_cold.is_cpu:
            return None
        if self._is_cold.numpy()[users].any():
            return None
        return self.scorer.top(torch.from_numpy(users), k, mask)

    @torch.no_grad()
    def of_profiles(
        self, profiles: Sequence[Mapping[str, Any]], notes: list[str]
    ) -> Tensor:
        """Scores for people without events: each item's popularity, times its lift
        among the users who share their values, such as ``{'country': 'France'}``."""
        segments = self._segments_of(profiles, notes)
        return self.popularity * mean_lifts(self.graph, segments).exp()

    def listed_profile(self, user_id: Any) -> Mapping[str, Any] | None:
        """The user's values, if the user table has a row for this id."""
        features = self._user_features
        return None if features is None else features.profile(user_id)

    def with_profiles(
        self,
        histories: SparseRows,
        profiles: Sequence[Mapping[str, Any]],
        notes: list[str],
    ) -> SparseRows:
        """The histories, such that the scorer counts their owners' values too."""
        if not any(profiles):
            return histories
        return SegmentedRows.of(histories, self._segments_of(profiles, notes))

    def of_pairs(self, users: np.ndarray, items: np.ndarray) -> np.ndarray:
        """From whole rows of scores, so that they equal those of the lists."""
        scores = np.empty(len(users), dtype=np.float32)
        order = users.argsort(kind='stable')
        distinct, starts, rows = np.unique(
            users[order], return_index=True, return_inverse=True
        )
        step = max(1, _SCORES_AT_ONCE // len(self.popularity))
        for first, places in zip(
            range(0, len(distinct), step),
            np.split(np.arange(len(users)), starts[step::step]),
        ):
            chunk, row, item = (
                torch.from_numpy(index).to(self.device)
                for index in (
                    distinct[first : first + step],
                    rows[places] - first,
                    items[order[places]],
                )
            )
            scores[order[places]] = self(chunk)[row, item].cpu().numpy()
        return scores

    def excluded(self, users: np.ndarray, exclude_known: bool) -> OwnItems:
        """What a user rejected is never listed. ``UNKNOWN`` has no row."""
        rows = self._known_or_rejected if exclude_known else self.rejected
        return OwnItems(rows, users)

    @cached_property
    def is_guest(self) -> np.ndarray:
        return are_guests(self.users.ids)

    @cached_property
    @torch.no_grad()
    def user_vectors(self) -> Tensor:
        user_emb, cold = self.scorer.embed_users(), self._is_cold.nonzero().flatten()
        if not len(cold):
            return user_emb.detach()
        folded_in = self.scorer.embed_histories(self._known_of(cold))
        return user_emb.index_copy(0, cold, folded_in)

    def similar_items(self, carts: SparseRows) -> Tensor:
        """Each row of ``carts`` holds one item."""
        return self.scorer.similar_items(carts.col.to(self.device))

    def similar_users(self, carts: SparseRows) -> Tensor:
        """Each row of ``carts`` holds one user."""
        users = carts.col.to(self.device)
        if self._is_cold.any():
            with suppress(UnsupportedError):
                return cosines(self.user_vectors, users)
        return self.scorer.similar_users(users)

    def _known_of(self, users: Tensor) -> SparseRows:
        rows = self.known.select(users)
        if self.graph.segments is None:
            return rows
        return SegmentedRows.of(rows, self.graph.user_segments.select(users))

    def _segments_of(
        self, profiles: Sequence[Mapping[str, Any]], notes: list[str]
    ) -> SparseRows:
        if (segments := self.graph.segments) is None:
            raise InputError(
                'The model was trained without user features, so it cannot use a '
                f'profile. Train it with {spell("users")} or {spell("user_features")}.'
            )
        pairs = [
            (row, segment)
            for row, profile in enumerate(profiles)
            for segment in segments.find(profile, notes)
        ]
        shape = len(profiles), self.graph.user_segments.num_cols
        index = self.graph.edge_index.new_tensor(pairs).view(-1, 2).T
        return SparseRows.from_pairs(index, shape)
