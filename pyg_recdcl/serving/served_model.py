"""The state behind a fitted ``Recommender``."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pyg_recdcl._messages import as_warning
from pyg_recdcl._rules import StoredRules
from pyg_recdcl.distributed.group import launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.hooks import serving_state
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.advance import advance, changes_between
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.forgetting import (
    without_users,
)
from pyg_recdcl.serving.query.catalogue import Catalogue
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.lists.attributes import Attributes
from pyg_recdcl.serving.query.lists.new_rules import as_change, checked
from pyg_recdcl.serving.query.lists.standing_rules import StandingRules
from pyg_recdcl.serving.query.request import Query
from pyg_recdcl.store.decisions import (
    Change,
    Decisions,
    KeptDecisions,
    write_decisions,
)
from pyg_recdcl.store.lineage import Lineage
from pyg_recdcl.store.lock import locked
from pyg_recdcl.store.saves import saved_users
from pyg_recdcl.store.storage import MODEL, load_fitted
from pyg_recdcl.training.fingerprint import digest

_SAMPLED_WEIGHTS = 4096


class ServedModel:
    """A model in memory, with its owner's decisions and its ties to folders. Methods
    that return a list of texts give notes for the caller to show.

    Attributes:
        kept: The rules, the stock and the forgotten users.
        lineage: The saves that the model was loaded from or has written.
    """

    def __init__(self, fitted: Fitted, kept: KeptDecisions) -> None:
        self._fitted, self.kept = kept.now.imposed_on(fitted), kept
        self.lineage = Lineage()
        self._lent: LentModel | None = None
        self._engine: tuple[Decisions, QueryEngine] | None = None

    @classmethod
    def open(cls, folder: Path, device: torch.device) -> 'ServedModel':
        # Noted first, so that a save which lands during the load counts as a change.
        lineage = Lineage().visiting(folder)
        self = cls(load_fitted(folder, device), KeptDecisions.of(folder))
        self.lineage = lineage
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own engine."""
        return vars(self) | {'_engine': None}

    @property
    def fitted(self) -> Fitted:
        """The model, with any changes that a caller has made to the lent module."""
        if self._lent is not None:
            self.serve(self._lent.applied_to(self._fitted))
        return self._fitted

    @property
    def engine(self) -> QueryEngine:
        """It is kept for as long as the model, its weights and the decisions stay."""
        fitted, now = self.fitted, self.kept.now
        decisions, engine = self._engine or (None, QueryEngine(fitted))
        if decisions is not now:
            engine = engine.under(now)
            self._engine = now, engine
        return engine

    def serve(self, fitted: Fitted) -> None:
        if fitted is not self._fitted:
            self._fitted, self._engine = fitted, None
        if self._lent and self._lent.model not in (fitted.model, fitted.evaluated):
            self._lent = None  # It would keep the replaced model in memory.

    def lend(self, model: RankingModel) -> RankingModel:
        """Returns the module, and watches it for changes from now on."""
        if self._lent is None or self._lent.model is not model:
            self._lent = LentModel(model)
        return model

    def warm_up(self) -> None:
        """Runs a first query, to spare a real one the set-up. It leaves out the stored
        rules, which might refuse it."""
        engine = self.engine.under(replace(self.kept.now, rules=StoredRules()))
        engine.recommend(Query(users=engine.users.ids[:1], k=1)).to_frame()

    # Decisions

    def decide(self, change: Change) -> None:
        self.kept = self.kept.changed(change)

    def set_rules(self, rules: dict[str, Any], upcoming: bool) -> list[str]:
        engine = self.engine
        change = checked(as_change(rules, engine.items), engine.rules, upcoming)
        wanted = self.kept.now.changed(change)
        try:
            notes = self._try_rules(wanted)
        except InputError:
            # An earlier rule that cannot be applied must not keep an item from being
            # hidden, so only the given ones have to work. Promotion has two parts.
            given = {name.removesuffix('_share') for name in rules}
            others = [
                n
                for n in wanted.rules.to_dict()
                if n.removesuffix('_share') not in given
            ]
            notes = self._try_rules(wanted.changed(Change(dict.fromkeys(others))))
        self.decide(change)
        return notes

    def warn_of_unusable_rules(self) -> None:
        """An earlier model may lack a column that a stored rule names."""
        try:
            if self.kept.now.rules.to_dict():
                self.engine.recommend(Query(users=[]))
        except InputError as error:
            warnings.warn(f'This model gives no lists yet. {error}', stacklevel=3)

    def forget(self, ids: list) -> None:
        known = self.fitted.data.all_users
        unknown = [v for v, at in zip(ids, known.find(ids)) if at < 0]
        if unknown:
            warnings.warn(
                f'The model does not know {len(unknown):,} of the users to forget, '
                f'such as {unknown[0]!r}.',
                stacklevel=3,
            )
        self.serve(without_users(self.fitted, ids))
        self.lineage = self.lineage.forgetting(ids)
        self.decide(Change(forgotten=self.kept.now.forgotten.hashed(ids, known)))

    def unforget(self, ids: list) -> None:
        found = self.kept.now.forgotten.among(ids, lookalikes=True)
        if others := [value for value in ids if value not in found]:
            raise InputError(
                f'The user {others[0]!r} is not forgotten. Check the spelling.'
            )
        self.decide(Change(lifted=tuple(ids)))

    def _try_rules(self, decisions: Decisions) -> list[str]:
        engine = self.engine.under(decisions)
        notes = engine.rules.notes()
        engine.recommend(Query(users=[]))  # It refuses what a request could not give.
        return notes

    # Folders

    def save(self, folder: Path, overwrite: bool = False) -> list[str]:
        if not launched_group().is_main:
            return []
        data = self.fitted.data
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            self.lineage.check(folder, overwrite)
            replaces = MODEL.exists(folder)
            if replaces and folder.resolve() not in self.kept.served_by:
                decisions, _ = self.kept.joined_with(folder, data.features, replaces)
                require_rule_columns(data, decisions)
            # The decisions go first, so no reader meets the model without them.
            notes = self.share_decisions_with(folder, replaces)
            self._find_forgotten_in(folder)
            self.lineage = self.lineage.saving(self.fitted, folder)
        return notes

    def share_decisions_with(self, folder: Path, replaces: bool = True) -> list[str]:
        """Stores what was decided here, and takes up the folder's other decisions. The
        caller holds the lock. ``replaces`` says that the folder had a model before."""
        fitted = self.fitted
        decisions, notes = self.kept.joined_with(folder, fitted.data.features, replaces)
        if decisions.forgotten != self.kept.now.forgotten:
            fitted = decisions.imposed_on(fitted)
        if launched_group().is_main:
            write_decisions(decisions, folder)
        self.kept = self.kept.stored(decisions, folder)
        self.serve(fitted)
        return [as_warning(note) for note in notes]

    def remove_forgotten_from(self, folder: Path) -> list[str]:
        """Saves again if the folder's saves still hold forgotten users."""
        return self.save(folder) if self._find_forgotten_in(folder) else []

    def _find_forgotten_in(self, folder: Path) -> bool:
        """Whether its saves still hold forgotten users. The next save removes them."""
        forgotten = self.kept.now.forgotten
        ids = forgotten.among(saved_users(folder)) if forgotten else []
        self.lineage = self.lineage.forgetting(ids)
        return bool(ids)


def require_rule_columns(data: InteractionData, decisions: Decisions) -> None:
    """Refuses a model of this data if it could not obey the stored rules."""
    attributes = Attributes(data, decisions.stock)
    try:
        StandingRules(decisions.rules, Catalogue(data), attributes).on_columns()
    except InputError as error:
        raise InputError(
            f'The new model could not obey a stored rule, so nothing was changed. '
            f'{error} Train with an item table that has the column, or remove the rule '
            'with "recdcl rules --clear".'
        ) from None


class LentModel:
    """Notices when a caller changes the weights of ``Recommender.model_``."""

    def __init__(self, model: RankingModel) -> None:
        self.model = model
        self._marks, self._digests = _marks_of(model), _digests_of(model)

    def applied_to(self, fitted: Fitted) -> Fitted:
        """``fitted`` itself, or a new one that serves the weights if they have changed.
        A changed tested model replaces the served one, and gains the later ids."""
        model = self.model
        if model not in (fitted.model, fitted.evaluated) or not self._has_changed():
            return fitted
        if model is fitted.model:
            return replace(fitted)
        tested, data = fitted.evaluated_data, fitted.served_data
        new_rows = changes_between(
            tested, data, data.pairs[:, :0], np.arange(0), model.device
        )
        graph = data.graph()
        served = advance(model, fitted.settings, graph, new_rows)
        # A solver may have solved all rows again, so the caller's are put back.
        RankingModel.warm_start(served, model, served.graph(graph))
        return replace(fitted, model=served)

    def _has_changed(self) -> bool:
        marks, self._marks = self._marks, _marks_of(self.model)
        if marks == self._marks:
            return False
        digests, self._digests = self._digests, _digests_of(self.model)
        return digests != self._digests


def _digests_of(model: RankingModel) -> list[str]:
    return [digest(tensor) for tensor in serving_state(model).values()]


def _marks_of(model: RankingModel) -> list:
    """Tells cheaply that weights may have changed. A write through ``.data`` leaves a
    tensor's version as it is, so some of its values are looked at too."""
    marks = []
    for tensor in (*model.parameters(), *model.buffers()):
        if tensor.layout == torch.strided and not tensor.is_inference():
            values = tensor.detach().reshape(-1)
            sample = values[:: 1 + len(values) // _SAMPLED_WEIGHTS].cpu().double()
            marks.append((tensor.data_ptr(), tensor._version, sample.numpy().tobytes()))
    return marks
