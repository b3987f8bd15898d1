"""Which of the promoted items suit which customers."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.serving.query.likeness import Likeness
from pyg_recdcl.serving.query.user_scores import UserScores

NEW_SHARE = 0.1
_SAMPLED_USERS = 512


class Promoter:
    def __init__(
        self, data: InteractionData, scores: UserScores, likeness: Likeness
    ) -> None:
        self._data, self._scores, self._likeness = data, scores, likeness

    @cached_property
    def new_items(self) -> np.ndarray:
        data = self._data
        item, time = data.pairs[1].numpy(), data.columns.get('time')
        is_old = np.ones(len(item), dtype=bool)
        if time is not None and data.is_chronological and not data.counts_steps:
            is_old = time.numpy() <= np.quantile(time.numpy(), 1 - NEW_SHARE)
        return np.setdiff1d(np.arange(len(data.items)), item[is_old])

    def fit(self, scores: Tensor, items: np.ndarray, are_new: bool) -> Tensor:
        mean, spread = self._usual
        index = torch.from_numpy(items).to(scores.device)
        fit = (_standardized(scores)[:, index] - mean[index]) / spread[index]
        return fit.masked_fill_(scores[:, index] == -torch.inf, -torch.inf)

    @cached_property
    def _usual(self) -> tuple[Tensor, Tensor]:
        count = len(self._data.users)
        users = torch.linspace(0, count - 1, min(count, _SAMPLED_USERS)).long()
        scores = _standardized(self._scores(users.to(self._scores.popularity.device)))
        return scores.mean(0), scores.std(0, correction=0).clamp(min=1e-6)


def _standardized(scores: Tensor) -> Tensor:
    scores = scores.masked_fill(scores == -torch.inf, torch.nan)
    centred = scores - scores.nanmean(1, keepdim=True)
    return centred / centred.square().nanmean(1, keepdim=True).sqrt().clamp(min=1e-12)
