"""Notices when a caller changes the weights of ``Recommender.model_``."""

from dataclasses import replace

import numpy as np
import torch

from pyg_recdcl.models.hooks import serving_state
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.advance import advance, changes_between
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.training.fingerprint import digest

_SAMPLED_WEIGHTS = 4096


class LentModel:
    """A module that a caller holds, with what its weights were."""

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
