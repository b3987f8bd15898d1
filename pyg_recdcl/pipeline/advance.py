"""Brings a model forward to a later moment. A fit, an update, the horizon and a replay
all do so with :func:`advance`."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.hooks import Changes, update_rows
from pyg_recdcl.nn.encoders.lightgcn import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.devices import seeded
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.settings import Settings


def advance(
    model: RankingModel,
    settings: Settings,
    graph: HeteroData,
    changes: Changes | None = None,
    train: Callable[[RankingModel, InteractionGraph], object] | None = None,
    trained_rows: tuple[int, int] | None = None,
) -> RankingModel:
    """Returns a new model for a later graph, which starts from what ``model`` learned.

    Args:
        model: It is left as it is.
        settings: Those that ``model`` was built from.
        graph: The later graph. Its new users and items come last.
        changes: The rows to solve again. (default: all rows)
        train: Takes further gradient steps, as ``Trainer.fit`` does. (default: none)
        trained_rows: How many users and items a gradient has reached, if ``model`` has
            more. The others are made from their neighbours again, or they would keep
            to their first day for good.
    """
    later = build_model(settings, *graph_size(graph, RATES)).to(model.device)
    prepared = later.graph(graph)
    if changes is None:
        later.warm_start(model, prepared)
    else:
        update_rows(later, model, prepared, changes)
    later.eval()
    if trained_rows is not None:
        for encoder in later.modules():
            if isinstance(encoder, LightGCNEncoder) and encoder.weight.requires_grad:
                with seeded(later.device, settings.seed):
                    encoder._restart_rows(trained_rows, prepared)
    if train is not None:
        train(later, prepared)
    return later


def changes_between(
    before: InteractionData,
    after: InteractionData,
    touched: Tensor,
    described: np.ndarray,
    device: torch.device,
) -> Changes:
    """All new rows, those of the ``touched`` pairs, and the ``described`` items."""

    def rows(index: np.ndarray, first_new: int, size: int) -> Tensor:
        index = np.union1d(index[index >= 0], np.arange(first_new, size))
        return torch.from_numpy(index).long().to(device)

    users, items = touched.numpy()
    of_users, of_items = zip(before.shape, after.shape)
    return Changes(
        users=rows(users, *of_users),
        items=rows(items, *of_items),
        described=rows(described, *of_items),
    )


def described_anew(before: InteractionData, after: InteractionData) -> np.ndarray:
    """The known items whose features have changed. A shop may well send its whole
    catalogue every night."""
    earlier, later, ids = before.features, after.features, before.items.ids
    # Columns that came after a training without an item table are no features.
    if earlier is later or earlier is None or later is None:
        return np.arange(0)
    (old, old_dense), (new, dense) = earlier.rows(ids), later.rows(ids)
    differs = (old != new).sum(1) > 0
    if old_dense is not None and dense is not None:
        differs |= (old_dense != dense).any(1)
    return np.flatnonzero(differs)
