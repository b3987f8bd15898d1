import copy
import inspect
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import pandas as pd
import torch
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from torch_geometric.data import HeteroData

from pyg_recdcl._messages import as_warning, say
from pyg_recdcl._options import Options, refuse_unknown
from pyg_recdcl._rules import ItemRules, StoredRules, UserRules, takes_rules
from pyg_recdcl.data.forms import is_graph
from pyg_recdcl.distributed.group import launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.models.hooks import can_learn
from pyg_recdcl.models.registry import extra_settings, setting_names
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.threads import on_own_threads
from pyg_recdcl.pipeline.assessment import score_own_split, score_pairs
from pyg_recdcl.pipeline.fit.fitting import fit_model
from pyg_recdcl.pipeline.fit.plan import check_run, make_plan
from pyg_recdcl.pipeline.fit.retraining import RETRAINING_NOTE, retrain
from pyg_recdcl.pipeline.fit.runs import RunOptions
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.later_sources import (
    read_later,
    read_pairs,
)
from pyg_recdcl.pipeline.inputs.sources import load_source, source_without
from pyg_recdcl.pipeline.presets import check_settings
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.pipeline.status import status_of
from pyg_recdcl.pipeline.updating import read_news, tables_differ, update_model
from pyg_recdcl.serving.export import describe_vectors, export_vectors
from pyg_recdcl.serving.query.engine import QueryEngine
from pyg_recdcl.serving.query.lists.frames import Result
from pyg_recdcl.serving.query.request import Query, as_list
from pyg_recdcl.serving.served_model import ServedModel, require_rule_columns
from pyg_recdcl.settings import RunSettings, Settings
from pyg_recdcl.store.decisions import (
    Change,
    KeptDecisions,
    read_decisions,
)
from pyg_recdcl.store.lock import locked
from pyg_recdcl.store.run_folder import RunFolder
from pyg_recdcl.store.saves import roll_back
from pyg_recdcl.store.stock import Stock, stock_of_update
from pyg_recdcl.store.storage import MODEL
from pyg_recdcl.store.upgrade import can_resume, earlier_default
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.hardware import choose_device, survive_forks
from pyg_recdcl.training.settings import KS

# Settings that are left at None come from the preset, or from the model.
_DEFAULTS = dict.fromkeys(Settings.names()) | {
    field.name: field.default for field in fields(RunSettings) if field.name != 'model'
}


class Recommender(BaseEstimator):
    r"""Learns from a table of who interacted with what, and recommends under the
    table's own ids. It follows scikit-learn's conventions for estimators. Wherever
    a method takes users or items, that is one id or many. A title that only one item
    has may stand for its id.

    Args:
        model: The model's name. (default: ``'recdcl-hybrid'``, or ``'recdcl'`` under
            the presets ``'paper'`` and ``'tuned'``)
        verbose: Whether to show notes and progress. (default: :obj:`True`)
        **settings: The fields of :class:`~pyg_recdcl.settings.Settings`,
            which are also the flags of ``recdcl train``.

    Examples:
        >>> rec = Recommender(embedding_dim=16, epochs=0, verbose=False).fit('demo')
        >>> rec.recommend(['C0001', 'C0002'], k=3).columns.tolist()
        ['user', 'item', 'score', 'rank']
    """

    propagation: str | None
    _state: ServedModel

    def __init__(
        self, model: str | None = None, *, verbose: bool = True, **settings: Any
    ) -> None:
        refuse_unknown(settings, setting_names(), 'setting')
        for name in settings.keys() - {*Settings.names(), *extra_settings(model)}:
            which = f'model {model}' if model else 'default model'
            raise InputError(f'The {which} has no {name}. Leave it out.')
        for name, value in (_DEFAULTS | settings).items():
            setattr(self, name, value)
        self.model = model
        self.verbose = verbose

    # Learning

    @on_own_threads
    def fit(
        self,
        source: Any,
        y: None = None,
        *,
        valid: Any = None,
        test: Any = None,
        out: str | os.PathLike | None = None,
        resume: bool = False,
        overwrite: bool = False,
        callbacks: Sequence[Callback] = (),
        items: Any = None,
        item_features: str | Sequence[str] | None = None,
        users: Any = None,
        user_features: str | Sequence[str] | None = None,
        **read_options: Any,
    ) -> Self:
        r"""Splits the interactions, trains, and evaluates. After Ctrl-C or a loss
        that is not finite, the best model so far is kept before the error is raised.
        It does not replace a finished model in ``out``.

        Args:
            source: A DataFrame, a path, a dataset's name, a SciPy sparse matrix or
                a graph: a ``HeteroData``, or a ``Data`` with its users first.
            y: Not used. scikit-learn's pipelines and searches pass it.
            valid: Validation pairs, in place of a random share. Of a split's graph,
                these are its positive labelled pairs.
            test: Test pairs, likewise.
            out: A folder to keep checkpoints in, and to save the model to.
            resume: Whether to go on with the run in ``out``.
            overwrite: Whether to replace the run in ``out``.
            callbacks: Objects that watch or steer the training.
            items: A table that describes the items, as a DataFrame or a path. Items
                that only it has can be recommended too.
            item_features: The columns to use, of ``items`` or else of ``source``,
                such as ``'title,genres:list'``. (default: all of ``items``)
            users: A table that describes the users, likewise. Users that only it has
                get what is popular among those who share their values.
            user_features: The columns to use, of ``users`` or else of ``source``,
                such as ``'country,age:number'``. (default: all of ``users``)
            **read_options: The fields of :class:`~pyg_recdcl.io.options.ReadOptions`,
                such as ``user_col``; ``root`` for a dataset; ``edge_type`` for a graph.
        """
        given = {k: v for k, v in self.get_params().items() if k != 'verbose'}
        group = launched_group()
        folder = None if out is None else RunFolder(Path(out).expanduser(), group)
        resumed = folder.fingerprint() if folder and resume else None
        if self.model is None and resumed is not None:
            given |= earlier_default(resumed)
        settings = check_settings(given)
        choose_device(settings.device)
        if resume and not settings.keeps_checkpoints:
            raise InputError(
                'resume (--resume) needs checkpoints, but checkpoints=False '
                '(--no-checkpoints) turns them off. Leave one of the two out.'
            )
        if folder is not None:
            folder.check(resume, overwrite)
        elif resume:
            raise InputError('To resume, give the folder of the run as out.')
        if resumed is not None and not can_resume(resumed):
            self._say([as_warning(RETRAINING_NOTE)])
            resume, overwrite, resumed = False, True, None
        path = None if folder is None else folder.path
        # The folder's record is read first, so that a damaged one fails at once.
        kept = self._state.kept if self.__sklearn_is_fitted__() else KeptDecisions()
        forgotten = kept.joined_with(path, None, False)[0].forgotten
        loaded = load_source(
            source,
            valid=valid,
            test=test,
            items=items,
            item_features=item_features,
            users=users,
            user_features=user_features,
            split=settings.split,
            seeks_time=settings.preset == 'fast',
            repeats=settings.repeats,
            group=group,
            **read_options,
        )
        loaded = source_without(loaded, forgotten)
        plan = make_plan(loaded, given, resumed=resumed, group=group)
        kept, notes = kept.trained(plan.data.features)
        require_rule_columns(
            plan.data, kept.joined_with(path, plan.data.features, True)[0]
        )
        self._say([*loaded.table.report.lines(), *plan.introduction()])
        del loaded  # The plan has its own copy of the events.
        check_run(plan.settings, plan.data, group)
        options = RunOptions(callbacks, self._is_verbose, group)
        if folder is None:
            result = fit_model(plan, options)
            self._state = ServedModel(result.fitted, kept)
            self._say([as_warning(note) for note in notes])
        else:
            with folder.training(resume, overwrite, settings.keeps_checkpoints) as save:
                # A finished model may be in use, so only a finished one replaces it.
                saves_at_end = folder.has_finished_model()
                replaces = MODEL.exists(folder.path)
                result = fit_model(
                    plan,
                    options,
                    folder.checkpoint if settings.keeps_checkpoints else None,
                    None if saves_at_end else save,
                )
                if saves_at_end and not result.failure:
                    save(result.fitted)
                if not (resume or callbacks or result.failure):
                    folder.drop_repeatable_checkpoint(result.fitted)
                served = self._state = ServedModel(result.fitted, kept)
                if not (saves_at_end and result.failure):
                    served.lineage = served.lineage.visiting(folder.path)
                    self._say(served.share_decisions_with(folder.path, replaces))
                    self._say(served.remove_forgotten_from(folder.path))
        if result.failure is not None:
            raise result.failure
        return self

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
        kept = self._served.kept
        news = read_news(
            fitted, source, items, users, read_options, lookalikes, kept.now.forgotten
        )
        if retrains := not can_learn(fitted.model):
            self._say([as_warning(RETRAINING_NOTE)])
            fitted = retrain(fitted, self._is_verbose)
        result, has_learned = update_model(
            fitted, news, epochs, full, self._is_verbose, self.propagation
        )
        if news.lifted:
            kept = kept.changed(Change(lifted=news.lifted))
        stock: Stock = {}
        if news.items is not None and (features := result.data.features) is not None:
            stock = stock_of_update(
                news.items,
                fitted.data.features,
                features,
                kept.now.rules,
                kept.now.stock,
            )
            kept = kept.changed(Change(stock=stock))
        self._say(news.notes())
        self._served.serve(result)
        self._served.kept = kept
        if has_learned or retrains or tables_differ(fitted.data, result.data, stock):
            self._served.lineage = self._served.lineage.changed()
        elif stock:
            self._served.lineage = self._served.lineage.restocked()
        if warning := status_of(result).warning:
            self._say([as_warning(warning)])
        self._served.warn_of_unusable_rules()
        return self

    @on_own_threads
    def evaluate(
        self, test: Any = None, ks: int | Sequence[int] = KS, **read_options: Any
    ) -> dict[str, dict[str, float] | None]:
        r"""Returns Recall and NDCG for ``'valid'`` and ``'test'``, each such as
        ``{'recall@20': 0.15, ...}``, or :obj:`None` where there are no pairs.

        Args:
            test: Held-out pairs, in any form that :meth:`fit` takes. They are scored
                as the report's test part is. (default: those of the model's own split,
                or the report's scores once :attr:`model_` has learned them)
            ks: The list lengths to measure at. (default: 10, 20 and 50)
            **read_options: As for :meth:`fit`.
        """
        ks = [ks] if isinstance(ks, int) else list(ks)
        return self._evaluate(test, ks, None, read_options)

    def _evaluate(
        self, test: Any, ks: list[int], metric: str | None, read_options: dict[str, Any]
    ) -> dict[str, dict[str, float] | None]:
        if is_graph(test):
            raise InputError(
                'Give a graph of held-out pairs to pyg_recdcl.evaluation.evaluate, '
                'with model_. This method takes pairs of ids.'
            )
        if test is None:
            return score_own_split(self._fitted, ks, metric)
        table = read_later(self._fitted, test, read_options)
        scores = score_pairs(self._fitted, table, ks, metric)
        self._say(table.report.lines())
        return {'valid': None, 'test': scores}

    @on_own_threads
    def score(self, test: Any, y: None = None) -> float:
        r"""Returns the model's ``metric`` on held-out pairs, for scikit-learn's
        searches. Higher is better."""
        metric = self._fitted.settings.metric
        scores = self._evaluate(test, list(KS), metric, {})['test'] or {}
        return with_balance(scores, metric)[metric]

    # Queries

    @takes_rules(UserRules)
    def recommend(
        self,
        users: Any = None,
        k: int | None = 10,
        *,
        on_unknown: str = 'raise',
        events: Any = None,
        **rules: Any,
    ) -> pd.DataFrame:
        r"""Returns the best items as the columns ``user``, ``item``, ``score`` and
        ``rank``. A user with fewer than ``k`` candidates gets a shorter list. The
        rules that :meth:`set_rules` has stored hold beside those that are given here.

        Args:
            users: The users. (default: those of ``candidates`` or ``events``, or all)
            k: The length of a list; :obj:`None` for all ``candidates``. (default: 10)
            on_unknown: For an unknown user, ``'raise'``, ``'skip'``, or give the items
                that are ``'popular'`` now. The last adds the column ``source``, which
                is ``'model'`` or ``'popular'``.
            events: Events that the model has not learned yet, as a frame, a dictionary
                by user, or one user's items. They count at once, and are not kept.
            **rules: The rules.
        """
        query = _query(
            UserRules, rules, k, users=users, events=events, on_unknown=on_unknown
        )
        return self._with_notes(self._engine.recommend(query)).to_frame()

    @takes_rules(UserRules)
    def iter_recommend(
        self,
        users: Any = None,
        k: int | None = 10,
        *,
        on_unknown: str = 'raise',
        events: Any = None,
        **rules: Any,
    ) -> Iterator[pd.DataFrame]:
        r"""Like :meth:`recommend`, but yields a frame for each few hundred users, so
        that not even the result need fit in memory."""
        query = _query(
            UserRules, rules, k, users=users, events=events, on_unknown=on_unknown
        )
        return self._with_notes(self._engine.recommend(query)).frames

    @takes_rules(UserRules)
    def recommend_from_items(
        self, items: Any, k: int | None = 10, **rules: Any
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
        result = self._engine.recommend_from_items(items, _query(UserRules, rules, k))
        return self._with_notes(result).to_frame()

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
        scores, notes = self._engine.predict(rows, on_unknown)
        self._say(notes)
        return scores

    @takes_rules(ItemRules)
    def similar_items(
        self, items: Any = None, k: int = 10, **rules: Any
    ) -> pd.DataFrame:
        r"""Returns the items most like each of ``items`` (default: all), as the
        columns ``query``, ``item``, ``score`` and ``rank``. For a model with vectors,
        the score is their cosine. Its rules are as for :meth:`recommend`."""
        result = self._engine.similar_items(items, _query(ItemRules, rules, k))
        return self._with_notes(result).to_frame()

    @takes_rules(ItemRules)
    def bought_together(self, items: Any, k: int = 10, **rules: Any) -> pd.DataFrame:
        r"""Returns what orders with some items hold besides, like :meth:`similar_items`
        and under the same rules.

        Args:
            items: One item; the items of a cart, which is called ``'cart'`` in the
                column ``query``; or a dictionary of several carts, by their names.
            k: The length of a list. (default: 10)
            **rules: The rules.
        """
        result = self._engine.bought_together(items, _query(ItemRules, rules, k))
        return self._with_notes(result).to_frame()

    def similar_users(self, users: Any = None, k: int = 10) -> pd.DataFrame:
        r"""Like :meth:`similar_items`, with the column ``user`` for ``item``."""
        return self._engine.similar_users(users, k).to_frame()

    def explain(self, user: Any, item: Any) -> pd.DataFrame:
        r"""Returns the parts that add up to a score, as the columns ``source``,
        ``item``, ``contribution`` and ``reason``: a row for each item that the user had
        in training, largest first, one for each other signal, one for the ``base`` that
        signals count against, and a last one for the user's own term."""
        return self._engine.explain(user, item)

    def explain_from_items(self, items: Any, item: Any) -> pd.DataFrame:
        r"""Like :meth:`explain`, for one basket or new user. ``items`` are as for
        :meth:`recommend_from_items`."""
        return self._engine.explain_from_items(items, item)

    def known_items(self, users: Any = None) -> pd.DataFrame:
        r"""Returns the interactions of ``users`` (default: all), in any part of the
        split, as the columns ``user`` and ``item``."""
        return self._engine.known_items(users)

    def export(
        self,
        folder: str | os.PathLike,
        format: str = 'npy',
        *,
        faiss: bool = False,
        overwrite: bool = False,
    ) -> list[Path]:
        r"""Writes vectors of the users and the items, and returns the files. The last
        is ``vectors.json``, which says what the inner products leave out of the scores.
        The default model writes the best inner product that its signals give, and that
        file and a warning have its measured recall beside the model's own.

        Args:
            folder: Where to write.
            format: ``'npy'`` for ``user_ids.npy``, ``user_vectors.npy`` and the same
                for items; ``'parquet'`` for ``users.parquet`` and ``items.parquet``.
            faiss: Whether to write ``items.faiss`` too, an exact inner-product index
                whose labels are rows of the items' files. An earlier index in the
                folder is always renewed.
            overwrite: Whether to replace files that are no earlier export.
        """
        files = export_vectors(
            self._engine, Path(folder).expanduser(), format, faiss, overwrite
        )
        if self._engine.not_in_vectors:
            warnings.warn(describe_vectors(self._engine), stacklevel=2)
        return files

    # The owner's decisions

    @takes_rules(StoredRules)
    def set_rules(self, *, upcoming: bool = False, **rules: Any) -> Self:
        r"""Sets rules that hold for every list from now on. A request may add to them,
        but cannot lift them. :meth:`save` stores them in the folder, where they outlast
        updates, rollbacks and new trainings. Each given rule replaces the stored one of
        its name, and :obj:`None` removes it. The other rules stay. A stored ``allow``
        or ``deny`` is one list for all users.

        Args:
            upcoming: Whether the rules are meant for products to come. Otherwise an
                unknown item, or conditions that no item meets, are refused.
            **rules: The rules.
        """
        self._say(self._served.set_rules(rules, upcoming))
        self._served.warn_of_unusable_rules()
        return self

    def forget(self, users: Any) -> Self:
        r"""Removes the ids, events and rows of ``users``. The next :meth:`save` removes
        them from the folder's previous save too, and removes its checkpoints. What
        their events taught the weights that all users share stays until the next
        :meth:`fit`. Later updates and fits, of this model or in its folder, leave
        their rows out. An unknown id gets a warning, and is forgotten all the same."""
        self._served.forget(as_list(users))
        return self

    def unforget(self, users: Any) -> Self:
        r"""Lets later updates and fits take the rows of forgotten ``users`` again. It
        restores nothing by itself. :meth:`save` stores the change."""
        self._served.unforget(as_list(users))
        return self

    # Folders

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        r"""Saves all that serving needs, as safetensors and JSON, whole or not at
        all. The model that it replaces is kept for :meth:`rollback`. A folder that
        holds another run, or that has changed since this model was loaded or saved,
        is replaced only with ``overwrite``. Of several processes, the first saves and
        the others do nothing."""
        self._say(self._served.save(Path(folder).expanduser(), overwrite))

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
        self._served.warm_up()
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
            self._say(self._served.remove_forgotten_from(path))
        self._served.warn_of_unusable_rules()
        return self

    # What a fit leaves

    @property
    def users_(self) -> pd.Index:
        r"""The users' ids, in the order of the model's rows."""
        return self._fitted.data.users.ids

    @property
    def items_(self) -> pd.Index:
        r"""The items' ids, in the order of the model's rows."""
        return self._fitted.data.items.ids

    @property
    def rules_(self) -> dict[str, Any]:
        r"""The rules that :meth:`set_rules` has set."""
        return self._served.kept.now.rules.to_dict()

    @property
    def model_(self) -> RankingModel:
        r"""The torch module that fits :attr:`split_`. After :meth:`fit` it is the
        tested one, which with a split by time lacks rows for later ids. After
        :meth:`load` or :meth:`update` it is the served one. If you change its weights,
        they are served and saved from then on."""
        return self._served.lend(self._fitted.evaluated or self._fitted.model)

    @property
    def split_(self) -> tuple[HeteroData, HeteroData | None, HeteroData | None]:
        r"""The training, validation and test graphs, for analysis. Once
        :attr:`model_` has learned the held-out pairs, all are in the first graph."""
        data = self._fitted.evaluated_data
        return data.graph(), data.held_out_graph(VALID), data.held_out_graph(TEST)

    @property
    def history_(self) -> pd.DataFrame:
        r"""A row for each epoch, with its losses and validation scores."""
        return pd.DataFrame(self._fitted.history)

    @property
    def report_(self) -> Report:
        r"""The ``data``, the ``valid`` and ``test`` scores, the resolved
        ``settings``, the ``steps``, the ``seconds`` and the ``versions``."""
        return {**self._fitted.report, 'settings': self._fitted.settings.to_dict()}

    # For scikit-learn

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        extra = {name: getattr(self, name, None) for name in extra_settings(self.model)}
        return super().get_params(deep) | extra

    def __getstate__(self) -> dict[str, Any]:
        """A copy must not share this one's state, which updates and rules change."""
        state = dict(super().__getstate__())
        if self.__sklearn_is_fitted__():
            state['_state'] = copy.copy(self._state)
        return state

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, '_state')

    # The state

    @classmethod
    def _open(cls, folder: str | os.PathLike, device: str | None) -> Self:
        """Enough for a model that is only to be changed and saved."""
        served = ServedModel.open(Path(folder).expanduser(), _serving_device(device))
        # The stored values suited the training machine, and this may be another.
        self = cls(**served.fitted.given).set_params(
            device=device or 'auto', threads=None, propagation=None
        )
        self._state = served
        return self

    @property
    def _served(self) -> ServedModel:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError('Call fit, or Recommender.load, first.')
        return self._state

    @property
    def _fitted(self) -> Fitted:
        return self._served.fitted

    @property
    def _engine(self) -> QueryEngine:
        return self._served.engine

    def _with_notes(self, result: Result) -> Result:
        self._say(result.first_notes)
        return result

    @property
    def _is_verbose(self) -> bool:
        return self.verbose and launched_group().is_main

    def _say(self, lines: list[str]) -> None:
        say(*lines, verbose=self._is_verbose)


def _serving_device(name: str | None) -> torch.device:
    return choose_device(name or 'cpu')


def _query(
    group: type[Options], rules: dict[str, Any], k: int | None, **audience: Any
) -> Query:
    refuse_unknown(rules, group.names(), 'argument')
    return Query(k=k, **audience, **rules)


def _declare_settings() -> None:
    """scikit-learn, and help(), read an estimator's parameters off its signature."""
    signature = inspect.signature(Recommender.__init__)
    own = list(signature.parameters.values())[:-1]
    settings = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in _DEFAULTS.items()
        if name not in signature.parameters
    ]
    declared = signature.replace(parameters=own + settings)
    Recommender.__init__.__signature__ = declared  # type: ignore[attr-defined]


_declare_settings()
