from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, EdgeType, bipartite_graph, find_edge_type
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoder_inputs import EncoderInputs
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses import RecDCLLoss
from pyg_recdcl.nn.models.arguments import Edges, with_node_types
from pyg_recdcl.nn.models.embedding import EmbeddingModel
from pyg_recdcl.nn.models.spec import PAPER_L2, ModelSpec
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.nn.scorers import VectorScorer


class RecDCL(EmbeddingModel):
    r"""The model of `"RecDCL: Dual Contrastive Learning for Recommendation"
    <https://arxiv.org/abs/2401.15635>`_: a :class:`LightGCNEncoder` trained by
    :class:`RecDCLLoss`. The defaults are the paper's for Beauty.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 2048)
        num_layers: The number of graph convolutions. (default: 2)
        encoder: A module to use in place of LightGCN. It is called with a
            ``HeteroData``'s ``x_dict`` and ``edge_index_dict``, and returns a
            dictionary with ``embedding_dim`` columns for the users and the items.
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
        **loss_settings: The keyword arguments of :class:`RecDCLLoss`.

    Examples:
        >>> edge_index = torch.tensor([[0, 0, 1, 2], [0, 1, 1, 2]])
        >>> model = RecDCL(num_users=3, num_items=3, embedding_dim=8)
        >>> model.loss(edge_index, edge_label_index=edge_index).backward()
        >>> model.recommend(edge_index, src_index=torch.tensor([0]), k=2)
        tensor([[ 2, -1]])
    """

    loss_class = RecDCLLoss
    reads_only_pairs = True
    has_static_step = True

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int = 2048,
        num_layers: int = 2,
        *,
        encoder: torch.nn.Module | None = None,
        propagation: str = 'auto',
        **loss_settings: Any,
    ) -> None:
        super().__init__(
            num_users, num_items, embedding_dim, num_layers, encoder=encoder
        )
        if encoder is not None and not isinstance(encoder, torch.nn.Module):
            raise InputError(
                f'encoder must be a torch.nn.Module, not a {type(encoder).__name__}.'
            )
        if encoder is not None and (num_layers, propagation) != (2, 'auto'):
            raise InputError(
                'num_layers and propagation belong to the built-in encoder. Leave '
                'them out when you give your own.'
            )
        if not self._has_own_encoder:
            self.propagation = propagation
        self.head = RecDCLLoss(embedding_dim, num_users, num_items, **loss_settings)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        return self.head.terms(*self._embed_pairs(graph, pairs), *pairs)

    @torch.compiler.disable
    def graph(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        data = with_node_types(edge_index, self.num_users)
        graph = super().graph(data, edge_weight, edge_type)
        if not self._has_own_encoder or isinstance(data, InteractionGraph):
            return graph
        if not isinstance(data, HeteroData) or edge_weight is not None:
            raise InputError(
                'Your own encoder reads x_dict and edge_index_dict. Pass the '
                'HeteroData or a batch of it, with no edge_weight argument.'
            )
        edge_type = find_edge_type(data, edge_type)
        inputs = self._graph.encoder_inputs(data, edge_type, self.device)
        return graph.with_encoder_inputs(inputs)

    @property
    def _has_own_encoder(self) -> bool:
        return not isinstance(self.encoder, LightGCNEncoder)

    def _embed_pairs(
        self, graph: InteractionGraph | SampledGraph, pairs: Tensor
    ) -> tuple[Tensor, Tensor]:
        if not self._has_own_encoder:
            return super()._embed_pairs(graph, pairs)
        return _inputs_of(graph).embed(
            self.encoder, self.embedding_dim, pairs[0], pairs[1]
        )

    def _encoder_scorer(self, graph: InteractionGraph) -> VectorScorer:
        if not self._has_own_encoder:
            return super()._encoder_scorer(graph)
        emb = _inputs_of(graph).embed_all(self.encoder, self.embedding_dim)
        return VectorScorer(graph, *emb)


@torch.compiler.disable
def _inputs_of(graph: InteractionGraph | SampledGraph) -> EncoderInputs:
    if isinstance(graph, SampledGraph):
        return EncoderInputs(graph.batch, graph.edge_type, graph.device)
    if graph.encoder_inputs is not None:
        return graph.encoder_inputs
    # A graph that was made of a table has the interactions and nothing else.
    data = bipartite_graph(graph.edge_index, graph.num_users, graph.num_items)
    return EncoderInputs(data, RATES, graph.device)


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
    )
]
