"""The items that share orders with an item or a cart."""

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data.edges import contains
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted

_DAY = 86400
_LEAST_SHARE_IN_BASKETS = 0.2
_ORDERS_OF_AN_ITEM = 2000  # It bounds the time that a best-seller's answer takes.
# An order's age is the share of all orders that came later, so these need no unit.
_HALF_LIFE, _TREND_HALF_LIFE = 0.4, 0.03
_TREND_POWER = 0.3


class BoughtTogether:
    r"""Scores an item by the share of a cart item's orders that hold it too, averaged
    over the cart. An order weighs ``0.5 ** (age / half_life) / sqrt(size)``. The share
    is then raised for an item that sells more than it used to, and lowered otherwise.

    An order is a user's purchases of one moment. Where a log has few such baskets, it
    is those of one day, and failing that, or without times, all of the user's. Events
    of other kinds than the target, and returned or disliked items, are no purchases.

    It keeps the orders, and no pairs of items, so its memory is linear in the events.
    Queries change nothing, so threads can share it.

    Args:
        fitted: Any model. Only its stored events are read.

    Attributes:
        unit: What makes an order: ``'moment'``, ``'day'`` or ``'user'``.
    """

    def __init__(self, fitted: Fitted) -> None:
        purchases = _purchases(fitted.data)
        self.unit, order, self._baskets = _find_orders(purchases)
        age = _ages(order, self._baskets.num_rows, purchases)
        weight = 0.5 ** (age / _HALF_LIFE) / self._baskets.counts.sqrt()
        self._orders = _orders_by_item(self._baskets, weight)
        self._trend = _trend(self._baskets, age) ** _TREND_POWER

    def __call__(self, carts: SparseRows) -> Tensor:
        """New scores ``[carts, items]``, on the CPU. The values of ``carts`` are not
        read. An item that shares no order with a cart has minus infinity."""
        orders = self._orders.select(carts.col)
        ptr = orders.ptr[carts.ptr]  # This joins the rows of each cart's items.
        by_cart = SparseRows(ptr, orders.col, orders.value, orders.num_cols)
        scores = by_cart.matmul_sparse(self._baskets).mul_(self._trend)
        scores /= carts.counts.clamp(min=1).unsqueeze(1)
        return scores.masked_fill_(scores == 0, -torch.inf)


def _purchases(data: InteractionData) -> InteractionData:
    is_purchase = data.is_like & data.columns.get('is_target', True)
    if not data.is_like.all():
        is_purchase &= ~contains(data.known_pairs()[1], data.pairs)
    return data.select(is_purchase)


def _find_orders(purchases: InteractionData) -> tuple[str, Tensor, SparseRows]:
    """The finest unit at which enough purchases share an order with another item, the
    order of each purchase, and each order's items."""
    user, time = purchases.pairs[0], purchases.columns.get('time')
    periods = {} if time is None else {'moment': time}
    if time is not None and purchases.has_dates:
        periods['day'] = time // _DAY
    for unit, period in periods.items():
        order = _number(user * len(user) + _number(period))
        baskets = _baskets(order, purchases)
        in_baskets = baskets.counts[baskets.counts > 1].sum()
        if in_baskets >= _LEAST_SHARE_IN_BASKETS * baskets.num_entries:
            return unit, order, baskets
    order = _number(user)
    return 'user', order, _baskets(order, purchases)


def _number(values: Tensor) -> Tensor:
    """Each value's place among the distinct ones."""
    return torch.from_numpy(np.unique(values.numpy(), return_inverse=True)[1])


def _baskets(order: Tensor, purchases: InteractionData) -> SparseRows:
    """A row for each order, which holds an item once."""
    width = len(purchases.items)
    keys = (order * width + purchases.pairs[1]).unique()
    shape = int(order.max()) + 1 if len(order) else 0, width
    return SparseRows.from_pairs(torch.stack([keys // width, keys % width]), shape)


def _ages(order: Tensor, num_orders: int, purchases: InteractionData) -> Tensor:
    """For each order, the share of orders that ended later. Without a clock it is 0."""
    time = purchases.columns.get('time')
    if time is None or purchases.clock is Clock.ORDER:
        return torch.zeros(num_orders)
    end = time.new_zeros(num_orders)
    end.scatter_reduce_(0, order, time, 'amax', include_self=False)
    return 1 - torch.searchsorted(end.sort().values, end, right=True) / num_orders


def _orders_by_item(baskets: SparseRows, weight: Tensor) -> SparseRows:
    """For each item, its orders of most weight, with shares that add up to 1."""
    heaviest = weight.argsort(descending=True, stable=True)
    rows = baskets.select(heaviest).transpose()
    is_kept = torch.arange(rows.num_entries) - rows.ptr[rows.row] < _ORDERS_OF_AN_ITEM
    order = heaviest[rows.col]
    kept = SparseRows(rows.ptr, order, weight[order] * is_kept, len(weight))
    kept = kept.without_zeros()
    return kept.with_values(kept.value / kept.row_sums()[kept.row])


def _trend(baskets: SparseRows, age: Tensor) -> Tensor:
    """Each item's latest orders, over those that its usual share would give it. One
    order is added to both, so that a rare item stays near 1."""

    def count(weight: Tensor) -> Tensor:
        totals = weight.new_zeros(baskets.num_cols)
        return totals.index_add_(0, baskets.col, weight[baskets.row])

    latest, usual = (0.5 ** (age / half) for half in (_TREND_HALF_LIFE, _HALF_LIFE))
    expected = count(usual) * latest.sum() / usual.sum().clamp(min=1)
    return (count(latest) + 1) / (expected + 1)
