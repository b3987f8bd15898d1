"""The methods of ``Recommender`` that ask its query engine."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.store.decisions import KeptDecisions
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.lookup import as_list, find_some
from pyg_recdcl.serving.query.request import ITEM_RULES, Query, Result
from pyg_recdcl.serving.query.scores.histories import History, histories_of

_RULES = (
    'candidates', 'where', 'max_per', 'popularity', 'variety', 'promote',
    'promote_share', 'profile', 'item_columns', 'wide',
)  # fmt: skip


class _TrueByDefault(int):
    """Equals :obj:`True`, but tells a default from a caller's own choice."""

    def __repr__(self) -> str:
        return 'True'


_UNLESS_REPEATS: Any = _TrueByDefault(True)


class Answers(ABC):
    """What a fitted :class:`Recommender` can be asked."""

    _kept: KeptDecisions

    def recommend(
        self,
        users: Any = None,
        k: int | None = 10,
        *,
        exclude_known: bool = _UNLESS_REPEATS,
        allow: Any = None,
        deny: Any = None,
        on_unknown: str = 'raise',
        candidates: Any = None,
        where: Any = None,
        max_per: Mapping[str, int] | None = None,
        popularity: float = 0.0,
        events: Any = None,
        variety: float = 0.0,
        promote: Any = None,
        promote_share: float | None = None,
        profile: Mapping[str, Any] | None = None,
        item_columns: Any = None,
        wide: bool = False,
    ) -> pd.DataFrame:
        r"""Returns the best items as the columns ``user``, ``item``, ``score`` and
        ``rank``. A user with fewer than ``k`` candidates gets a shorter list. The
        rules that :meth:`set_rules` has stored hold beside those that are given here.

        Args:
            users: The users. (default: those of ``candidates`` or ``events``, or all)
            k: The length of a list; :obj:`None` for all ``candidates``. (default: 10)
            exclude_known: Whether to leave out the items that a user is known to
                have, in any part of the split. What a user returned or disliked is
                always left out. (default: unless the model has ``repeats``, or there
                are ``candidates``)
            allow: The only items that may be recommended: one list for all, or each
                user's own, as a dictionary or a frame of ``user`` and ``item``.
            deny: Items that may not be recommended, in the same forms.
            on_unknown: For an unknown user, ``'raise'``, ``'skip'``, or give the items
                that are ``'popular'`` now. The last adds the column ``source``, which
                is ``'model'`` or ``'popular'``.
            candidates: Items to put in order, in the same forms as ``allow``.
            where: Conditions on the item table's columns, such as
                ``['brand=Acme|Zen', 'price<20']`` or ``{'brand': 'Acme'}``.
            max_per: The most items that a list may have with one value of a column,
                such as ``{'category': 2}``.
            popularity: Below 0 it favours rare items, and above 0 best-sellers. 1 is
                a strong push. (default: 0)
            events: Events that the model has not learned yet, as a frame, a dictionary
                by user, or one user's items. They count at once, and are not kept.
            variety: From 0 to 1, how strongly to keep items that are alike, such as
                the variants of one product, from filling a list. (default: 0)
            promote: ``'new'``, or conditions as for ``where``. A share of each list
                goes to such items, and the columns ``promoted`` and ``reason`` mark
                them.
            promote_share: That share. (default: a tenth)
            profile: What is known of a user without events, in the columns of the
                table of users, such as ``{'country': 'France'}``. Without ``users``,
                it gives one list, for the user ``'new'``.
            item_columns: The columns of the item table to show. (default: the title)
            wide: Whether to give one row for each user, with the columns ``item_1``,
                ``title_1``, ``item_2`` and so on, as mailing tools take it.
        """
        return self._ask(
            users=users,
            k=k,
            exclude_known=exclude_known,
            allow=allow,
            deny=deny,
            on_unknown=on_unknown,
            candidates=candidates,
            where=where,
            max_per=max_per,
            popularity=popularity,
            events=events,
            variety=variety,
            promote=promote,
            promote_share=promote_share,
            profile=profile,
            item_columns=item_columns,
            wide=wide,
        ).to_frame()

    def iter_recommend(
        self,
        users: Any = None,
        k: int | None = 10,
        *,
        exclude_known: bool = _UNLESS_REPEATS,
        allow: Any = None,
        deny: Any = None,
        on_unknown: str = 'raise',
        **rules: Any,
    ) -> Iterator[pd.DataFrame]:
        r"""Like :meth:`recommend`, but yields a frame for each few hundred users, so
        that not even the result need fit in memory."""
        refuse_unknown(rules, [*_RULES, 'events'], 'argument')
        return self._ask(
            users=users,
            k=k,
            exclude_known=exclude_known,
            allow=allow,
            deny=deny,
            on_unknown=on_unknown,
            **rules,
        ).frames

    def recommend_from_items(
        self,
        items: Any,
        k: int | None = 10,
        *,
        exclude_known: bool = _UNLESS_REPEATS,
        allow: Any = None,
        deny: Any = None,
        **rules: Any,
    ) -> pd.DataFrame:
        r"""Like :meth:`recommend`, for people who were not in training. Whoever has no
        known item gets what is popular now, and the column ``source`` then says so.

        Args:
            items: The items of one user, who is called ``'new'`` in the result; a
                dictionary from several users to their items; or a frame or a
                ``Path`` of events, which is read as the training data was. An item
                may be given as ``{'item': ..., 'time': ..., 'amount': ...,
                'event': ...}``, where ``event`` is its kind.

        Raises:
            InputError: If one user's items are given, and none of them is known.
        """
        refuse_unknown(rules, _RULES, 'argument')
        histories = self._histories(items)
        if not isinstance(histories, Mapping):
            histories = {'new': History.of(items, self._fitted)}
            find_some(self._engine.items, histories['new'].items, 'item', [])
        return self._ask(
            histories=histories,
            k=k,
            exclude_known=exclude_known,
            allow=allow,
            deny=deny,
            on_unknown='popular' if _is_table(items) else 'raise',
            **rules,
        ).to_frame()

    def predict(
        self,
        pairs: Any,
        items: Any = None,
        *,
        on_unknown: str = 'empty',
        **read_options: Any,
    ) -> pd.DataFrame:
        r"""Returns the columns ``user``, ``item`` and ``score``, with a row for each
        given pair, in their order. Scores rank one user's items; they are no ratings.

        Args:
            pairs: The pairs, in any form that ``fit`` takes. With ``items``, the user
                of each, or one user for all.
            items: The item of each pair.
            on_unknown: For an unknown user or item, leave the score ``'empty'``,
                ``'skip'`` the row, or ``'raise'``.
            **read_options: As for ``fit``.
        """
        if items is None:
            from pyg_recdcl.pipeline.inputs.later_sources import read_pairs

            rows = read_pairs(self._fitted, pairs, read_options)
        else:
            users, items = as_list(pairs), as_list(items)
            if len(users) not in (1, len(items)):
                raise InputError(
                    f'There are {len(users):,} users for {len(items):,} items. Give '
                    'one user, or one for each item.'
                )
            rows = pd.DataFrame(
                {
                    'user': users * len(items) if len(users) == 1 else users,
                    'item': items,
                }
            )
        result = self._engine.predict(rows, on_unknown)
        self._say(result.notes)
        return result.to_frame()

    def similar_items(
        self, items: Any = None, k: int = 10, **rules: Any
    ) -> pd.DataFrame:
        r"""Returns the items most like each of ``items`` (default: all), as the
        columns ``query``, ``item``, ``score`` and ``rank``. For a model with vectors,
        the score is their cosine. It takes ``allow``, ``deny``, ``where``, ``max_per``,
        ``variety`` and ``item_columns``, as :meth:`recommend` does."""
        refuse_unknown(rules, ITEM_RULES, 'argument')
        result = self._engine.similar_items(items, Query(k=k, **rules))
        return self._told(result).to_frame()

    def bought_together(self, items: Any, k: int = 10, **rules: Any) -> pd.DataFrame:
        r"""Returns what orders with some items hold besides, like :meth:`similar_items`
        and under the same rules.

        Args:
            items: One item; the items of a cart, which is called ``'cart'`` in the
                column ``query``; or a dictionary of several carts, by their names.
            k: The length of a list. (default: 10)
            **rules: As for :meth:`similar_items`.
        """
        refuse_unknown(rules, ITEM_RULES, 'argument')
        if not isinstance(items, Mapping):
            cart = as_list(items)
            items = {cart[0] if len(cart) == 1 else 'cart': cart}
        result = self._engine.bought_together(items, Query(k=k, **rules))
        return self._told(result).to_frame()

    def similar_users(self, users: Any = None, k: int = 10) -> pd.DataFrame:
        r"""Like :meth:`similar_items`, with the column ``user`` for ``item``."""
        return self._engine.similar_users(users, k).to_frame()

    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        r"""Returns the parts that add up to a score, as the columns ``source``,
        ``item``, ``contribution`` and ``reason``: a row for each item that the user had
        in training, largest first, one for each other signal, one for the ``base`` that
        signals count against, and a last one for the user's own term."""
        return self._engine.explain(user, item)

    def known_items(self, users: Any = None) -> pd.DataFrame:
        r"""Returns the interactions of ``users`` (default: all), in any part of the
        split, as the columns ``user`` and ``item``."""
        return self._engine.known_items(users)

    @property
    def users_(self) -> pd.Index:
        r"""The users' ids, in the order of the model's rows."""
        return self._fitted.data.users.ids

    @property
    def items_(self) -> pd.Index:
        r"""The items' ids, in the order of the model's rows."""
        return self._fitted.data.items.ids

    @property
    @abstractmethod
    def _fitted(self) -> Fitted: ...

    @property
    def _engine(self) -> QueryEngine:
        """It is kept for as long as the model, its weights and the decisions stay."""
        fitted, now = self._fitted, self._kept.now
        built_from, decisions, engine = vars(self).get('_built', (None,) * 3)
        if built_from is not fitted:
            decisions, engine = None, QueryEngine(fitted)
        if decisions is not now:
            engine = engine.under(now)
            self._built = fitted, now, engine
        return engine

    @abstractmethod
    def _say(self, lines: list[str]) -> None: ...

    def _ask(
        self, exclude_known: bool | None, events: Any = None, **query: Any
    ) -> Result:
        excludes = None if exclude_known is _UNLESS_REPEATS else exclude_known
        asked = Query(exclude_known=excludes, events=self._histories(events), **query)
        return self._told(self._engine.recommend(asked))

    def _told(self, result: Result) -> Result:
        self._say(result.notes[:5])
        return result

    def _histories(self, given: Any) -> Any:
        if not _is_table(given):
            return given
        # The readers take long to import, and most queries need none.
        from pyg_recdcl.pipeline.inputs.later_sources import read_later

        table = read_later(self._fitted, given, {}, keeps_ids=True)
        self._say(table.report.notes)
        return histories_of(table)


def _is_table(given: Any) -> bool:
    is_arrow = hasattr(given, '__arrow_c_stream__') and hasattr(given, 'columns')
    return is_arrow or isinstance(given, pd.DataFrame | os.PathLike)
