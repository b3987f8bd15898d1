"""Brings a model up to date with a longer log."""

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.planning.presets import build_model
from pyg_recdcl.pipeline.update.events import LongerLog
from pyg_recdcl.settings import Settings


def extended(
    model: RankingModel,
    settings: Settings,
    data: InteractionData,
    changes: Changes | None = None,
) -> RankingModel:
    """A new model for more data, which starts from what ``model`` has learned. Without
    ``changes``, all rows are solved again."""
    larger = build_model(settings, *data.shape).to(model.device)
    graph = larger.graph(data.graph())
    if changes is None:
        larger.warm_start(model, graph)
    else:
        larger.update_rows(model, graph, changes)
    return larger.eval()


def solved_again(
    fitted: Fitted, log: LongerLog, items: ItemTable | None, full: bool
) -> tuple[RankingModel, bool]:
    """The model for the longer log, and whether all its rows were solved again."""
    changes = None
    if not full:
        described = log.data.items.find([] if items is None else items.ids)
        changes = changes_of(
            fitted.data, log.data, log.new.pairs, fitted.model.device, described
        )
    return extended(fitted.model, fitted.settings, log.data, changes), full


def changes_of(
    before: InteractionData,
    data: InteractionData,
    new_pairs: Tensor,
    device: torch.device,
    described: np.ndarray | None = None,
) -> Changes:
    """The rows that new events and newly ``described`` items touch, and all new rows."""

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
