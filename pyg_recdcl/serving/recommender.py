import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from pyg_recdcl._messages import say
from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.distributed.launch import launched_group
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.terminal import WARNING
from pyg_recdcl.models.registry import extra_settings, setting_names
from pyg_recdcl.ops.threads import on_own_threads
from pyg_recdcl.pipeline.fit.fitting import FitPipeline
from pyg_recdcl.pipeline.fit.run import RunOptions, check_run
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.sources import load_source
from pyg_recdcl.pipeline.planning.plan import design_of, make_plan
from pyg_recdcl.pipeline.planning.presets import resolve
from pyg_recdcl.pipeline.store.decisions import KeptDecisions
from pyg_recdcl.pipeline.store.lineage import Lineage
from pyg_recdcl.pipeline.store.run_folder import RunFolder
from pyg_recdcl.pipeline.store.storage import MODEL
from pyg_recdcl.pipeline.update.forgetting import source_without
from pyg_recdcl.serving.answers import Answers
from pyg_recdcl.serving.evaluating import Evaluating
from pyg_recdcl.serving.export import export_vectors
from pyg_recdcl.serving.keeping import refuse_unruly
from pyg_recdcl.serving.updating import Updating
from pyg_recdcl.settings import DESIGN, RunSettings, Settings
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.hardware import choose_device

# Settings that are left at None come from the preset, or from the model.
_DEFAULTS = dict.fromkeys(Settings.names()) | {
    field.name: field.default for field in fields(RunSettings)
}


class Recommender(Answers, Evaluating, Updating, BaseEstimator):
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

    _state: Fitted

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
        settings = resolve(given | design_of(resumed))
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
        path = None if folder is None else folder.path
        # The folder's record is read first, so that a damaged one fails at once.
        forgotten = self._kept.joined_with(path, None, False)[0].forgotten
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
        loaded = source_without(loaded, forgotten)
        plan = make_plan(loaded, given, resumed=resumed, group=group)
        kept, notes = self._kept.trained(plan.data.features)
        refuse_unruly(plan.data, kept.joined_with(path, plan.data.features, True)[0])
        self._say([*loaded.table.report.lines(), *plan.introduction()])
        del loaded  # The plan has its own copy of the events.
        check_run(plan.settings, plan.data, group)
        pipeline = FitPipeline(plan, RunOptions(callbacks, self._is_verbose, group))
        if folder is None:
            result, self._lineage = pipeline.run(), Lineage()
            self._adopt(result.fitted, kept)
            self._say([f'{WARNING}{note}' for note in notes])
        else:
            with folder.training(resume, overwrite, settings.keeps_checkpoints) as save:
                # A finished model may be in use, so only a finished one replaces it.
                saves_at_end = folder.has_finished_model()
                replaces = MODEL.exists(folder.path)
                if not saves_at_end:
                    pipeline.save = save
                if settings.keeps_checkpoints:
                    pipeline.checkpoint_dir = folder.checkpoint
                result = pipeline.run()
                if saves_at_end and not result.failure:
                    save(result.fitted)
                if not (resume or callbacks or result.failure):
                    folder.drop_repeatable_checkpoint(result.fitted)
                self._lineage = Lineage()
                self._adopt(result.fitted, kept)
                if not (saves_at_end and result.failure):
                    self._lineage = self._lineage.visiting(folder.path)
                    self._share_decisions_with(folder.path, replaces)
                    if self._find_forgotten_in(folder.path):
                        self.save(folder.path)
        if result.failure is not None:
            raise result.failure
        return self

    def export(
        self,
        folder: str | os.PathLike,
        format: str = 'npy',
        *,
        faiss: bool = False,
        overwrite: bool = False,
    ) -> list[Path]:
        r"""Writes vectors whose inner products are the scores, and returns the files.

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
        if left_out := self._engine.not_in_vectors:
            warnings.warn(
                f'The vectors leave out {", ".join(left_out)}, so their products '
                'differ from the scores.',
                stacklevel=2,
            )
        return files

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        extra = {name: getattr(self, name, None) for name in extra_settings(self.model)}
        return super().get_params(deep) | extra

    def __getstate__(self) -> dict[str, Any]:
        """scikit-learn and joblib copy estimators. A copy builds its own engine."""
        return {k: v for k, v in super().__getstate__().items() if k != '_built'}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, '_state')

    @classmethod
    def _of(cls, fitted: Fitted, device: str) -> Self:
        # The stored values suited the training machine, and this may be another.
        self = cls(**fitted.given).set_params(
            device=device, threads=None, propagation=None
        )
        self._serve(fitted)
        return self

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError('Call fit, or Recommender.load, first.')
        if self._lent is not None:
            self._state = self._lent.applied_to(self._state)
        return self._state

    def _serve(self, fitted: Fitted) -> None:
        if fitted is not vars(self).get('_state'):
            self.__dict__.pop('_built', None)  # It would keep the old model in memory.
        self._state = fitted

    def _adopt(self, fitted: Fitted, kept: KeptDecisions) -> None:
        self._serve(kept.now.imposed_on(fitted))
        self._kept, self._lent = kept, None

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
