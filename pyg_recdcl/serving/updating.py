"""The method of ``Recommender`` that takes in new data."""

from abc import abstractmethod
from typing import Any, Self

import pandas as pd

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.terminal import WARNING
from pyg_recdcl.ops.threads import on_own_threads
from pyg_recdcl.pipeline.inputs.later_sources import read_later, read_later_items
from pyg_recdcl.pipeline.inputs.lookalikes import settle_events, settle_items
from pyg_recdcl.pipeline.inputs.user_table import read_later_users, with_user_rows
from pyg_recdcl.pipeline.store.decisions import Change
from pyg_recdcl.pipeline.store.forgotten import without_rows_of
from pyg_recdcl.pipeline.store.stock import stock_of_update
from pyg_recdcl.pipeline.update.forgetting import without_users
from pyg_recdcl.pipeline.update.status import status_of
from pyg_recdcl.pipeline.update.updating import updated
from pyg_recdcl.serving.keeping import Keeping


class Updating(Keeping):
    """How a fitted :class:`Recommender` is brought up to date."""

    propagation: str | None

    @on_own_threads
    def update(
        self,
        source: Any = None,
        *,
        epochs: int = 0,
        items: Any = None,
        users: Any = None,
        full: bool = False,
        lookalikes: str | None = None,
        **read_options: Any,
    ) -> Self:
        r"""Takes in new interactions, users and items without starting over. They
        join the graph at once, and only their users and items are solved again.
        Events that the model holds already are skipped, or corrected if they have
        changed. A model that has fallen behind a simple list logs a warning.

        Args:
            source: The new interactions, in any form that :meth:`fit` takes.
            epochs: The epochs to train further, on old and new pairs. (default: 0)
            items: New rows of the item table. They need not have all its columns.
            users: New rows of the user table. Only their filled cells replace values.
            full: Whether to solve all users and items again now. That also happens by
                itself once the data has grown by a tenth. (default: :obj:`False`)
            lookalikes: Whether new ids that differ from known ones only in zeros, case
                or spacing are the ``'same'`` or ``'new'``. (default: stop and ask)
            **read_options: As for :meth:`fit`.
        """
        fitted = self._fitted
        if source is None and items is None and users is None and not full:
            raise InputError(
                'Give new interactions, new items (--items) or new users (--users).'
            )
        table = (
            None
            if source is None
            else read_later(self._fitted, source, read_options, must_fit=True)
        )
        described = read_later_items(fitted, items, source, read_options)
        kept, known = self._kept, fitted.data.all_users

        def forgotten_among(ids: pd.Index) -> list:
            nonlocal kept
            if not (forgotten := kept.now.forgotten):
                return []
            new = ids[known.find(ids) < 0]
            found = forgotten.among(new, lookalikes=True)
            if lookalikes != 'new':
                return found
            exact = forgotten.among(found)
            # The caller says that these are other people, also for later trainings.
            kept = kept.changed(Change(lifted=tuple({*found} - {*exact})))
            return exact

        if table is not None:
            table = without_rows_of(table, forgotten_among(table.events().users))
            table = settle_events(
                table, fitted.data.users, fitted.data.items, lookalikes
            )
        if described is not None:
            described = settle_items(described, fitted.data.items, lookalikes)
        profiles = read_later_users(fitted, users, source, read_options, lookalikes)
        result = updated(
            fitted,
            table,
            described,
            epochs,
            full,
            self._is_verbose,
            propagation=self.propagation,
        )
        # The rows come last, so that the check on the new events has not seen them.
        result = with_user_rows(result, profiles)
        if profiles is not None and (gone := forgotten_among(profiles.ids)):
            result = without_users(result, gone)
            profiles.report.drop('a forgotten user', len(gone))
        # A graph keeps its nodes, so it may have brought a forgotten user's id.
        if gone := forgotten_among(result.data.users.ids[len(fitted.data.users) :]):
            result = without_users(result, gone)
        if described is not None and (features := result.data.features) is not None:
            stock = stock_of_update(
                described,
                fitted.data.features,
                features,
                kept.now.rules,
                kept.now.stock,
            )
            kept = kept.changed(Change(stock=stock))
        self._say(
            [
                line
                for t in (table, described, profiles)
                if t is not None
                for line in t.report.lines()
            ]
        )
        self._serve(result)
        self._kept = kept
        old, new = fitted.data.user_features, result.data.user_features
        has_new_rows = (
            old is not None and new is not None and old.columns != new.columns
        )
        if full or has_new_rows or result.has_news_over(fitted):
            self._lineage = self._lineage.changed()
        if warning := status_of(result).warning:
            self._say([f'{WARNING}{warning}'])
        self._check_rules()
        return self

    @property
    @abstractmethod
    def _is_verbose(self) -> bool: ...
