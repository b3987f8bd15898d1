"""The one way from scores to lists of items: forbid, choose, and lay out."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._options import check_type
from pyg_recdcl._rules import DEFAULT_PROMOTE_SHARE
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.serving.query.attributes import Attributes
from pyg_recdcl.serving.query.lists.frames import Lists, frame_of
from pyg_recdcl.serving.query.lists.rules import Rules
from pyg_recdcl.serving.query.lists.selection import Chooser
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules, is_new
from pyg_recdcl.serving.query.lookup import as_list
from pyg_recdcl.serving.query.request import Query, Result
from pyg_recdcl.serving.query.scores.user_scores import UserScores

_OWN_COLUMNS = {
    'user',
    'query',
    'item',
    'score',
    'rank',
    'source',
    'promoted',
    'reason',
}

# Given k and what forbids items, it may give all lists' items and scores at once.
Shortcut: TypeAlias = Callable[
    [int, Callable[[np.ndarray], object]], tuple[np.ndarray, np.ndarray] | None
]


class ListMaker:
    def __init__(
        self,
        fitted: Fitted,
        scores: UserScores,
        attributes: Attributes,
        titles: np.ndarray | None,
    ) -> None:
        self._items, self._device = fitted.data.items, fitted.model.device
        self._scores, self._attributes, self._titles = scores, attributes, titles
        self._chooser = Chooser(fitted, scores, attributes)

    def lists(
        self,
        query: Query,
        standing: StandingRules,
        labels: dict[str, Any],
        score: Callable[[Tensor], tuple[Tensor, list[SparseRows]]],
        notes: list[str],
        shortcut: Shortcut | None = None,
    ) -> Result:
        """``score`` gives some lists' scores, and the items that each leaves out."""
        names, attributes = next(iter(labels.values())), self._attributes
        rules = Rules(
            query,
            names,
            self._items,
            attributes,
            self._scores,
            standing.is_banned,
            notes,
        )
        quotas = [] if query.max_per is None else attributes.quotas(query.max_per)
        share = query.promote_share or DEFAULT_PROMOTE_SHARE
        selection = self._chooser.for_query(
            quotas=standing.quotas + quotas,
            variety=query.variety,
            promote=query.promote,
            promote_share=share,
            notes=notes,
            k=query.k,
        )
        lists = Lists(
            self._items,
            'item',
            query.k or max(1, rules.most_items),
            self._device,
            self._columns(query.item_columns),
            selection,
            _reason_for(query.promote),
            check_type('wide', query.wide, bool),
        )

        def allowed_scores(chunk: Tensor) -> Tensor:
            scores, excluded = score(chunk)
            return rules.apply(scores, chunk, excluded)

        def chunks() -> Iterator[dict[str, Any]]:
            best = None
            is_plain = selection is None and query.promote is None and rules.only_forbid
            if shortcut is not None and is_plain:
                with torch.no_grad():
                    best = shortcut(lists.k, rules.forbid)
            if best is None:
                yield from lists.rank(allowed_scores, labels)
            else:
                yield lists.of_best(*best, labels)

        columns = chunks()
        return Result(map(frame_of, columns), notes, labels, columns)

    def _columns(self, wanted: Any) -> dict[str, Any]:
        if wanted is None:
            return {} if self._titles is None else {'title': self._titles}
        return {
            f'item_{name}' if name in _OWN_COLUMNS else name: _typed(
                self._attributes.column_values(name)
            )
            for name in as_list(wanted)
        }


def _typed(values: list) -> Any:
    """A column of a file has one type, so a value of several entries becomes text."""
    texts = (', '.join(v) if isinstance(v, list) else v for v in values)
    return pd.Series(list(texts), dtype=object).convert_dtypes().array


def _reason_for(promote: Any) -> str | None:
    if promote is None:
        return None
    return 'promoted as new' if is_new(promote) else 'promoted'
