"""The one step that gives up precision for space. It is for the large tables of our
default and our hybrid, when a folder holds two models."""

import copy

import torch
from torch import Tensor

from pyg_recdcl.data.packing import round_rows_
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import serving_state

_LEAST_SIZE = 1 << 20  # A table with fewer numbers takes little space as it is.


def round_tables(model: RankingModel) -> None:
    """Rounds them in place, to 16 bits a number."""
    for table in _large_tables(model):
        round_rows_(table)


def rounded(model: RankingModel) -> RankingModel:
    """The model as :func:`round_tables` will leave it. It is a copy if that differs."""
    if not _large_tables(model):
        return model
    model.keep_graph(None)
    twin = copy.deepcopy(model)
    round_tables(twin)
    return twin


def _large_tables(model: RankingModel) -> list[Tensor]:
    if not isinstance(model, TwoStageModel):
        return []
    return [
        table
        for table in serving_state(model).values()
        if table.dim() == 2 and table.dtype == torch.float32
        if table.numel() >= _LEAST_SIZE and table.isfinite().all()
    ]
