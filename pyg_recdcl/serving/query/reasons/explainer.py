"""The words of an explanation, which claim only what the log bears out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch

from pyg_recdcl.errors import InputError
from pyg_recdcl.models.topics import ALL_TIME, USUAL_ITEM
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.lookup import find_all
from pyg_recdcl.serving.query.reasons.item_facts import ItemFacts
from pyg_recdcl.serving.query.scores.user_scores import UserScores

Row: TypeAlias = tuple[str, Any, float, str]

# Other names that scorers give to a topic.
_SYNONYMS = {'popular': ALL_TIME, 'popular with similar users': 'similar users have it'}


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
        options = fitted.schema.options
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
        rejected = torch.stack([scores.rejected.row, scores.rejected.col]).cpu()
        self._facts = ItemFacts(fitted.data, rejected)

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
        rows = [
            *self._of_items(row, history, explanation.parts.cpu().numpy()),
            *self._of_signals(column, explanation.reasons),
            ('user', None, explanation.own, 'own taste'),
        ]
        names = ['source', 'item', 'contribution', 'reason']
        frame = pd.DataFrame(rows, columns=names)
        return frame.assign(item=pd.Series([row[1] for row in rows], dtype=object))

    def _of_items(self, user: int, items: np.ndarray, parts: np.ndarray) -> list[Row]:
        order = np.argsort(-parts, kind='stable')
        items, parts = items[order], parts[order]
        names = ids = self.items.ids[items].tolist()
        if self._titles is not None:
            names = [title or item for title, item in zip(self._titles[items], ids)]
        known = self._scores.known.row_range(slice(user, user + 1)).col.cpu().numpy()
        reasons = map(self._wording.of_item, names, np.isin(items, known))
        return [('item', *row) for row in zip(ids, parts.tolist(), reasons)]

    def _of_signals(self, item: int, parts: Mapping[str, float]) -> list[Row]:
        """A signal that adds nothing has nothing to say."""
        rows: list[Row] = []
        for topic in sorted(parts, key=parts.__getitem__, reverse=True):
            if parts[topic] and topic != USUAL_ITEM:
                words = self._facts.words(_SYNONYMS.get(topic, topic), item)
                reason = self._wording.of_signal(words)
                rows.append(('signal', None, parts[topic], reason))
        if USUAL_ITEM in parts:
            rows.append(('base', None, parts[USUAL_ITEM], USUAL_ITEM))
        return rows


def main_reasons(parts: pd.DataFrame) -> list[str]:
    """Those of the user's item and of the signal that add most to a score."""
    helping = parts[parts['contribution'] > 0]
    # Each source's largest part comes first.
    firsts = helping.drop_duplicates('source')
    return firsts['reason'][firsts['source'].isin(['item', 'signal'])].tolist()
