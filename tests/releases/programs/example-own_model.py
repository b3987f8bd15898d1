"""A model of your own, which then trains, saves and compares like any other."""

import torch.nn.functional as F

from pyg_recdcl import experiments, register_model
from pyg_recdcl.nn.models import EmbeddingModel


class InBatchSoftmax(EmbeddingModel):
    """Each user must pick their item from those of the batch."""

    def __init__(self, num_users, num_items, embedding_dim=32):
        super().__init__(num_users, num_items, embedding_dim, num_layers=2)

    def loss_terms(self, graph, pairs):
        user_emb, item_emb = self.encoder.embed(graph, *pairs)
        log_odds = F.log_softmax(user_emb @ item_emb.T, dim=1)
        return {'loss': -log_odds.diagonal().mean()}


register_model('in-batch-softmax', InBatchSoftmax, lr=0.02, epochs=3)
print(
    experiments.format_table(experiments.compare('demo', ['pop', 'in-batch-softmax']))
)
