"""Ranks all items for the users with held-out pairs, and scores those lists."""

import copy
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from pyg_recdcl._metrics import parse_metric
from pyg_recdcl.data.edges import (
    EdgeType,
    check_pairs,
    find_edge_type,
    global_targets,
    graph_size,
    pair_keys,
)
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.data.splits import check_split
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation.metrics import accuracy, coverage
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.nn.models.calibrated import HeldOut
from pyg_recdcl.ops.devices import block_size
from pyg_recdcl.ops.ranking import best_items
from pyg_recdcl.ops.sparse import SparseRows

Score = Callable[[Tensor], Tensor]

_TARGETS_AT_ONCE = 4096


class Evaluator:
    r"""Ranks all items for every user who has held-out pairs, in bounded memory. A
    user's items in ``edge_index`` and ``exclude_index`` are left out of the ranking.

    Three more attributes of the edges serve other splits. With ``allows_repeats``,
    only ``exclude_index`` is left out. ``unrankable_targets`` lists the user of each
    target whose item is not in the graph; these count as misses. Only the
    ``candidate_items`` are ranked, if there are any.

    Args:
        data: A validation or test graph, with targets in ``edge_label_index`` or
            ``pos_edge_label_index``. It may be homogeneous, with its users first.
        ks: The list lengths to measure at. (default: 10, 20 and 50)
        metric: One more score beside Recall and NDCG, at any length: ``precision``,
            ``hit_rate``, ``mrr``, ``map`` or ``coverage``, as in ``'mrr@5'``.
        edge_type: The edges from users to items. (default: inferred)
        device: Where the scores are computed. (default: where the graph is)
        chunk_size: The number of users scored at once. (default: by memory)
        group: The processes that share out the users. (default: this one)
    """

    def __init__(
        self,
        data: HeteroData | Data,
        ks: Sequence[int] = (10, 20, 50),
        *,
        metric: str | None = None,
        edge_type: EdgeType | None = None,
        device: torch.device | str | None = None,
        chunk_size: int | None = None,
        group: ProcessGroup = SINGLE_PROCESS,
    ) -> None:
        if not ks or min(ks) < 1:
            raise InputError(f'List lengths must be at least 1, not {list(ks)}.')
        data = as_hetero(data)
        edge_type = find_edge_type(data, edge_type)
        store, shape = data[edge_type], graph_size(data, edge_type)
        self.allows_repeats = bool(store.get('allows_repeats', False))
        if not self.allows_repeats:
            check_split(data, edge_type=edge_type)
        targets = check_pairs(global_targets(data, edge_type), *shape, 'the targets')
        if not targets.numel():
            raise InputError('There are no held-out pairs to evaluate on.')
        self.group = group
        self.ks, self.metric = tuple(ks), metric
        self.length = max(*ks, 1 if metric is None else parse_metric(metric)[1])
        self.shape = shape
        self.chunk_size = chunk_size
        self.edge_index = store.edge_index.to(device)
        self.edge_weight = store.get('edge_weight')
        self._messages = data, None, edge_type
        known = [store.get('exclude_index', targets[:, :0])]
        known += [] if self.allows_repeats else [store.edge_index]
        self._known = SparseRows.from_pairs(
            torch.cat(known, 1).long().to(device), shape
        )

        self._banned = None
        if 'candidate_items' in store:
            items = torch.arange(shape[1], device=store.candidate_items.device)
            self._banned = items[~torch.isin(items, store.candidate_items)].to(device)

        keys = pair_keys(*targets.cpu()).unique()
        missed = store.get('unrankable_targets', keys[:0]).cpu()
        owners = torch.cat([keys >> 32, missed])
        self.targets = torch.stack([keys >> 32, keys & 0xFFFFFFFF])
        self._target_rows = SparseRows.from_pairs(self.targets, shape)
        self._set_users(*owners.unique(return_counts=True))

    def sample(self, max_users: int | None) -> 'Evaluator':
        r"""Returns an evaluator of at most so many of the users, always the same."""
        generator = torch.Generator().manual_seed(0)
        order = torch.randperm(len(self.users), generator=generator)
        kept, sample = order[:max_users].sort().values, copy.copy(self)
        sample._set_users(self.users[kept], self.num_targets[kept])
        return sample

    def __call__(self, model: RankingModel | Score) -> dict[str, float]:
        r"""Returns the means over users, such as ``{'recall@20': 0.15, ...}``.

        Args:
            model: A model, which propagates once, or any function from user indices
                to a new ``[len(users), num_items]`` tensor of scores.
        """
        return self.means(self._top_items(model, self.length))

    def means(self, top_items: Tensor) -> dict[str, float]:
        scores = self._accuracy(top_items)
        means = {name: float(values.mean()) for name, values in scores.items()}
        return means | coverage(top_items, self.shape[1], self.metric)

    def per_user(self, model: RankingModel | Score) -> dict[str, Tensor]:
        r"""Returns each metric for each of :attr:`users`."""
        return self._accuracy(self._top_items(model, self.length))

    def top_items(self, model: RankingModel | Score, k: int | None = None) -> Tensor:
        r"""Returns the ``k`` best items of each of :attr:`users`, padded with -1.
        By default, ``k`` is the longest of the lengths that are measured."""
        return self._top_items(model, k or self.length).cpu()

    def hits(self, top_items: Tensor) -> Tensor:
        r"""Returns which places of :meth:`top_items` hold a target."""
        pairs = self._own_targets if top_items.is_cpu else self._device_targets
        length = top_items.size(1)
        hits = top_items.new_zeros(top_items.numel(), dtype=torch.int32)
        size = block_size(_TARGETS_AT_ONCE, top_items.device, 4 * length)
        for rows, items in pairs.split(size, dim=1):
            is_target = top_items.index_select(0, rows) == items.unsqueeze(1)
            found, place = is_target.byte().max(1)
            hits.index_add_(0, rows * length + place, found.int())
        return hits.view_as(top_items).bool()

    def graph_for(self, model: RankingModel) -> InteractionGraph:
        return model.graph(*self._messages)

    def held_out(self) -> HeldOut:
        device = self.edge_index.device
        targets = SparseRows.from_pairs(self.targets.to(device), self.shape)
        return HeldOut(self._device_users, targets, self._known)

    def _set_users(self, users: Tensor, num_targets: Tensor) -> None:
        """Uploads the users and their targets once, for all later validations."""
        self.users, self.num_targets = users, num_targets
        targets, device = self._target_rows.select(users), self.edge_index.device
        # The first row holds places among the users, and the second holds items.
        self._own_targets = torch.stack([targets.row, targets.col])
        self._device_users = users.to(device)
        self._device_targets = self._own_targets.to(device)

    @torch.no_grad()
    def _top_items(self, model: RankingModel | Score, k: int) -> Tensor:
        """The lists stay on the device, unless processes must exchange them."""
        share = self.group.shard(len(self.users))
        with evaluating(model) if isinstance(model, RankingModel) else nullcontext():
            own = best_items(
                self._scorer(model),
                self._device_users[share],
                self.shape[1],
                k,
                exclude=self._known,
                banned=self._banned,
                chunk_size=self.chunk_size,
            )
        if self.group.size == 1:
            return own
        top = torch.zeros(len(self.users), own.size(1), dtype=torch.long)
        top[share] = own
        return self.group.all_sum(top)

    def _accuracy(self, top_items: Tensor) -> dict[str, Tensor]:
        return accuracy(
            self.hits(top_items).cpu(), self.num_targets, self.ks, self.metric
        )

    def _scorer(self, model: RankingModel | Score) -> Score:
        if not isinstance(model, RankingModel):
            return model
        if (model.num_users, model.num_items) != self.shape:
            raise InputError(
                f'The model has {model.num_users} users and {model.num_items} items, '
                f'but the graph has {self.shape[0]} and {self.shape[1]}.'
            )
        return model.scorer(self.graph_for(model))


def evaluate(
    model: RankingModel,
    data: HeteroData | Data,
    ks: Sequence[int] = (10, 20, 50),
    *,
    metric: str | None = None,
    edge_type: EdgeType | None = None,
) -> dict[str, float]:
    r"""Returns Recall and NDCG of a model on held-out pairs, on the model's device.
    The arguments are those of :class:`Evaluator`."""
    data = as_hetero(data, model.num_users)
    evaluator = Evaluator(
        data, ks, metric=metric, edge_type=edge_type, device=model.device
    )
    return evaluator(model)
