"""The items that share orders with an item or a cart."""

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data.edges import contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.pipeline.fitted import Fitted

_DAY = 86400
_LEAST_SHARE_IN_BASKETS = 0.2
_ORDERS_OF_AN_ITEM = 2000
_HALF_LIFE, _OLD_WEIGHT, _SIZE_POWER = 0.1, 0.01, 0.5


class BoughtTogether:
    r"""Scores an item by the share of a cart item's orders that hold it too, averaged
    over the cart. Recent orders and small ones weigh more.

    An order is a user's purchases of one moment. Where a log has hardly any such
    baskets, it is those of one day, and failing that all of the user's purchases.
    Events of other kinds than the target, and returned or disliked items, are no
    purchases. Only the orders are kept, and no pairs of items, so memory is linear in
    the events. Nothing changes after it is built, so threads can share it.

    Args:
        fitted: Any model. Only its stored events are read.

    Attributes:
        unit: What an order is: ``'moment'``, ``'day'`` or ``'user'``.
    """

    def __init__(self, fitted: Fitted) -> None:
        purchases = _purchases(fitted.data)
        self.unit, order = _find_orders(purchases)
        self._items = _baskets(order, purchases)
        weight = self._items.counts.clamp(min=1) ** -_SIZE_POWER
        self._orders = _latest_orders(self._items, weight * _recency(order, purchases))

    def __call__(self, carts: SparseRows) -> Tensor:
        """New scores ``[carts, items]``, on the device of ``carts``. An item that
        shares no order with any item of a cart has minus infinity."""
        row, item = carts.row.cpu(), carts.col.cpu()
        orders = self._orders.select(item)
        share = orders.value / carts.counts.cpu()[row][orders.row]
        ptr = orders.ptr[carts.ptr.cpu()]
        scores = SparseRows(ptr, orders.col, share, orders.num_cols).matmul_sparse(
            self._items
        )
        return scores.masked_fill_(scores == 0, -torch.inf).to(carts.col.device)


def _purchases(data: InteractionData) -> InteractionData:
    is_purchase = data.is_like & data.columns.get('is_target', True)
    if not data.is_like.all():
        is_purchase &= ~contains(data.known_pairs()[1], data.pairs)
    return data.select(is_purchase)


def _find_orders(purchases: InteractionData) -> tuple[str, Tensor]:
    """The finest unit at which enough purchases have company, and each one's order."""
    user, time = purchases.pairs[0], purchases.columns.get('time')
    units = {} if time is None else {'moment': time}
    if time is not None and purchases.has_dates:
        units['day'] = time // _DAY
    for unit, period in units.items():
        periods, place = np.unique(period.numpy(), return_inverse=True)
        keys = user.numpy() * len(periods) + place
        order = torch.from_numpy(np.unique(keys, return_inverse=True)[1])
        sizes = _baskets(order, purchases).counts
        if sizes[sizes > 1].sum() >= _LEAST_SHARE_IN_BASKETS * sizes.sum():
            return unit, order
    return 'user', user


def _baskets(order: Tensor, purchases: InteractionData) -> SparseRows:
    """A row for each order, which holds an item once."""
    width = len(purchases.items)
    keys = torch.from_numpy(np.unique((order * width + purchases.pairs[1]).numpy()))
    shape = int(order.max()) + 1 if len(order) else 0, width
    return SparseRows.from_pairs(torch.stack([keys // width, keys % width]), shape)


def _recency(order: Tensor, purchases: InteractionData) -> Tensor:
    """An order's age is the share of orders that came later, which needs no unit."""
    size = int(order.max()) + 1 if len(order) else 0
    time = purchases.columns.get('time')
    if time is None or purchases.has_only_order:
        return torch.ones(size)
    last = time.new_full((size,), -torch.inf).scatter_reduce_(0, order, time, 'amax')
    age = 1 - torch.searchsorted(last.sort().values, last, right=True) / size
    return 0.5 ** (age / _HALF_LIFE) + _OLD_WEIGHT


def _latest_orders(baskets: SparseRows, weight: Tensor) -> SparseRows:
    """For each item, its weightiest orders, with shares that add up to 1."""
    entries = weight[baskets.row].argsort(descending=True, stable=True)
    order = baskets.row[entries]
    shape = baskets.num_cols, baskets.num_rows
    rows = SparseRows.from_entries(baskets.col[entries], order, weight[order], shape)
    is_kept = torch.arange(rows.num_entries) - rows.ptr[rows.row] < _ORDERS_OF_AN_ITEM
    rows = rows.with_values(rows.value * is_kept).without_zeros()
    return rows.with_values(rows.value / rows.row_sums()[rows.row])
