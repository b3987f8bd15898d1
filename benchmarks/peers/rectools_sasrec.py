"""The SASRec of RecTools. Its environment: pip install torch "rectools[torch]" """

import logging
import warnings

import numpy as np
import pandas as pd
import rectools
import torch
import torch.nn.functional as F
from rectools import Columns
from rectools.dataset import Dataset
from rectools.models import SASRecModel
from rectools.models.nn.transformers.lightning import TransformerLightningModule

from benchmarks.peers.worker import LIST_LENGTH, Log, work

_EPOCHS_A_ROUND = 2
# As in our own loss, bfloat16 is used only where the processor is faster with it.
_HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


class UnpaddedSoftmax(TransformerLightningModule):
    """RecTools' softmax loss, without the logits of padded places. The stock step
    computes those and drops them, which on a CPU would take most of the budget."""

    def training_step(self, batch: dict, batch_idx: int) -> torch.Tensor:
        items = self.torch_model.item_model.get_all_embeddings()
        is_target = batch['y'] != 0
        sessions = self.torch_model.encode_sessions(batch, items)[is_target]
        with torch.autocast('cpu', torch.bfloat16, enabled=_HAS_BFLOAT16):
            logits = sessions @ items.T
        targets = batch['y'][is_target]
        losses = F.cross_entropy(logits.float(), targets, reduction='none')
        return (losses * batch['yw'][is_target]).mean()


class SASRec:
    version = f'RecTools {rectools.__version__}'

    def __init__(self, log: Log, half_life: float | None, **settings: float) -> None:
        events = {
            Columns.User: log.user,
            Columns.Item: log.item,
            Columns.Weight: log.weights(half_life),
            Columns.Datetime: pd.to_datetime(log.time, unit='s'),
        }
        self.dataset = Dataset.construct(pd.DataFrame(events))
        self.users = log.tested_users
        torch.manual_seed(0)
        self.model = SASRecModel(
            n_heads=1, lightning_module_type=UnpaddedSoftmax, **settings
        )

    def train(self, rounds: int) -> None:
        epochs = rounds * _EPOCHS_A_ROUND
        self.model.fit_partial(self.dataset, min_epochs=epochs, max_epochs=epochs)

    def recommend(self) -> np.ndarray:
        rows = self.model.recommend(
            self.users,
            self.dataset,
            LIST_LENGTH,
            filter_viewed=True,
            on_unsupported_targets='ignore',
        )
        lists = rows.pivot(index=Columns.User, columns='rank', values=Columns.Item)
        return lists.reindex(self.users).astype(float).fillna(-1).to_numpy(np.int64)


if __name__ == '__main__':
    logging.disable(logging.INFO)
    warnings.simplefilter('ignore')  # Lightning advises more workers at every round.
    work(SASRec)
