from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, cast

from torch import Tensor
from torch_geometric.nn.inits import reset

from pyg_recdcl.data.edges import RATES, EdgeType
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.mapped_graph import MappedGraph
from pyg_recdcl.nn.models.arguments import Edges
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.calibrated import CalibratedModel
from pyg_recdcl.nn.models.spec import FastPreset
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.nn.scorers import LightGCNScorer, Scorer, VectorScorer, by_popularity


class VectorModel(RankingModel):
    r"""A model that scores by the inner product of a user's and an item's vector,
    which it makes from the table of a :class:`LightGCNEncoder`. It takes that
    encoder's arguments, or another ``encoder`` that a subclass knows how to call."""

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        num_layers: int,
        layer_weights: Sequence[float] | None = None,
        *,
        encoder: Any = None,
    ) -> None:
        super().__init__(num_users, num_items)
        self.embedding_dim = embedding_dim
        self.num_layers = num_layers
        if encoder is None:
            encoder = LightGCNEncoder(
                num_users, num_items, embedding_dim, num_layers, layer_weights
            )
        self.encoder: LightGCNEncoder = encoder

    @abstractmethod
    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        r"""Returns the vectors of all users and of all items."""

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        for module in self.children():
            reset(module)

    def get_embedding(
        self,
        edge_index: Edges | StoredGraph,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the embeddings of all users and of all items. Their inner
        products are the scores. Those of a :class:`~pyg_recdcl.data.StoredGraph` carry
        no gradient."""
        if isinstance(edge_index, StoredGraph):
            return self.vectors(self.mapped_graph(edge_index, edge_weight, edge_type))
        return self.vectors(self.graph(edge_index, edge_weight, edge_type))

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        user_emb, item_emb = self.vectors(graph)
        return (user_emb[pairs[0]] * item_emb[pairs[1]]).sum(1)

    def scorer(self, graph: InteractionGraph) -> Scorer:
        return VectorScorer(graph, *self.vectors(graph))

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        # Two layers of all nodes, some tens of activations for each pair, and the
        # comparisons between pairs.
        rows = 2 * (self.num_users + self.num_items) + 50 * batch_size
        return 4 * (rows * self.embedding_dim + 4 * batch_size**2)

    def __repr__(self) -> str:
        return (
            f'{type(self).__name__}({self.num_users}, {self.num_items}, '
            f'embedding_dim={self.embedding_dim}, num_layers={self.num_layers})'
        )


class EmbeddingModel(VectorModel, CalibratedModel):
    r"""A :class:`VectorModel` whose vectors are the encoder's output as it is. Its
    scores can be explained. A subclass adds only the loss."""

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        super().reset_parameters()
        self.blend_weights = self._first_blend_weights

    def scale_by_popularity(self) -> None:
        r"""Our addition: from now on an item's vector has the norm ``degree **
        power``, and the trainer chooses that exponent on validation data. The
        ``state_dict`` holds it, and restores it in a new model."""
        self.blend_grid = {'power': [step / 10 for step in range(11)]}
        self.register_blend_weights(power=0.2)

    def _load_from_state_dict(self, state: Any, prefix: str, *args: Any) -> None:
        if f'{prefix}calibration' in state and not hasattr(self, 'calibration'):
            self.scale_by_popularity()
        super()._load_from_state_dict(state, prefix, *args)

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        scorer = self.scorer(graph)
        return scorer.user_emb, scorer.item_emb

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        if self.blend_grid:
            return super().score_pairs(graph, pairs)
        user_emb, item_emb = self._embed_pairs(graph, pairs)
        return (user_emb * item_emb).sum(1)

    def scorer(self, graph: InteractionGraph) -> VectorScorer:
        return self._scaled(self._encoder_scorer(graph))

    def _scaled(self, scorer: VectorScorer) -> VectorScorer:
        if self.blend_grid:
            power = self.blend_weights['power']
            scorer.item_emb = by_popularity(scorer.item_emb, scorer.graph, power)
        return scorer

    def _embed_pairs(
        self, graph: InteractionGraph | SampledGraph, pairs: Tensor
    ) -> tuple[Tensor, Tensor]:
        return self.encoder.embed(graph, pairs[0], pairs[1])

    def _encoder_scorer(self, graph: InteractionGraph) -> VectorScorer:
        if isinstance(graph, MappedGraph):
            return VectorScorer(graph, *graph.embed(self.encoder))
        return LightGCNScorer(graph, self.encoder)

    def mapped_graph(
        self,
        stored: StoredGraph,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        has_usual_scorer = type(self).scorer is EmbeddingModel.scorer
        if not has_usual_scorer or type(self.encoder) is not LightGCNEncoder:
            return super().mapped_graph(stored, edge_weight, edge_type)
        if edge_weight is not None or edge_type not in (None, RATES):
            raise InputError(
                'A StoredGraph has one relation and no weights. Leave out edge_type '
                'and edge_weight.'
            )
        if (stored.num_users, stored.num_items) != (self.num_users, self.num_items):
            raise InputError(
                f'The model has {self.num_users:,} users and {self.num_items:,} items, '
                f'so it does not fit {stored}.'
            )
        # Ranking for known users reads only user_items and item_degree of the graph.
        return cast(InteractionGraph, MappedGraph(stored, self.device))


BY_POPULARITY = FastPreset(finish=EmbeddingModel.scale_by_popularity)
