from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import torch
import torch.nn.functional as F
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import (
    EdgeType,
    check_index,
    check_pairs,
    find_edge_type,
    global_targets,
    is_sampled,
    whole_edges,
)
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.graph import GraphCache, InteractionGraph
from pyg_recdcl.nn.models.trainable import Trainable
from pyg_recdcl.nn.ranking import rank_items
from pyg_recdcl.nn.sampled_graph import SampledGraph
from pyg_recdcl.nn.scorers import Scorer

Edges: TypeAlias = Tensor | HeteroData | InteractionGraph


class RankingModel(Trainable, ABC):
    r"""What the trainer, the evaluator and the :class:`Recommender` ask of a model.

    A subclass provides :meth:`scorer` and, if it learns by gradients,
    :meth:`loss_terms`. Whatever only training needs goes in the submodule ``head``,
    which a saved model leaves out.

    Wherever a method takes ``edge_index``, that is ``[2, num_edges]`` with users
    above items, each numbered from 0, or a :class:`~torch_geometric.data.HeteroData`
    such as a loader's batch.

    Args:
        num_users: The number of users.
        num_items: The number of items.
    """

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__()
        self.num_users = num_users
        self.num_items = num_items
        self._graph = GraphCache(num_users, num_items)

    @abstractmethod
    def scorer(self, graph: InteractionGraph) -> Scorer:
        r"""Does all the work that the scores of different users share."""

    def rescorer(
        self, graph: InteractionGraph, users: Tensor, items: Tensor
    ) -> Callable[[], Tensor]:
        r"""Returns a function that scores a row of ``items`` for each user, with
        whatever calibration the model has when it is called."""
        return lambda: self.scorer(graph).score_lists(users, items)

    @torch.compiler.disable
    def graph(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> InteractionGraph:
        r"""Returns the prepared graph, which is kept until the edges change. Other
        methods take it in place of ``edge_index``, and then skip that comparison."""
        if isinstance(edge_index, HeteroData):
            edge_index, stored_weight = whole_edges(edge_index, edge_type)
            edge_weight = stored_weight if edge_weight is None else edge_weight
        if isinstance(edge_weight, Tensor):
            edge_weight = edge_weight.float().to(self.device)
        if isinstance(edge_index, Tensor):
            edge_index = edge_index.to(self.device)
        return self._graph(edge_index, edge_weight)

    def keep_graph(self, graph: InteractionGraph) -> None:
        r"""Makes :meth:`graph` return this one for its edges, so that what has been
        derived from it is not worked out again."""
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
        self.require_head()
        graph = self.batch_graph(edge_index, edge_weight, edge_type)
        pairs = self._pairs(edge_index, edge_label_index, edge_type, positive=True)
        return self.loss_terms(graph, pairs)['loss']

    def forward(
        self,
        edge_index: Edges,
        edge_label_index: Tensor | None = None,
        *,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> Tensor:
        r"""Returns the score of each pair. The arguments are those of :meth:`loss`."""
        graph = self.batch_graph(edge_index, edge_weight, edge_type)
        pairs = self._pairs(edge_index, edge_label_index, edge_type, positive=False)
        return self.score_pairs(graph, pairs)

    def score_pairs(self, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        return self.scorer(graph).score_lists(pairs[0], pairs[1:].T).squeeze(1)

    @torch.no_grad()
    def recommend(
        self,
        edge_index: Edges,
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
            edge_index: The edges that carry messages.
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
        graph = self.graph(edge_index, edge_weight, edge_type)
        device = graph.edge_index.device
        users = torch.arange(self.num_users, device=device)
        if src_index is not None:
            users = check_index(src_index, self.num_users, 'src_index').to(device)
        banned = None
        if dst_index is not None:
            is_banned = torch.ones(self.num_items, dtype=torch.bool, device=device)
            is_banned[check_index(dst_index, self.num_items, 'dst_index')] = False
            banned = is_banned.nonzero().flatten()
        with self.evaluating():
            chunks = rank_items(
                self.scorer(graph),
                users,
                self.num_items,
                k,
                exclude=graph.user_items if exclude_known else None,
                banned=banned,
            )
            items = torch.cat([items for _, items, _ in chunks])
        return F.pad(items, (0, k - items.size(1)), value=-1)

    @torch.compiler.disable
    def batch_graph(
        self,
        edges: Edges,
        edge_weight: Tensor | None = None,
        edge_type: EdgeType | None = None,
    ) -> Any:
        r"""Like :meth:`graph`, but also takes a neighbour loader's batch."""
        if isinstance(edges, HeteroData):
            edge_type = find_edge_type(edges, edge_type)
            if is_sampled(edges, edge_type):
                self.require_only_pairs('train on sampled neighbours')
                return SampledGraph(edges, edge_type, self.num_users, self.device)
        return self.graph(edges, edge_weight, edge_type)

    @torch.compiler.disable
    def _pairs(
        self,
        edges: Edges,
        pairs: Tensor | None,
        edge_type: EdgeType | None,
        positive: bool,
    ) -> Tensor:
        if pairs is None and isinstance(edges, HeteroData):
            pairs = global_targets(edges, edge_type, positive)
        if pairs is None:
            raise InputError('Pass edge_label_index, the pairs to work on.')
        pairs = check_pairs(pairs, self.num_users, self.num_items, 'edge_label_index')
        return pairs.to(self.device)

    def __repr__(self) -> str:
        return f'{type(self).__name__}({self.num_users}, {self.num_items})'
