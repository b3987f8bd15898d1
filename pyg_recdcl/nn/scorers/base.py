from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.ops.mask import Mask
from pyg_recdcl.ops.sparse import SparseRows

_USERS_AT_ONCE = 128


@dataclass
class Explanation:
    """A score as a sum: a part for each of the user's items, the user's own, and any
    others by their ``reasons``, such as ``'sales this week'``."""

    parts: Tensor
    own: float = 0.0
    reasons: dict[str, float] = field(default_factory=dict)

    def __add__(self, other: 'Explanation') -> 'Explanation':
        reasons = dict(self.reasons)
        for reason, part in other.reasons.items():
            reasons[reason] = reasons.get(reason, 0.0) + part
        return Explanation(self.parts + other.parts, self.own + other.own, reasons)

    def __mul__(self, weight: float) -> 'Explanation':
        reasons = {reason: weight * part for reason, part in self.reasons.items()}
        return Explanation(weight * self.parts, weight * self.own, reasons)

    def total(self) -> float:
        return float(self.parts.sum()) + self.own + sum(self.reasons.values())


class Scorer(ABC):
    """Scores all items for users, without propagating again. Every method that gives
    scores returns a new tensor with a row for each query.

    Attributes:
        not_in_vectors: The parts of the score that its vectors leave out.
    """

    not_in_vectors: Sequence[str] = ()

    @abstractmethod
    def __call__(self, users: Tensor) -> Tensor:
        """The scores of all items for users of the graph."""

    def top(
        self, users: Tensor, k: int, mask: Mask
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """A few users' ``k`` best items and their scores, if the scorer can find them
        without scoring all items, and otherwise :obj:`None`. The ``mask`` has a
        list for each user."""
        return None

    def prepare_top(self) -> None:  # noqa: B027
        """Does now what :meth:`top` would do once it has been asked often."""

    def score_lists(self, users: Tensor, items: Tensor) -> Tensor:
        """The scores of a row of ``items`` for each user."""
        chunks = zip(users.split(_USERS_AT_ONCE), items.split(_USERS_AT_ONCE))
        return torch.cat([self(rows).gather(1, lists) for rows, lists in chunks])

    def score_histories(self, histories: SparseRows) -> Tensor:
        """The scores of all items for new users, each given as a row of items."""
        raise cannot('serve users that it was not trained on')

    def explain(self, user: int, item: int) -> Explanation:
        """The parts follow the user's row of the graph's ``user_items``."""
        raise cannot("split a score among a user's items")

    def similar_items(self, items: Tensor) -> Tensor:
        raise cannot('compare items')

    def similar_users(self, users: Tensor) -> Tensor:
        raise cannot('compare users')

    def embed_users(self) -> Tensor:
        """A vector for each user of the graph."""
        raise cannot('give vectors')

    def embed_histories(self, histories: SparseRows) -> Tensor:
        """A vector like those of :meth:`embed_users` for each new user."""
        raise cannot('give vectors')

    def item_vectors(self) -> Tensor:
        """Vectors whose inner products with the users' are the scores."""
        raise cannot('give vectors whose inner products are its scores')


def cannot(what: str) -> UnsupportedError:
    return UnsupportedError(f'This model cannot {what}. The default model can.')
