import math
from collections.abc import Callable
from typing import Any, Self

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.edges import RATES, EdgeType, find_edge_type
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.encoder_inputs import EncoderInputs
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses import RecDCLLoss, SoftmaxLoss
from pyg_recdcl.nn.losses.recdcl import LOSS_PRESETS
from pyg_recdcl.nn.models.arguments import Edges, with_node_types
from pyg_recdcl.nn.models.embedding import EmbeddingModel
from pyg_recdcl.nn.models.spec import PAPER_L2, FastPreset, ModelSpec
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.nn.scorers import CosineScorer, VectorScorer

_SIZES: dict[str, dict[str, int]] = {
    'paper': {'embedding_dim': 2048, 'num_layers': 2},
    'tuned': {'embedding_dim': 256, 'num_layers': 3},
}
# The feature-wise terms speed a deep encoder up, and add nothing on this one.
_ON_LIGHTGCN = {'uibt_weight': 0.0, 'alpha': 0.0}
_POPULARITY_WEIGHTS = [step / 100 for step in range(21)]


class RecDCL(EmbeddingModel):
    r"""The model of `"RecDCL: Dual Contrastive Learning for Recommendation"
    <https://arxiv.org/abs/2401.15635>`_: a :class:`LightGCNEncoder` trained by
    :class:`RecDCLLoss`. Without a preset or an encoder it is the paper's method, with
    its settings for Beauty, which needs wide vectors and hundreds of epochs.

    ``preset='tuned'`` is our variant, which needs neither. It has the tuned loss. On
    the built-in encoder, the first two layers weigh less, and ``uibt_weight`` and
    ``alpha`` are 0. A score is the cosine plus a multiple of the item's log count, so
    :meth:`get_embedding` gives ``embedding_dim + 1`` columns.
    :class:`~pyg_recdcl.Trainer` chooses that multiple on validation data, unless
    ``popularity_weight`` is given.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        embedding_dim: The size of an embedding. (default: 2048; tuned: 256)
        num_layers: The number of graph convolutions. (default: 2; tuned: 3)
        preset: ``'paper'`` or ``'tuned'``. (default: ``'tuned'`` with an ``encoder``,
            and else ``'paper'``)
        encoder: A module to use in place of LightGCN. It is called with a
            ``HeteroData``'s ``x_dict`` and ``edge_index_dict``, and returns a
            dictionary with ``embedding_dim`` columns for the users and the items.
            A further argument such as ``edge_attr_dict`` gets that attribute of edges.
        propagation: As in :class:`LightGCNEncoder`. (default: ``'auto'``)
        **loss_settings: The keyword arguments of :class:`RecDCLLoss`.

    Examples:
        >>> edge_index = torch.tensor([[0, 0, 1, 2], [0, 1, 1, 2]])
        >>> model = RecDCL(num_users=3, num_items=3, embedding_dim=8, preset='tuned')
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
        embedding_dim: int | None = None,
        num_layers: int | None = None,
        *,
        preset: str | None = None,
        encoder: torch.nn.Module | None = None,
        propagation: str = 'auto',
        **loss_settings: Any,
    ) -> None:
        if encoder is not None and not isinstance(encoder, torch.nn.Module):
            raise InputError(
                f'encoder must be a torch.nn.Module, not a {type(encoder).__name__}.'
            )
        if encoder is not None and (num_layers, propagation) != (None, 'auto'):
            raise InputError(
                'num_layers and propagation belong to the built-in encoder. Leave '
                'them out when you give your own.'
            )
        preset = preset or ('paper' if encoder is None else 'tuned')
        refuse_unknown([preset], _SIZES, 'preset')
        sizes = _SIZES[preset]
        width = sizes['embedding_dim'] if embedding_dim is None else embedding_dim
        depth = sizes['num_layers'] if num_layers is None else num_layers
        weights = _rising_weights(depth) if preset == 'tuned' else None
        super().__init__(num_users, num_items, width, depth, weights, encoder=encoder)
        self.preset = preset
        if not self._has_own_encoder:
            self.propagation = propagation
        if preset == 'tuned' and encoder is None:
            given = {k: v for k, v in loss_settings.items() if v is not None}
            loss_settings = _ON_LIGHTGCN | given
        self.head = RecDCLLoss(
            width, num_users, num_items, preset=preset, **loss_settings
        )
        if preset == 'tuned':
            self.training_only = ()  # The head has nothing but the scores' counts.
            if loss_settings.get('popularity_weight') is None:
                self.blend_grid = {'popularity_weight': _POPULARITY_WEIGHTS}
            self.register_blend_weights(popularity_weight=self.head._popularity_weight)
            self._draw_table()

    def reset_parameters(self) -> None:
        r"""Resets all learnable parameters and all training state."""
        super().reset_parameters()
        self._draw_table()

    def _draw_table(self) -> None:
        """Cosines ignore the table's scale, so only its ratio to the learning rate
        matters. With one scale for all graphs, the usual rates suit all of them."""
        if self.preset == 'tuned' and not self._has_own_encoder:
            torch.nn.init.normal_(self.encoder.weight, std=0.01)

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        return self.head.terms(*self._embed_pairs(graph, pairs), *pairs)

    def training_defaults(self, num_pairs: int) -> dict[str, Any]:
        if self.preset == 'paper':
            return {}
        return _tuned_training(num_pairs, self._has_own_encoder)

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        super().warm_start(previous, graph)
        if self.preset == 'tuned':
            self._softmax().item_count.copy_(graph.item_counts)

    def scale_by_popularity(self) -> None:
        r"""As in :class:`EmbeddingModel`. Tuned scores have popularity already."""
        if self.preset == 'paper':
            super().scale_by_popularity()

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        if self.preset == 'paper':
            return super().score_pairs(graph, pairs)
        user_emb, item_emb = map(F.normalize, self._embed_pairs(graph, pairs))
        return (user_emb * item_emb).sum(1) + self._offsets()[pairs[1]].to(item_emb)

    def rescorer(
        self, graph: InteractionGraph, users: Tensor, items: Tensor
    ) -> Callable[[], Tensor]:
        if self.preset == 'paper':
            return super().rescorer(graph, users, items)
        cosines = self.scorer(graph).score_lists(users, items) - self._offsets()[items]
        return lambda: cosines + self._offsets()[items]

    def _scaled(self, scorer: VectorScorer) -> VectorScorer:
        if self.preset == 'paper':
            return super()._scaled(scorer)
        return CosineScorer(scorer, self._offsets())

    def _offsets(self) -> Tensor:
        return self.calibration * self._softmax().log_popularity()

    def _softmax(self) -> SoftmaxLoss:
        assert self.head.softmax is not None
        return self.head.softmax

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
        if 'other_relations' in data:  # The recommender keeps a user's graph apart.
            data, edge_type = data.other_relations.around(data)
        inputs = self._graph.encoder_inputs(data, edge_type, self.device, self.encoder)
        return graph.with_encoder_inputs(inputs)

    @property
    def _has_own_encoder(self) -> bool:
        return not isinstance(self.encoder, LightGCNEncoder)

    def _embed_pairs(
        self, graph: InteractionGraph | SampledGraph, pairs: Tensor
    ) -> tuple[Tensor, Tensor]:
        if not self._has_own_encoder:
            return super()._embed_pairs(graph, pairs)
        return _inputs_of(graph, self.encoder).embed(
            self.encoder, self.embedding_dim, pairs[0], pairs[1]
        )

    def _encoder_scorer(self, graph: InteractionGraph) -> VectorScorer:
        if not self._has_own_encoder:
            return super()._encoder_scorer(graph)
        emb = _inputs_of(graph, self.encoder).embed_all(
            self.encoder, self.embedding_dim
        )
        return VectorScorer(graph, *emb)


@torch.compiler.disable
def _inputs_of(
    graph: InteractionGraph | SampledGraph, encoder: torch.nn.Module
) -> EncoderInputs:
    if isinstance(graph, SampledGraph):
        return EncoderInputs(graph.batch, graph.edge_type, graph.device, encoder)
    if graph.encoder_inputs is not None:
        return graph.encoder_inputs
    data, rest = graph.to_data(), graph.other_relations
    data, edge_type = (data, RATES) if rest is None else rest.around(data)
    return EncoderInputs(data, edge_type, graph.device, encoder)


def _rising_weights(num_layers: int) -> list[float]:
    """A node's own row and its neighbours' could just store the training pairs. The
    later layers, which many nodes share, cannot."""
    weights = [min(1.0, 2.0 ** (layer - 2)) for layer in range(num_layers + 1)]
    return [weight / sum(weights) for weight in weights]


def _tuned_training(num_pairs: int, has_own_encoder: bool = False) -> dict[str, Any]:
    """A step costs much the same at any batch size, since it propagates over most of
    the graph. So an epoch has some tens of steps, whatever the number of pairs."""
    batch_size = 2 ** round(math.log2(max(num_pairs, 1) / 48))
    settings = {
        'batch_size': min(max(batch_size, 256), 16_384),
        'epochs': 8,
        'lr': 0.01,
        'schedule': 'linear',
        # A row's gradient is rare and large, and momentum would carry it too far.
        'adam_beta1': 0.0,
        'adam_beta2': 0.9,
        'weight_decay': 0.0,
        'metric': 'both@20',
        'valid_users': 10_000,
    }
    if has_own_encoder:
        settings |= {'epochs': 20, 'adam_beta1': 0.5}
    return settings


GRIDS: dict[str, list] = {
    'gamma': [0.005, 0.01, 0.05, 0.1],
    'alpha': [0.2, 0.5, 1, 2, 5, 10],
    'beta': [1, 5, 10, 20],
    'tau': [0.1, 0.3, 0.5, 0.7, 0.9],
}


def _spec(preset: str, **fields: Any) -> ModelSpec:
    own = LOSS_PRESETS[preset]
    foreign = {name for names in LOSS_PRESETS.values() for name in names} - own.keys()
    # Left open, the weight of popularity is chosen on validation data.
    defaults = _SIZES[preset] | own | {'popularity_weight': None}
    defaults |= _ON_LIGHTGCN if preset == 'tuned' else {}
    fixed = {'preset': preset, **dict.fromkeys(foreign)}
    return ModelSpec('recdcl', RecDCL, defaults, fixed, (preset,), **fields)


SPECS = [
    _spec(
        'paper',
        # The defaults are Beauty's, the only set with a published L2 weight.
        by_dataset={
            'food': {'gamma': 0.05, 'alpha': 1, 'tau': 0.3, 'beta': 10, **PAPER_L2},
            'game': {'gamma': 0.01, 'alpha': 0.2, 'tau': 0.3, 'beta': 10, **PAPER_L2},
            'yelp': {'gamma': 0.1, 'alpha': 2, 'tau': 0.5, 'beta': 1, **PAPER_L2},
        },
        grids=GRIDS,
    ),
    _spec(
        'tuned',
        fast=FastPreset(lambda users, items, pairs: _tuned_training(pairs)),
        grids={
            'temperature': [0.08, 0.11, 0.15, 0.2],
            'popularity_correction': [0.3, 0.6, 1.0],
        },
    ),
]
