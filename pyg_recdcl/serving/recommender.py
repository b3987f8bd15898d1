import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from torch_geometric.data import HeteroData

from pyg_recdcl._messages import say
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.forms import is_graph
from pyg_recdcl.distributed.launch import launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.io.terminal import WARNING
from pyg_recdcl.models.registry import extra_settings, setting_names
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.threads import on_own_threads
from pyg_recdcl.pipeline.fit.assessment import score_own_split, score_pairs
from pyg_recdcl.pipeline.fit.fitting import FitPipeline
from pyg_recdcl.pipeline.fit.run import RunOptions, check_run
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.later_sources import read_later, read_later_items
from pyg_recdcl.pipeline.inputs.lookalikes import settle_events, settle_items
from pyg_recdcl.pipeline.inputs.sources import load_source
from pyg_recdcl.pipeline.inputs.user_table import read_later_users, with_user_rows
from pyg_recdcl.pipeline.planning.plan import design_of, make_plan
from pyg_recdcl.pipeline.planning.presets import resolve
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.pipeline.store.lineage import Lineage
from pyg_recdcl.pipeline.store.run_folder import RunFolder
from pyg_recdcl.pipeline.update.status import status_of
from pyg_recdcl.pipeline.update.updating import updated
from pyg_recdcl.serving.answers import Answers
from pyg_recdcl.serving.export import export_vectors
from pyg_recdcl.serving.keeping import Keeping
from pyg_recdcl.settings import DESIGN, KS, RunSettings, Settings
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.hardware import choose_device

# Settings that are left at None come from the preset, or from the model.
_DEFAULTS = dict.fromkeys(Settings.names()) | {
    field.name: field.default for field in fields(RunSettings)
}


class Recommender(Answers, Keeping, BaseEstimator):
    r"""Learns from a table of who interacted with what, and recommends under the
    table's own ids. It follows scikit-learn's conventions for estimators. Wherever
    a method takes users or items, that is one id or many.

    Args:
        model: The model's name. (default: ``'recdcl'``)
        verbose: Whether to show notes and progress. (default: :obj:`True`)
        **settings: The fields of :class:`~pyg_recdcl.settings.Settings`,
            which are also the flags of ``recdcl train``.

    Examples:
        >>> rec = Recommender(embedding_dim=32, epochs=1, verbose=False).fit('demo')
        >>> rec.recommend(['C0001', 'C0002'], k=3).columns.tolist()
        ['user', 'item', 'score', 'rank']
    """

    def __init__(
        self, model: str = RunSettings.model, *, verbose: bool = True, **settings: Any
    ) -> None:
        refuse_unknown(settings, setting_names(), 'setting')
        for name in settings.keys() - {*Settings.names(), *extra_settings(model)}:
            raise InputError(f'The model {model} has no {name}. Leave it out.')
        for name, value in (_DEFAULTS | settings).items():
            setattr(self, name, value)
        self.model = model
        self.verbose = verbose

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
        settings = resolve(given | design_of(resumed))
        choose_device(settings.device)
        if folder is not None:
            folder.check(resume, overwrite)
        elif resume:
            raise InputError('To resume, give the folder of the run as out.')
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
            as_pairs=resume and folder is not None and folder.began_with_pairs(),
            design=settings.extra[DESIGN],
            read_before=folder.read_details() if folder and resume else None,
            group=group,
            **read_options,
        )
        plan = make_plan(loaded, given, resumed=resumed, group=group)
        self._say([*loaded.table.report.lines(), *plan.introduction()])
        del loaded  # The plan has its own copy of the events.
        check_run(plan.settings, plan.data, group)
        pipeline = FitPipeline(plan, RunOptions(callbacks, self._is_verbose, group))
        if folder is None:
            result, self._lineage = pipeline.run(), Lineage()
        else:
            with folder.training(resume, overwrite) as save:
                pipeline.checkpoint_dir, pipeline.save = folder.checkpoint, save
                result = pipeline.run()
                if not (resume or callbacks or result.failure):
                    folder.drop_repeatable_checkpoint(result.fitted)
                self._lineage = Lineage().visiting(folder.path)
        self._serve(result.fitted)
        if folder is not None:
            self._share_rules_with(folder.path)
        self._check_rules()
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
        Events that the model holds already are skipped. A model that has fallen behind
        a simple list logs a warning.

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
            None if source is None else read_later(self._fitted, source, read_options)
        )
        described = read_later_items(fitted, items, source, read_options)
        if table is not None:
            table = settle_events(
                table, fitted.data.users, fitted.data.items, lookalikes
            )
        if described is not None:
            described = settle_items(described, fitted.data.items, lookalikes)
        profiles = read_later_users(fitted, users, source, read_options, lookalikes)
        result = updated(fitted, table, described, epochs, full, self._is_verbose)
        # The rows come last, so that the check on the new events has not seen them.
        result = with_user_rows(result, profiles)
        self._say(
            [
                line
                for t in (table, described, profiles)
                if t is not None
                for line in t.report.lines()
            ]
        )
        self._serve(result)
        has_new_rows = result.data.user_features is not fitted.data.user_features
        if full or has_new_rows or result.has_news_over(fitted):
            self._lineage = self._lineage.changed()
        if warning := status_of(result).warning:
            self._say([f'{WARNING}{warning}'])
        self._check_rules()
        return self

    @on_own_threads
    def evaluate(
        self, test: Any = None, ks: int | Sequence[int] = KS, **read_options: Any
    ) -> dict[str, dict[str, float] | None]:
        r"""Returns Recall and NDCG for ``'valid'`` and ``'test'``, each such as
        ``{'recall@20': 0.15, ...}``, or :obj:`None` where there are no pairs.

        Args:
            test: Held-out pairs, in any form that :meth:`fit` takes. They are scored
                as the report's test part is. (default: those of the model's own split)
            ks: The list lengths to measure at. (default: 10, 20 and 50)
            **read_options: As for :meth:`fit`.
        """
        ks = [ks] if isinstance(ks, int) else list(ks)
        if is_graph(test):
            raise InputError(
                'Give a graph of held-out pairs to pyg_recdcl.evaluation.evaluate, '
                'with model_. This method takes pairs of ids.'
            )
        if test is None:
            return score_own_split(self._fitted, ks)
        table = read_later(self._fitted, test, read_options)
        scores = score_pairs(self._fitted, table, ks)
        self._say(table.report.lines())
        return {'valid': None, 'test': scores}

    def score(self, test: Any, y: None = None) -> float:
        r"""Returns the model's ``metric`` on held-out pairs, for scikit-learn's
        searches. Higher is better."""
        scores = self.evaluate(test)['test'] or {}
        return with_balance(scores)[self._fitted.settings.metric]

    def export(
        self, folder: str | os.PathLike, format: str = 'npy', *, faiss: bool = False
    ) -> list[Path]:
        r"""Writes vectors whose inner products are the scores, and returns the files.

        Args:
            folder: Where to write.
            format: ``'npy'`` for ``user_ids.npy``, ``user_vectors.npy`` and the same
                for items; ``'parquet'`` for ``users.parquet`` and ``items.parquet``.
            faiss: Whether to write ``items.faiss`` too, an exact inner-product index
                whose labels are rows of the items' files.
        """
        files = export_vectors(self._engine, Path(folder).expanduser(), format, faiss)
        if left_out := self._engine.not_in_vectors:
            warnings.warn(
                f'The vectors leave out {", ".join(left_out)}, so their products '
                'differ from the scores.',
                stacklevel=2,
            )
        return files

    @property
    def model_(self) -> RankingModel:
        r"""The torch module that was evaluated, which fits :attr:`split_`. After a
        split by time, it is as of the last cut, and lacks rows for later ids."""
        return self._fitted.evaluated or self._fitted.model

    @property
    def split_(self) -> tuple[HeteroData, HeteroData | None, HeteroData | None]:
        r"""The training, validation and test graphs, for analysis."""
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

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        extra = {name: getattr(self, name, None) for name in extra_settings(self.model)}
        return super().get_params(deep) | extra

    def __getstate__(self) -> dict[str, Any]:
        """scikit-learn and joblib copy estimators. A copy builds its own engine."""
        return {k: v for k, v in super().__getstate__().items() if k != '_engine'}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, '_state')

    @classmethod
    def _of(cls, fitted: Fitted, device: str) -> Self:
        self = cls(**fitted.given).set_params(device=device, threads=None)
        self._serve(fitted)
        return self

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError('Call fit, or Recommender.load, first.')
        return self._state

    def _serve(self, fitted: Fitted) -> None:
        self._state = fitted
        self.__dict__.pop('_engine', None)

    @property
    def _is_verbose(self) -> bool:
        return self.verbose and launched_group().is_main

    def _say(self, lines: list[str]) -> None:
        say(*lines, verbose=self._is_verbose)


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
