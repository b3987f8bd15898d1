"""The methods of ``Recommender`` that keep a model in a folder."""

import os
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

import torch

from pyg_recdcl.distributed.launch import launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.store.lineage import Lineage
from pyg_recdcl.pipeline.store.lock import locked
from pyg_recdcl.pipeline.store.saves import roll_back
from pyg_recdcl.pipeline.store.storage import load_fitted
from pyg_recdcl.pipeline.store.stored_rules import KeptRules, StoredRules
from pyg_recdcl.pipeline.update.forgetting import without_users
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.lists.standing_rules import as_stored
from pyg_recdcl.serving.query.lookup import as_list
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.training.hardware import choose_device, survive_forks


class Keeping(ABC):
    """How a :class:`Recommender` is saved, restored, given rules and made to forget."""

    _lineage = Lineage()
    _kept_rules = KeptRules()

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        r"""Saves all that serving needs, as safetensors and JSON, whole or not at
        all. The model that it replaces is kept for :meth:`rollback`. A folder that
        holds another run, or that has changed since this model was loaded or saved,
        is replaced only with ``overwrite``. Of several processes, the first saves and
        the others do nothing."""
        if launched_group().is_main:
            path = Path(folder).expanduser()
            self._lineage = self._lineage.saving(self._fitted, path, overwrite)
            self._share_rules_with(path)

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
        engine = self._engine.under(StoredRules())
        engine.recommend(Query(users=engine.users.ids[:1], k=1)).to_frame()
        return self

    @classmethod
    def _open(cls, folder: str | os.PathLike, device: str | None) -> Self:
        """Enough for a model that is only to be changed and saved."""
        path = Path(folder).expanduser()
        # Noted first, so that a save which lands during the load counts as a change.
        lineage = Lineage().visiting(path)
        fitted = load_fitted(path, _serving_device(device))
        self = cls._of(fitted, device or 'auto')
        self._lineage = lineage
        self._use_rules(KeptRules.of(path))
        return self

    @classmethod
    def rollback(cls, folder: str | os.PathLike, device: str | None = None) -> Self:
        r"""Restores a folder's previous save, and returns it as :meth:`load` does.
        The save that it replaces is removed. A running server follows."""
        path = Path(folder).expanduser()
        _serving_device(device)  # A wrong one is refused before anything changes.
        with locked(path):
            roll_back(path)
            self = cls.load(path, device)
        self._check_rules()
        return self

    def forget(self, users: Any) -> Self:
        r"""Removes the ids, events and rows of ``users``. The next :meth:`save` removes
        them from the folder's previous save too, and removes its checkpoints. What
        their events taught the weights that all users share stays until the next
        :meth:`fit`. An unknown id gets a warning, and is still looked for in the
        folder."""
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
        kept = self._kept_rules.changed(as_stored(rules, self._engine.items))
        engine = self._engine.under(kept.rules)
        notes = engine.rules.notes()
        engine.recommend(Query(users=[]))  # It refuses what a request could not give.
        self._use_rules(kept)
        self._say(notes)
        return self

    @property
    def rules_(self) -> dict[str, Any]:
        r"""The rules that :meth:`set_rules` has set."""
        return self._kept_rules.rules.to_dict()

    def _share_rules_with(self, folder: Path) -> None:
        """Stores the rules that were set here, and takes up the folder's others."""
        self._use_rules(self._kept_rules.saving(folder, launched_group().is_main))

    def _check_rules(self) -> None:
        """A new or an earlier model may lack a column that a stored rule names."""
        try:
            if self.rules_:
                self._engine.recommend(Query(users=[]))
        except InputError as error:
            warnings.warn(f'This model gives no lists yet. {error}', stacklevel=3)

    def _use_rules(self, kept: KeptRules) -> None:
        self._kept_rules = kept
        if '_engine' in vars(self):
            vars(self)['_engine'] = self._engine.under(kept.rules)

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


def _serving_device(name: str | None) -> torch.device:
    return choose_device(name or 'cpu')
