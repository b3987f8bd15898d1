"""The one step that gives up precision for space. It comes before a model is tested,
so that the model which was tested is the one that is saved."""

import torch

from pyg_recdcl.data.packing import round_rows_
from pyg_recdcl.models.two_stage import TwoStageModel
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import serving_state

_LEAST_SIZE = 1 << 20  # A table with fewer numbers takes little space as it is.


def round_tables(model: RankingModel) -> None:
    """Rounds the large tables of our default and our hybrid to 16 bits a number. It is
    for the models of a split by time, of which a folder holds two."""
    if isinstance(model, TwoStageModel):
        for table in serving_state(model).values():
            is_table = table.dim() == 2 and table.dtype == torch.float32
            if is_table and table.numel() >= _LEAST_SIZE and table.isfinite().all():
                round_rows_(table)
