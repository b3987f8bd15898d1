from itertools import combinations
from typing import Any

from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses import RecDCLLoss
from pyg_recdcl.nn.models.embedding import EmbeddingModel
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec


class RecDCL(EmbeddingModel):
    r"""The model of `"RecDCL: Dual Contrastive Learning for Recommendation"
    <https://arxiv.org/abs/2401.15635>`_: a :class:`LightGCNEncoder` trained by
    :class:`RecDCLLoss`. The defaults are the paper's for Beauty.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 2048)
        num_layers: The number of graph convolutions. (default: 2)
        **loss_settings: The keyword arguments of :class:`RecDCLLoss`.

    Examples:
        >>> import torch
        >>> edge_index = torch.tensor([[0, 0, 1, 2], [0, 1, 1, 2]])
        >>> model = RecDCL(num_users=3, num_items=3, embedding_dim=8)
        >>> model.loss(edge_index, edge_label_index=edge_index).backward()
        >>> model.recommend(edge_index, src_index=torch.tensor([0]), k=2)
        tensor([[ 2, -1]])
    """

    loss_class = RecDCLLoss
    reads_only_pairs = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 2048,
        num_layers: int = 2,
        **loss_settings: Any,
    ) -> None:
        super().__init__(num_users, num_items, embedding_dim, num_layers)
        self.head = RecDCLLoss(embedding_dim, num_users, num_items, **loss_settings)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        return self.head.terms(*self.encoder.embed(graph, *pairs), *pairs)


_TERM_WEIGHTS = {'UIBT': 'uibt_weight', 'UUII': 'alpha', 'BCL': 'beta'}
# The paper's seven combinations of the terms. The last is the whole.
ABLATION = {
    '+'.join(terms): {
        'model': 'recdcl',
        **{weight: 0 for term, weight in _TERM_WEIGHTS.items() if term not in terms},
    }
    for count in (1, 2, 3)
    for terms in combinations(_TERM_WEIGHTS, count)
}
GRIDS: dict[str, list] = {
    'gamma': [0.005, 0.01, 0.05, 0.1],
    'alpha': [0.2, 0.5, 1, 2, 5, 10],
    'beta': [1, 5, 10, 20],
    'tau': [0.1, 0.3, 0.5, 0.7, 0.9],
}
SPECS = [
    ModelSpec(
        'recdcl',
        RecDCL,
        presets=('paper',),
        # The class's defaults are Beauty's, the only set with a published L2 weight.
        by_dataset={
            'food': {'gamma': 0.05, 'alpha': 1, 'tau': 0.3, 'beta': 10, **PAPER_L2},
            'game': {'gamma': 0.01, 'alpha': 0.2, 'tau': 0.3, 'beta': 10, **PAPER_L2},
            'yelp': {'gamma': 0.1, 'alpha': 2, 'tau': 0.5, 'beta': 1, **PAPER_L2},
        },
        grids=GRIDS,
        reported={
            'recdcl': {'beauty': (15.78, 7.89), 'yelp': (11.59, 7.28)},
            'UIBT': {'beauty': (14.78, 7.47), 'yelp': (9.92, 6.18)},
            'UUII': {'beauty': (1.01, 0.50), 'yelp': (0.06, 0.03)},
            'BCL': {'beauty': (14.90, 7.51), 'yelp': (10.08, 6.36)},
            'UIBT+UUII': {'beauty': (14.88, 7.43), 'yelp': (11.00, 6.85)},
            'UIBT+BCL': {'beauty': (15.64, 7.63), 'yelp': (10.73, 6.78)},
            'UUII+BCL': {'beauty': (15.16, 7.59), 'yelp': (7.65, 4.66)},
            'UIBT+UUII+BCL': {'beauty': (15.78, 7.89), 'yelp': (11.59, 7.28)},
        },
    )
]
