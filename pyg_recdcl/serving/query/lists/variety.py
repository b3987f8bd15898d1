"""Keeps the variants of one product from filling a list."""

import numpy as np

from pyg_recdcl.serving.query.lists.likeness import Likeness

_STRENGTH = 10.0


class Crowding:
    r"""How much each item resembles what some lists already hold. The next place of a
    list :math:`L` goes to the item :math:`i` with the lowest

    .. math::
        \mathrm{rank}(i) \cdot \Big(1 + 10 \cdot \mathrm{variety} \cdot
        \big(\sum_{j \in L} \mathrm{likeness}(j, i)\big)^2\Big)

    The square lets a second variant in cheaply, and makes a fourth dear. Ranks stand in
    for scores, so that a setting means the same for every model.
    """

    def __init__(
        self, likeness: Likeness, variety: float, shape: tuple[int, int]
    ) -> None:
        self._likeness, self._weight = likeness, _STRENGTH * variety
        self._sums = np.zeros(shape, dtype=np.float32)

    def factor(self, lists: np.ndarray, items: np.ndarray) -> np.ndarray:
        return 1 + self._weight * self._sums[lists[:, None], items] ** 2

    def add(self, lists: np.ndarray, items: np.ndarray) -> None:
        neighbors, likeness = self._likeness(items)
        self._sums[lists[:, None], neighbors] += likeness
