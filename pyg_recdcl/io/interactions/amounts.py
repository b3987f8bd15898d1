"""A row's amount, less what a column of refunds takes back."""

import re

import numpy as np

# The amount of a row that was refunded in full. It is a return, as it is negative, but
# it takes nothing from the purchases that the customer kept.
REFUNDED = -1e-12
# The amount of a row of a later export that says 0. It cancels a held row, or nothing.
CANCELLED = -1e-15
_SAYS_FLAG = re.compile(r'^(is|has|was)([\W_]|re)|flag', re.IGNORECASE)


def net_amounts(amount: np.ndarray, refund: np.ndarray) -> np.ndarray:
    """Both are NaN where a row has none, and a refund may have either sign. A row with
    a refund and no amount is the return of an earlier purchase."""
    refund = np.abs(refund)
    left = np.where(amount > refund, amount - refund, REFUNDED)
    net = np.select([amount > 0, amount < 0], [left, amount], -refund)
    return np.where(refund > 0, net, amount)


def is_refunded(amount: np.ndarray) -> np.ndarray:
    """Marks the rows that were refunded in full, whatever their kind weighs."""
    return (amount < 0) & (amount > 1000 * REFUNDED)


def names_a_flag(name: str) -> bool:
    return bool(_SAYS_FLAG.search(name))
