"""Transforms that drop rare nodes, or weigh edges by their age or their amount."""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.transforms import BaseTransform

from pyg_recdcl._pairs import first_occurrences, k_core
from pyg_recdcl.data.convert import RawIds
from pyg_recdcl.data.edges import (
    EdgeType,
    find_edge_type,
    global_targets,
    pair_keys,
    reverse_types,
    same_pairs,
)
from pyg_recdcl.data.forms import as_hetero
from pyg_recdcl.errors import InputError


class KCore(BaseTransform):
    r"""Removes users and items with fewer than :obj:`k` distinct neighbours, again
    and again until none is left, and numbers the rest anew.

    Args:
        k: The least number of interactions. (default: 5)
        edge_type: The edges from users to items. (default: inferred)
    """

    def __init__(self, k: int = 5, edge_type: EdgeType | None = None) -> None:
        self.k = k
        self.edge_type = edge_type

    def forward(self, data: HeteroData) -> HeteroData:
        data = as_hetero(data)
        edge_type = find_edge_type(data, self.edge_type)
        if global_targets(data, edge_type) is not None:
            raise InputError('The graph is split already. Apply KCore before a split.')
        edge_index = data[edge_type].edge_index
        pairs = edge_index.cpu().numpy()
        pairs = pairs[:, first_occurrences(pairs)]
        users, items = torch.from_numpy(pairs[:, k_core(pairs, self.k)]).to(edge_index)
        if not users.numel():
            raise InputError(f'The {self.k}-core of the graph is empty. Lower k.')
        kept = {edge_type[0]: users.unique(), edge_type[2]: items.unique()}
        core = data.subgraph(kept)
        for node_type, nodes in kept.items():
            if isinstance(ids := data[node_type].get('raw_id'), RawIds):
                core[node_type].raw_id = RawIds(ids[nodes])
        return core

    def __repr__(self) -> str:
        return f'{type(self).__name__}({self.k})'


_LEAST_AMOUNTS = 20  # Fewer do not show what is usual.


def decay(age: Tensor, half_life: float) -> Tensor:
    return (age / -half_life).exp2()


def capped_amounts(amount: Tensor) -> Tensor:
    """No amount counts for more than four times the largest of the usual ones, which
    are all but the highest three, or the highest 0.5%. So a barcode that was typed as
    a quantity weighs like a large purchase."""
    amount = amount.double().clamp(min=0)
    count = int(amount.count_nonzero())
    if count < _LEAST_AMOUNTS:
        return amount
    place = -1 - max(3, count // 200)
    usual = np.partition(amount.detach().cpu().numpy(), place, axis=None)[place]
    return amount.clamp(max=4 * float(usual))


def amount_weights(amount: Tensor, power: float) -> Tensor:
    """Their mean is 1, so the amounts' unit does not matter."""
    weight = capped_amounts(amount) ** power
    return (weight / weight.mean().clamp(min=1e-30)).float()


def _in_order(values: Tensor, pairs: Tensor, wanted: Tensor) -> Tensor:
    """The values of ``pairs``, for the same pairs in the order of ``wanted``."""
    if pairs.equal(wanted):
        return values
    return values[pair_keys(*pairs).argsort()][pair_keys(*wanted).argsort().argsort()]


class _Weighting(BaseTransform):
    needs: str
    edge_type: EdgeType | None

    @abstractmethod
    def _factors(self, store: Any) -> Tensor: ...

    def forward(self, data: HeteroData) -> HeteroData:
        data = as_hetero(data)
        edge_type = find_edge_type(data, self.edge_type)
        store = data[edge_type]
        if self.needs not in store:
            raise InputError(
                f'{type(self).__name__} needs the edge attribute {self.needs!r}. Read '
                'the table with that column, or set the attribute.'
            )
        store.edge_weight = self._factors(store) * store.get('edge_weight', 1)
        for name in reverse_types(data, edge_type):
            mirrored = data[name].edge_index.flip(0)
            if not same_pairs(store.edge_index, mirrored):
                raise InputError(
                    f'The edges of {name} must mirror those of {edge_type}.'
                )
            data[name].edge_weight = _in_order(
                store.edge_weight, store.edge_index, mirrored
            )
        return data


class RecencyWeight(_Weighting):
    r"""Multiplies each edge's weight by :math:`floor + 2^{-age / h}`. The age runs
    from the edge's ``last_time``, or else its ``time``, to the graph's latest.

    Args:
        half_life: :math:`h`, in the unit of the times; seconds for dates.
        floor: What the oldest edges keep. (default: 0)
        edge_type: The edges from users to items. (default: inferred)
    """

    needs = 'time'

    def __init__(
        self, half_life: float, floor: float = 0.0, edge_type: EdgeType | None = None
    ) -> None:
        if not (half_life > 0 and floor >= 0):
            raise InputError(
                f'half_life must be above 0 and floor at least 0, not {half_life} and '
                f'{floor}.'
            )
        self.half_life, self.floor, self.edge_type = half_life, floor, edge_type

    def _factors(self, store: Any) -> Tensor:
        time = store.get('last_time', store.time).double()
        return self.floor + decay(time.max() - time, self.half_life).float()


class AmountWeight(_Weighting):
    r"""Multiplies each edge's weight by its ``amount`` to a power, scaled to a mean
    of 1. The few largest amounts count for at most four times the next one.

    Args:
        power: 1 takes amounts at their word, and 0 ignores them. (default: 0.5)
        edge_type: The edges from users to items. (default: inferred)
    """

    needs = 'amount'

    def __init__(self, power: float = 0.5, edge_type: EdgeType | None = None) -> None:
        if not power >= 0:
            raise InputError(f'power must be at least 0, not {power}.')
        self.power, self.edge_type = power, edge_type

    def _factors(self, store: Any) -> Tensor:
        return amount_weights(store.amount, self.power)
