"""Brings a model up to date with a longer log."""

import copy

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.models.hooks import Changes, update_rows
from pyg_recdcl.nn.encoders.lightgcn import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.random import seeded
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.planning.presets import build_model
from pyg_recdcl.pipeline.update.drift import has_drifted, updates_since
from pyg_recdcl.pipeline.update.events import LongerLog
from pyg_recdcl.settings import Settings


def extended(
    model: RankingModel,
    settings: Settings,
    data: InteractionData,
    changes: Changes | None = None,
) -> tuple[RankingModel, InteractionGraph]:
    """A new model for more data, which starts from what ``model`` has learned, and
    its graph. Without ``changes``, all rows are solved again."""
    larger = build_model(settings, *data.shape).to(model.device)
    graph = larger.graph(data.graph())
    if changes is None:
        larger.warm_start(model, graph)
    else:
        update_rows(larger, model, graph, changes)
    return larger.eval(), graph


def solved_again(
    fitted: Fitted, log: LongerLog, items: ItemTable | None, full: bool
) -> tuple[RankingModel, bool]:
    """The model for the longer log, and whether all its rows were solved again."""
    before, data = fitted.data, log.data
    described = np.arange(0) if items is None else described_anew(before, data)
    if not (
        full or log.touched.numel() or len(described) or data.shape != before.shape
    ):
        return copy.deepcopy(fitted.model), False
    full = full or has_drifted(fitted, log, described)
    changes = changes_of(before, data, log.touched, fitted.model.device, described)
    model, _ = extended(fitted.model, fitted.settings, data, None if full else changes)
    _restart_untrained_rows(model, fitted, data)
    return model, full


def described_anew(before: InteractionData, data: InteractionData) -> np.ndarray:
    """The known items whose features have changed. A shop may well send its whole
    catalogue every night."""
    ids = before.items.ids
    if before.features is data.features:
        return np.arange(0)
    if before.features is None or data.features is None:
        return np.arange(0)  # Columns that came after the training are no features.
    (old, old_dense), (new, dense) = before.features.rows(ids), data.features.rows(ids)
    differs = (old != new).sum(1) > 0
    if old_dense is not None and dense is not None:
        differs |= (old_dense != dense).any(1)
    return np.flatnonzero(differs)


def _restart_untrained_rows(
    model: RankingModel, fitted: Fitted, data: InteractionData
) -> None:
    """A row that no gradient has reached is made from its neighbours. It is made
    again at each update, or it would keep to its node's first day for good."""
    trained = _trained_rows(fitted)
    encoders = [
        module
        for module in model.modules()
        if isinstance(module, LightGCNEncoder) and module.weight.requires_grad
    ]
    if encoders and trained != fitted.data.shape:
        graph = model.graph(data.graph())
        for encoder in encoders:
            with seeded(model.device, fitted.settings.seed):
                encoder._restart_rows(trained, graph)


def _trained_rows(fitted: Fitted) -> tuple[int, int]:
    """How many users and items were there at the last epoch."""
    since = updates_since(fitted, lambda update: update['epochs'] > 0)
    users, items = fitted.data.shape
    # Users may have been forgotten since, and any of them may have been untrained.
    joined = sum(update['users'] for update in fitted.report.get('updates', []))
    forgotten = max(0, fitted.report['data']['users'] + joined - users)
    return (
        users - max(0, sum(update['users'] for update in since) - forgotten),
        items - sum(update['items'] for update in since),
    )


def changes_of(
    before: InteractionData,
    data: InteractionData,
    new_pairs: Tensor,
    device: torch.device,
    described: np.ndarray | None = None,
) -> Changes:
    """All new rows, and those that events of any kind and ``described`` items touch."""

    def rows(touched: np.ndarray, first_new: int, size: int) -> Tensor:
        index = np.union1d(touched[touched >= 0], np.arange(first_new, size))
        return torch.from_numpy(index).long().to(device)

    users, items = new_pairs.numpy()
    of_users, of_items = zip(before.shape, data.shape)
    return Changes(
        users=rows(users, *of_users),
        items=rows(items, *of_items),
        described=rows(items[:0] if described is None else described, *of_items),
    )
