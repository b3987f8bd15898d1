"""The words of an explanation, which claim a purchase only where there was one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.lookup import find_all
from pyg_recdcl.serving.query.user_scores import UserScores


@dataclass(frozen=True)
class Wording:
    """What a model's data can tell about its events.

    Attributes:
        has_kinds: Whether they are of several kinds, such as views and purchases.
        has_target: Whether the events of the kind that is predicted are marked.
    """

    has_kinds: bool
    has_target: bool

    @classmethod
    def of(cls, fitted: Fitted) -> 'Wording':
        options = fitted.report['data'].get('read_options', {})
        has_target = 'is_target' in fitted.data.columns
        is_named = bool(options.keys() & {'event_col', 'event_weights'})
        return cls(has_target or is_named, has_target)

    def of_item(self, name: Any, is_of_target_kind: bool) -> str:
        is_bought = is_of_target_kind if self.has_target else not self.has_kinds
        return f'bought {name}' if is_bought else f'interacted with {name}'

    def of_signal(self, reason: str) -> str:
        """A scorer counts events of all kinds, and calls them purchases."""
        if self.has_kinds and reason.startswith('bought '):
            return reason.replace('bought', 'interacted', 1)
        return reason


class Explainer:
    """Splits a score into its parts, each with a reason."""

    def __init__(
        self, fitted: Fitted, scores: UserScores, titles: np.ndarray | None
    ) -> None:
        self.users, self.items = fitted.data.users, fitted.data.items
        self._scores, self._titles, self._wording = scores, titles, Wording.of(fitted)

    @torch.no_grad()
    def __call__(self, user: Any, item: Any) -> pd.DataFrame:
        row = int(find_all(self.users, [user], 'user'))
        column = int(find_all(self.items, [item], 'item'))
        history = self._scores.graph.history(row).col.cpu().numpy()
        if not len(history) and self._scores.known.counts[row]:
            raise InputError(
                f"All of {user!r}'s interactions were held out, so the model learned "
                'nothing about this user. Train with refit (--refit).'
            )
        explanation = self._scores.scorer.explain(row, column)
        parts, order = explanation.parts.cpu().sort(descending=True, stable=True)
        items = self.items.ids[history[order.numpy()]].tolist()
        reasons, names = explanation.reasons, items
        if self._titles is not None:
            titles = self._titles[history[order.numpy()]]
            names = [title or item for title, item in zip(titles, items)]
        known = self._scores.known.row_range(slice(row, row + 1)).col.cpu().numpy()
        is_known = np.isin(history[order.numpy()], known)
        return pd.DataFrame(
            {
                'source': ['item'] * len(items) + ['signal'] * len(reasons) + ['user'],
                'item': pd.Series([*items, *[None] * (len(reasons) + 1)], dtype=object),
                'contribution': [*parts.tolist(), *reasons.values(), explanation.own],
                'reason': [
                    *map(self._wording.of_item, names, is_known),
                    *map(self._wording.of_signal, reasons),
                    'own taste',
                ],
            }
        )
