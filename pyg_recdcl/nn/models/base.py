import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, Self, cast

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.parameter import is_lazy
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import (
    EdgeType,
    check_index,
    find_edge_type,
    is_sampled,
)
from pyg_recdcl.data.stored_graph import StoredGraph
from pyg_recdcl.distributed.data_parallel import require_synchronized
from pyg_recdcl.distributed.replica import WatchedModule
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.encoders.conv import Convolving
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.graph_cache import GraphCache
from pyg_recdcl.nn.models.arguments import (
    Edges,
    as_lists,
    known_items,
    prepare_graph,
    prepare_pairs,
    with_node_types,
)
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.ops.ranking import best_items


class RankingModel(WatchedModule, ABC):
    r"""A model that scores items for users, as the trainer and the evaluator need it.

    A subclass provides :meth:`scorer` and, if it learns by gradients,
    :meth:`loss_terms`. The other hooks have defaults that suit most models. For
    numbers that are chosen on validation data, see :class:`CalibratedModel`.

    Wherever a method takes ``edge_index``, that is ``[2, num_edges]`` with users
    above items, each numbered from 0, a :class:`~torch_geometric.data.HeteroData`
    such as a loader's batch, a homogeneous :class:`~torch_geometric.data.Data` with
    the users first, or a sparse ``adj_t``. An edge whose ``rating`` or ``edge_label``
    says no is no interaction.

    Args:
        num_users: The number of users.
        num_items: The number of items.

    Attributes:
        training_only: The submodules that only the loss needs. A saved model leaves
            them out, and they learn at ``head_lr``. (default: ``head``)
        reads_only_pairs: Whether the loss needs nothing but ``encoder.embed`` of its
            pairs. Only then can neighbours be sampled, or the table be sharded.
        has_static_step: Whether every step runs the same kernels on the same shapes,
            reads nothing from the device and keeps no state in Python. The trainer
            then replays it as a CUDA graph. Subclasses do not inherit this.
        reads_features: Whether the prepared graph needs the items' features.
        max_epochs: The number of epochs after which nothing changes any more.
        learns_from_periods: Whether the model is solved and then weighted on validation
            data, so that its gradient steps only add to it. It is validated before its
            first step, and keeps its last epoch unless early stopping is asked for.
    """

    training_only: Sequence[str] = ('head',)
    reads_only_pairs = False
    has_static_step = False
    reads_features = False
    max_epochs: float = math.inf
    learns_from_periods = False

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__()
        self.num_users = num_users
        self.num_items = num_items
        self._graph = GraphCache(num_users, num_items)
        self._lost_head = False

    @property
    def device(self) -> torch.device:
        return next(chain(self.parameters(), self.buffers())).device

    @property
    def propagation(self) -> str:
        r"""How the graph layers are computed; see :class:`LightGCNEncoder`."""
        return self._convolving()[0].propagation

    @propagation.setter
    def propagation(self, name: str) -> None:
        for encoder in self._convolving():
            encoder.propagation = name

    def _convolving(self) -> list[Convolving]:
        encoders = [part for part in self.modules() if isinstance(part, Convolving)]
        if not encoders:
            raise AttributeError(f'{type(self).__name__} has no LGConv encoder.')
        return encoders

    # What a subclass provides.

    @abstractmethod
    def scorer(self, graph: InteractionGraph) -> Scorer:
        r"""Does all the work that the scores of different users share."""

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        r"""Returns the loss of ``[2, B]`` pairs as ``'loss'``, with any parts of it
        that are worth watching under their own names."""
        raise UnsupportedError(f'{type(self).__name__} is fitted without a loss.')

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        return self.scorer(graph).score_lists(pairs[0], pairs[1:].T).squeeze(1)

    def training_defaults(self, num_pairs: int) -> dict[str, Any]:
        r"""The settings that the trainer takes for this model, unless given others."""
        return {}

    def prepare(self, graph: InteractionGraph) -> None:
        r"""Called before training, unless it is resumed."""

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        r"""Yields the pairs of each pass of an epoch, for the trainer to batch.
        Work that is due once an epoch is done here."""
        yield graph.edge_index

    def after_step(self) -> None:
        r"""Called after each step of the optimiser."""

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        r"""Takes over what a model of fewer users and items has learned. The new
        ones come last, and ``graph`` has their interactions."""
        earlier = dict(previous.named_modules())
        for name, module in self.named_modules():
            if name in earlier and isinstance(module, LightGCNEncoder):
                module.warm_start(earlier[name], graph)
            elif name in earlier:
                old = earlier[name].state_dict()
                for key, value in module.state_dict().items():
                    if '.' not in key:
                        if is_lazy(value):  # Only a first call would give it a shape.
                            value.materialize(old[key].shape)
                        value[tuple(map(slice, old[key].shape))] = old[key]

    # What a user calls.

    @torch.compiler.disable
    def graph(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        r"""Returns the prepared graph, which is kept until the edges change. Other
        methods take it in place of ``edge_index``, and then skip that comparison."""
        return prepare_graph(
            self._graph,
            self.device,
            edge_index,
            edge_weight,
            edge_type,
            self.reads_features,
        )

    def keep_graph(self, graph: InteractionGraph | None) -> None:
        r"""Makes :meth:`graph` return this one for its edges, so that what has been
        derived from it is not worked out again. :obj:`None` frees the kept one."""
        self._graph.keep(graph)

    def loss(
        self,
        edge_index: Edges,
        edge_label_index: Tensor | None = None,
        *,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> Tensor:
        r"""Returns the training loss, a scalar.

        Args:
            edge_index: The edges that carry messages, or a loader's batch.
            edge_label_index: The interactions to learn from, ``[2, B]``.
                (default: those of the batch)
            edge_weight: The weight of each edge. (default: :obj:`None`)
            edge_type: The edge type of a batch. (default: inferred)
        """
        require_head(self)
        require_synchronized(self)
        graph, pairs = self._batch(
            edge_index, edge_label_index, edge_weight, edge_type, positive=True
        )
        if self.training and torch.is_grad_enabled():
            self._catch_up(graph, pairs)
        return self.loss_terms(graph, pairs)['loss']

    def _catch_up(self, graph: InteractionGraph, pairs: Tensor) -> None:
        r"""Does what is due after a step or an epoch, in a plain loop that calls
        neither :meth:`after_step` nor :meth:`epoch_passes`."""

    def forward(
        self,
        edge_index: Edges,
        edge_label_index: Tensor | None = None,
        *,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
        return_loss: bool = False,
    ) -> Tensor:
        r"""Returns the score of each pair. The arguments are those of :meth:`loss`.
        With ``return_loss`` it returns that loss instead, for wrappers such as
        ``DistributedDataParallel``, which must see the call."""
        if return_loss:
            return self.loss(
                edge_index,
                edge_label_index,
                edge_weight=edge_weight,
                edge_type=edge_type,
            )
        graph, pairs = self._batch(
            edge_index, edge_label_index, edge_weight, edge_type, positive=False
        )
        return self.score_pairs(graph, pairs)

    @torch.no_grad()
    def recommend(
        self,
        edge_index: Edges | StoredGraph,
        src_index: Tensor | None = None,
        k: int = 20,
        *,
        dst_index: Tensor | None = None,
        exclude_known: bool = True,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> Tensor:
        r"""Returns each user's best items, ``[num_src, k]``, best first. A user with
        fewer than ``k`` candidates has -1 in the remaining places.

        Args:
            edge_index: The edges that carry messages, or a
                :class:`~pyg_recdcl.data.StoredGraph`.
            src_index: The users to recommend to. (default: all)
            k: The number of items for each user. (default: 20)
            dst_index: The items to choose from. (default: all)
            exclude_known: Whether to leave out a user's items in ``edge_index``.
                (default: :obj:`True`)
            edge_weight: The weight of each edge. (default: :obj:`None`)
            edge_type: The edge type of a ``HeteroData``. (default: inferred)
        """
        if k < 1:
            raise InputError(f'k must be at least 1, not {k}.')
        device = self.device
        users = torch.arange(self.num_users, device=device)
        if src_index is not None:
            users = check_index(src_index, self.num_users, 'src_index').to(device)
        banned = None
        if dst_index is not None:
            is_banned = torch.ones(self.num_items, dtype=torch.bool, device=device)
            is_banned[check_index(dst_index, self.num_items, 'dst_index')] = False
            banned = is_banned.nonzero().flatten()
        with evaluating(self):
            if isinstance(edge_index, StoredGraph):
                graph = self.mapped_graph(edge_index, edge_weight, edge_type)
                known = graph.user_items if exclude_known else None
            else:
                graph = self.graph(edge_index, edge_weight, edge_type)
                known = (
                    known_items(graph, edge_index, edge_type) if exclude_known else None
                )
            scorer = self.scorer(graph)
            items = best_items(
                scorer, users, self.num_items, k, exclude=known, banned=banned
            )
        return F.pad(items, (0, k - items.size(1)), value=-1)

    @torch.no_grad()
    def rerank(
        self,
        edge_index: Edges,
        src_index: Tensor,
        dst_index: Tensor,
        *,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> Tensor:
        r"""Returns the scores of given candidates, in the shape of ``dst_index``. A
        model with a ranker applies it to all of them, and not only to its own best.

        Args:
            edge_index: The edges that carry messages.
            src_index: The users, ``[n]``.
            dst_index: A row of items for each, ``[n, num_candidates]``, as from
                :meth:`recommend`; or one item for each, as in an ``edge_label_index``.
                The item -1 is padding, and scores ``-inf``.
            edge_weight: The weight of each edge. (default: :obj:`None`)
            edge_type: The edge type of a ``HeteroData``. (default: inferred)
        """
        users = check_index(src_index, self.num_users, 'src_index').to(self.device)
        items = torch.as_tensor(dst_index, device=self.device)
        if items.dim() not in (1, 2) or len(items) != len(users):
            raise InputError(
                f'dst_index must have an item or a row of items for each of the '
                f'{len(users)} users in src_index, but has shape {list(items.shape)}.'
            )
        is_item = items != -1
        scores = torch.full_like(items, -torch.inf, dtype=torch.float32)
        users = users[is_item.nonzero()[:, 0]]
        items = check_index(items[is_item], self.num_items, 'dst_index')
        if len(items):
            owners, lists, places = as_lists(users, items)
            with evaluating(self):
                scorer = self.scorer(self.graph(edge_index, edge_weight, edge_type))
                scores[is_item] = scorer.rerank(owners, lists)[places].float()
        return scores

    @torch.compiler.disable
    def batch_graph(
        self,
        edges: Edges,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        r"""Like :meth:`graph`, but also takes a neighbour loader's batch, whose graph
        serves only as the argument of ``encoder.embed``."""
        edges = with_node_types(edges, self.num_users)
        if isinstance(edges, HeteroData):
            edge_type = find_edge_type(edges, edge_type)
            if is_sampled(edges, edge_type):
                require_only_pairs(type(self), 'train on sampled neighbours')
                if edge_weight is not None:
                    raise InputError(
                        'A sampled batch takes no edge_weight argument. Store it on '
                        'the edges of the graph before the loader.'
                    )
                # A model that reads only pairs hands the graph on and never looks in.
                sample = SampledGraph(edges, edge_type, self.num_users, self.device)
                return cast(InteractionGraph, sample)
        return self.graph(edges, edge_weight, edge_type)

    def _batch(
        self,
        edges: Edges,
        pairs: Tensor | None,
        edge_weight: Tensor | None,
        edge_type: EdgeType | None,
        positive: bool,
    ) -> tuple[InteractionGraph, Tensor]:
        edges = with_node_types(edges, self.num_users)
        graph = self.batch_graph(edges, edge_weight, edge_type)
        shape = self.num_users, self.num_items
        return graph, prepare_pairs(
            edges, pairs, edge_type, shape, self.device, positive
        )

    def mapped_graph(
        self,
        stored: StoredGraph,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        r"""Like :meth:`graph`, for one on disk. It serves only :meth:`scorer`."""
        raise UnsupportedError(
            f'This {type(self).__name__} cannot score with a StoredGraph: its scores '
            "are not those of LightGCN's encoder. Load the graph with to_data()."
        )

    def __repr__(self) -> str:
        return f'{type(self).__name__}({self.num_users}, {self.num_items})'


@contextmanager
def evaluating(model: torch.nn.Module) -> Iterator[None]:
    """Turns dropout off for a while."""
    was_training = model.training
    model.eval()
    try:
        yield
    finally:
        model.train(was_training)


def heads_of(model: RankingModel) -> dict[str, torch.nn.Module]:
    """The submodules that ``training_only`` names, where the model has them."""
    modules = dict(model.named_modules())
    return {path: modules[path] for path in model.training_only if path in modules}


def has_loss(model_class: type[RankingModel]) -> bool:
    return model_class.loss_terms is not RankingModel.loss_terms


def require_head(model: RankingModel) -> None:
    if model._lost_head:
        raise UnsupportedError(
            'A saved model has no loss head, and can only score. To train it further, '
            'use Recommender.update with epochs, or resume its run.'
        )


def require_only_pairs(model_class: type[RankingModel], purpose: str) -> None:
    if not model_class.reads_only_pairs:
        raise UnsupportedError(
            f'{model_class.__name__} cannot {purpose}: it needs the whole graph or '
            'table. RecDCL, DirectAU and CLRec can.'
        )
