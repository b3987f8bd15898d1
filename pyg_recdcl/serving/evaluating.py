"""The methods of ``Recommender`` that say how good its model is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd
from torch_geometric.data import HeteroData

from pyg_recdcl.data.forms import is_graph
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.threads import on_own_threads
from pyg_recdcl.pipeline.fit.assessment import score_own_split, score_pairs
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.later_sources import read_later
from pyg_recdcl.pipeline.reports import Report
from pyg_recdcl.serving.lent_model import LentModel
from pyg_recdcl.settings import KS


class Evaluating(ABC):
    """How a fitted :class:`Recommender` is scored, and what its fit has left."""

    _lent: LentModel | None = None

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

    @property
    def model_(self) -> RankingModel:
        r"""The torch module that was evaluated, which fits :attr:`split_`. After a
        split by time, it is as of the last cut, and lacks rows for later ids. If
        you change its weights, they are served and saved from then on."""
        model = self._fitted.evaluated or self._fitted.model
        if self._lent is None or self._lent.model is not model:
            self._lent = LentModel(model)
        return model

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

    @property
    @abstractmethod
    def _fitted(self) -> Fitted: ...

    @abstractmethod
    def _say(self, lines: list[str]) -> None: ...
