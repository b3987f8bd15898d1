"""The methods of ``Recommender`` that keep a model in a folder."""

import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import torch

from pyg_recdcl.distributed.launch import launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.terminal import WARNING
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.store.decisions import (
    Change,
    Decisions,
    KeptDecisions,
    read_decisions,
    write_decisions,
)
from pyg_recdcl.pipeline.store.lineage import Lineage
from pyg_recdcl.pipeline.store.lock import locked
from pyg_recdcl.pipeline.store.saves import roll_back, saved_users
from pyg_recdcl.pipeline.store.storage import MODEL, load_fitted
from pyg_recdcl.pipeline.store.stored_rules import StoredRules
from pyg_recdcl.pipeline.update.forgetting import without_users
from pyg_recdcl.serving.query.attributes import Attributes
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules, as_change
from pyg_recdcl.serving.query.lookup import as_list
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.training.hardware import choose_device, survive_forks


class Keeping(ABC):
    """How a :class:`Recommender` is saved, restored, given rules and made to forget."""

    _lineage = Lineage()
    _kept = KeptDecisions()

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        r"""Saves all that serving needs, as safetensors and JSON, whole or not at
        all. The model that it replaces is kept for :meth:`rollback`. A folder that
        holds another run, or that has changed since this model was loaded or saved,
        is replaced only with ``overwrite``. Of several processes, the first saves and
        the others do nothing."""
        if launched_group().is_main:
            path, data = Path(folder).expanduser(), self._fitted.data
            path.mkdir(parents=True, exist_ok=True)
            with locked(path):
                self._lineage.check(path, overwrite)
                replaces = MODEL.exists(path)
                if replaces and path.resolve() not in self._kept.served_by:
                    refuse_unruly(
                        data, self._kept.joined_with(path, data.features, replaces)[0]
                    )
                # The decisions go first, so no reader meets the model without them.
                self._share_decisions_with(path, replaces)
                self._find_forgotten_in(path)
                self._lineage = self._lineage.saving(self._fitted, path)

    @classmethod
    def load(cls, folder: str | os.PathLike, device: str | None = None) -> Self:
        r"""Loads a saved model onto any device. The training data is not needed.

        Args:
            folder: The model's folder.
            device: Where the model answers, and where it is updated or fitted again.
                ``'auto'`` takes CUDA if there is any. (default: the CPU, which has a
                short path for single lists and lets the process fork; only a new
                :meth:`fit` chooses as ``'auto'`` does)
        """
        self = cls._open(folder, device)
        survive_forks()
        # A first query spares a real one the set-up. Stored rules might refuse it.
        engine = self._engine.under(replace(self._kept.now, rules=StoredRules()))
        engine.recommend(Query(users=engine.users.ids[:1], k=1)).to_frame()
        return self

    @classmethod
    def _open(cls, folder: str | os.PathLike, device: str | None) -> Self:
        """Enough for a model that is only to be changed and saved."""
        path = Path(folder).expanduser()
        # Noted first, so that a save which lands during the load counts as a change.
        lineage = Lineage().visiting(path)
        fitted = load_fitted(path, _serving_device(device))
        kept = KeptDecisions.of(path)
        self = cls._of(kept.now.imposed_on(fitted), device or 'auto')
        self._lineage, self._kept = lineage, kept
        return self

    @classmethod
    def rollback(cls, folder: str | os.PathLike, device: str | None = None) -> Self:
        r"""Restores a folder's previous save, and returns it as :meth:`load` does.
        The save that it replaces is removed. A running server follows. The rules,
        the stock and who is forgotten stay as they are."""
        path = Path(folder).expanduser()
        _serving_device(device)  # A wrong one is refused before anything changes.
        with locked(path):
            read_decisions(path)  # So is a damaged record.
            roll_back(path)
            self = cls.load(path, device)
            if self._find_forgotten_in(path):
                self.save(path)
        self._check_rules()
        return self

    def forget(self, users: Any) -> Self:
        r"""Removes the ids, events and rows of ``users``. The next :meth:`save` removes
        them from the folder's previous save too, and removes its checkpoints. What
        their events taught the weights that all users share stays until the next
        :meth:`fit`. Later updates and fits, of this model or in its folder, leave
        their rows out. An unknown id gets a warning, and is forgotten all the same."""
        ids = as_list(users)
        known = self._fitted.data.all_users
        unknown = [v for v, at in zip(ids, known.find(ids)) if at < 0]
        if unknown:
            warnings.warn(
                f'The model does not know {len(unknown):,} of the users to forget, '
                f'such as {unknown[0]!r}.',
                stacklevel=2,
            )
        self._serve(without_users(self._fitted, ids))
        self._lineage = self._lineage.forgetting(ids)
        self._decide(Change(forgotten=self._kept.now.forgotten.hashed(ids, known)))
        return self

    def unforget(self, users: Any) -> Self:
        r"""Lets later updates and fits take the rows of forgotten ``users`` again. It
        restores nothing by itself. :meth:`save` stores the change."""
        ids = as_list(users)
        found = self._kept.now.forgotten.among(ids, lookalikes=True)
        if others := [value for value in ids if value not in found]:
            raise InputError(
                f'The user {others[0]!r} is not forgotten. Check the spelling.'
            )
        self._decide(Change(lifted=tuple(ids)))
        return self

    def set_rules(self, **rules: Any) -> Self:
        r"""Sets rules that hold for every list from now on. A request may add to them,
        but cannot lift them. :meth:`save` stores them in the folder, where they outlast
        updates, rollbacks and new trainings.

        Args:
            **rules: Any of ``deny``, ``allow``, ``where``, ``max_per``, ``variety``,
                ``promote``, ``promote_share``, ``popularity`` and ``exclude_known``, as
                :meth:`recommend` takes them. Each replaces the stored rule of its name,
                and :obj:`None` removes it. The other rules stay.
        """
        change = as_change(rules, self._engine.items)
        wanted = self._kept.now.changed(change)
        try:
            notes = self._notes_on(wanted)
        except InputError:
            # An earlier rule that cannot be applied must not keep an item from being
            # hidden, so only the given ones have to work. Promotion has two parts.
            given = {name.removesuffix('_share') for name in rules}
            others = [
                n
                for n in wanted.rules.to_dict()
                if n.removesuffix('_share') not in given
            ]
            notes = self._notes_on(wanted.changed(Change(dict.fromkeys(others))))
        self._decide(change)
        self._say(notes)
        self._check_rules()
        return self

    @property
    def rules_(self) -> dict[str, Any]:
        r"""The rules that :meth:`set_rules` has set."""
        return self._kept.now.rules.to_dict()

    def _decide(self, change: Change) -> None:
        self._kept = self._kept.changed(change)

    def _notes_on(self, decisions: Decisions) -> list[str]:
        engine = self._engine.under(decisions)
        notes = engine.rules.notes()
        engine.recommend(Query(users=[]))  # It refuses what a request could not give.
        return notes

    def _share_decisions_with(self, folder: Path, replaces: bool = True) -> None:
        """Stores what was decided here, and takes up the folder's other decisions. The
        caller holds the lock. ``replaces`` says that the folder had a model before."""
        decisions, notes = self._kept.joined_with(
            folder, self._fitted.data.features, replaces
        )
        fitted = self._fitted
        if decisions.forgotten != self._kept.now.forgotten:
            fitted = decisions.imposed_on(fitted)
        if launched_group().is_main:
            write_decisions(decisions, folder)
        self._kept = self._kept.stored(decisions, folder)
        self._serve(fitted)
        self._say([f'{WARNING}{note}' for note in notes])

    def _find_forgotten_in(self, folder: Path) -> bool:
        """Whether its saves still hold forgotten users. The next save removes them."""
        forgotten = self._kept.now.forgotten
        ids = forgotten.among(saved_users(folder)) if forgotten else []
        self._lineage = self._lineage.forgetting(ids)
        return bool(ids)

    def _check_rules(self) -> None:
        """An earlier model may lack a column that a stored rule names."""
        try:
            if self.rules_:
                self._engine.recommend(Query(users=[]))
        except InputError as error:
            warnings.warn(f'This model gives no lists yet. {error}', stacklevel=3)

    @property
    @abstractmethod
    def _engine(self) -> QueryEngine: ...

    @abstractmethod
    def _say(self, lines: list[str]) -> None: ...

    @classmethod
    @abstractmethod
    def _of(cls, fitted: Fitted, device: str) -> Self: ...

    @property
    @abstractmethod
    def _fitted(self) -> Fitted: ...

    @abstractmethod
    def _serve(self, fitted: Fitted) -> None: ...


def refuse_unruly(data: InteractionData, decisions: Decisions) -> None:
    """Refuses a model of this data if it could not obey the stored rules."""
    attributes = Attributes(data, decisions.stock)
    try:
        StandingRules(decisions.rules, data.items, attributes).on_columns()
    except InputError as error:
        raise InputError(
            f'The new model could not obey a stored rule, so nothing was changed. '
            f'{error} Train with an item table that has the column, or remove the rule '
            'with "recdcl rules --clear".'
        ) from None


def _serving_device(name: str | None) -> torch.device:
    return choose_device(name or 'cpu')
