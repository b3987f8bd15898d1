import inspect
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator
from torch_geometric.data import HeteroData

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import evaluate
from pyg_recdcl.io import Interactions
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.team import SOLO, acting_as, current_team
from pyg_recdcl.serving import assessment
from pyg_recdcl.serving.answers import Answers
from pyg_recdcl.serving.fitting import fit_source
from pyg_recdcl.serving.run_folder import RunFolder
from pyg_recdcl.serving.sources import load_like, load_source
from pyg_recdcl.serving.storage import MODEL, load_fitted, save_fitted
from pyg_recdcl.serving.updating import updated
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.hardware import choose_device
from pyg_recdcl.training.presets import resolve
from pyg_recdcl.training.settings import KS, RunSettings, Settings

# Settings that are left at None come from the preset, or from the model.
_DEFAULTS = dict.fromkeys(Settings.names()) | {
    field.name: field.default for field in fields(RunSettings)
}


class Recommender(Answers, BaseEstimator):
    r"""Learns from a table of who interacted with what, and recommends under the
    table's own ids. It follows scikit-learn's conventions for estimators.

    Args:
        model: The model's name. (default: ``'recdcl'``)
        verbose: Whether to show notes and progress. (default: :obj:`True`)
        **settings: The fields of :class:`~pyg_recdcl.training.settings.Settings`,
            which are also the flags of ``recdcl train``.

    Examples:
        >>> rec = Recommender(epochs=1, verbose=False).fit('demo')
        >>> rec.recommend(['C0001', 'C0002'], k=3).columns.tolist()
        ['user', 'item', 'score', 'rank']
    """

    def __init__(
        self, model: str = 'recdcl', *, verbose: bool = True, **settings: Any
    ) -> None:
        refuse_unknown(settings, Settings.names(), 'setting')
        for name, value in (_DEFAULTS | settings).items():
            setattr(self, name, value)
        self.model = model
        self.verbose = verbose

    def fit(
        self,
        source: Any,
        *,
        valid: Any = None,
        test: Any = None,
        out: str | os.PathLike | None = None,
        resume: bool = False,
        overwrite: bool = False,
        callbacks: Sequence[Callback] = (),
        **read_options: Any,
    ) -> Self:
        r"""Splits the interactions, trains, and evaluates. After Ctrl-C or a loss
        that is not finite, the best model so far is kept before the error is raised.

        Args:
            source: A DataFrame, a path, a dataset's name, a SciPy sparse matrix or
                a ``HeteroData``.
            valid: Validation pairs, in place of a random share.
            test: Test pairs, in place of a random share.
            out: A folder to keep checkpoints in, and to save the model to.
            resume: Whether to go on with the run in ``out``.
            overwrite: Whether to replace the run in ``out``.
            callbacks: Objects that watch or steer the training.
            **read_options: The fields of :class:`~pyg_recdcl.io.options.ReadOptions`,
                such as ``user_col``; ``root`` for a dataset; ``edge_type`` for a graph.
        """
        given = {name: getattr(self, name) for name in Settings.names()}
        settings = resolve(given)
        choose_device(settings.device)
        folder = None if out is None else RunFolder(Path(out).expanduser())
        if folder is not None:
            folder.check(resume, overwrite)
        elif resume:
            raise InputError('To resume, give the folder of the run as out.')
        loaded = load_source(
            source, valid=valid, test=test, split=settings.split, **read_options
        )
        self._state, failure = fit_source(
            loaded, given, folder, callbacks, self.verbose, overwrite
        )
        self._saved = {MODEL.stamp(folder.path)} if folder else set()
        if failure is not None:
            raise failure
        return self

    def update(self, source: Any, *, epochs: int = 0, **read_options: Any) -> Self:
        r"""Takes in new interactions, users and items without starting over. They
        join the graph at once, and new nodes start from their neighbours.

        Args:
            source: The new interactions, in any form that :meth:`fit` takes.
            epochs: The epochs to train further, on old and new pairs. (default: 0)
            **read_options: As for :meth:`fit`.
        """
        fitted = self._fitted
        table = self._read(source, read_options)
        self._say(table.report.lines())
        self._state = updated(fitted, table, epochs, self.verbose)
        return self

    def evaluate(
        self, test: Any = None, ks: int | Sequence[int] = KS, **read_options: Any
    ) -> dict[str, dict[str, float] | None]:
        r"""Returns Recall and NDCG for ``'valid'`` and ``'test'``, each such as
        ``{'recall@20': 0.15, ...}``, or :obj:`None` where there are no pairs.

        Args:
            test: Held-out pairs, in any form that :meth:`fit` takes. (default: those
                of the model's own split)
            ks: The list lengths to measure at. (default: 10, 20 and 50)
            **read_options: As for :meth:`fit`.
        """
        ks = [ks] if isinstance(ks, int) else list(ks)
        if isinstance(test, HeteroData):
            raise InputError(
                'Give a graph of held-out pairs to pyg_recdcl.evaluation.evaluate, '
                'with model_. This method takes pairs of ids.'
            )
        if test is None:
            graphs = dict(zip(['valid', 'test'], self.split_[1:]))
            if not any(graphs.values()):
                raise InputError(
                    'The model has no held-out pairs: it was trained or refitted on '
                    'all of them. Give some as test (--test).'
                )
        else:
            table = self._read(test, read_options)
            graphs = {'valid': None, 'test': assessment.new_graph(self._fitted, table)}
            self._say(table.report.lines())
        return {part: g and evaluate(self.model_, g, ks) for part, g in graphs.items()}

    def save(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        r"""Saves all that serving needs, as safetensors and JSON, whole or not at
        all. A folder that holds another run is replaced only with ``overwrite``. Of
        several processes, the first saves and the others do nothing."""
        if current_team().rank:
            return
        fitted, target = self._fitted, RunFolder(Path(folder).expanduser())
        is_own = MODEL.stamp(target.path) in self._saved - {None}
        if target.is_taken() and not (is_own or overwrite):
            raise InputError(
                f'{folder} holds another model. Choose another folder, or pass '
                'overwrite=True.'
            )
        save_fitted(fitted, target.path)
        if not is_own:
            with acting_as(SOLO):
                target.remove_checkpoints()
        self._saved = self._saved | {MODEL.stamp(target.path)}

    @classmethod
    def load(cls, folder: str | os.PathLike, device: str = 'auto') -> Self:
        r"""Loads a saved model onto any device. The training data is not needed."""
        path = Path(folder).expanduser()
        fitted = load_fitted(path, choose_device(device))
        self = cls(**fitted.settings.to_dict()).set_params(device=device)
        self._state, self._saved = fitted, {MODEL.stamp(path)}
        self.recommend(self.users_[:1], k=1)  # So that no real query waits for set-up.
        return self

    @property
    def model_(self) -> RankingModel:
        r"""The trained torch module."""
        return self._fitted.model

    @property
    def users_(self) -> pd.Index:
        r"""The users' ids, in the order of the model's rows."""
        return self._fitted.users.ids

    @property
    def items_(self) -> pd.Index:
        r"""The items' ids, in the order of the model's rows."""
        return self._fitted.items.ids

    @property
    def split_(self) -> tuple[HeteroData, HeteroData | None, HeteroData | None]:
        r"""The training, validation and test graphs, for analysis."""
        return assessment.own_split(self._fitted)

    @property
    def history_(self) -> pd.DataFrame:
        r"""A row for each epoch, with its losses and validation scores."""
        return pd.DataFrame(self._fitted.history)

    @property
    def report_(self) -> dict[str, Any]:
        r"""The ``data``, the ``valid`` and ``test`` scores, the resolved
        ``settings``, the ``steps``, the ``seconds`` and the ``versions``."""
        return {**self._fitted.report, 'settings': self._fitted.settings.to_dict()}

    def _read(self, source: Any, options: dict[str, Any]) -> Interactions:
        earlier = self._fitted.report['data'].get('read_options', {})
        return load_like(source, earlier, **options)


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
