"""The four kinds of score that a signal may give to a user and an item."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import torch
from torch import Tensor

from pyg_recdcl.models.signals.history import History
from pyg_recdcl.models.solved.item_item import parts_of_product
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.sparse_product import path_sums

Shares: TypeAlias = Callable[[History], SparseRows]


@dataclass(frozen=True)
class VectorTerm:
    """The inner product of a vector of the history with one of the item.

    Attributes:
        item_emb: The items' vectors. Terms that share this tensor share one product.
        embed: Gives a vector for each history.
        split: For one history and any vector, the part of their product that each of
            the history's items has. What these leave is the user's own part.
        reasons: For one history and an item, any parts with another cause, by cause.
        product: The term of whose two vectors this is the cosine, if it is one.
    """

    item_emb: Tensor
    embed: Callable[[History], Tensor]
    split: Callable[[History, Tensor], Tensor]
    reasons: Callable[[History, int], dict[str, float]] | None = None
    product: 'VectorTerm | None' = None

    def unit(self, item_emb: Tensor) -> 'VectorTerm':
        """The cosine. ``item_emb`` holds the items' vectors at unit norm."""

        def norm(history: History) -> Tensor:
            vectors = history.derived(self.embed)
            return vectors.norm(dim=1, keepdim=True).clamp(min=1e-12)

        return VectorTerm(
            item_emb,
            lambda history: history.derived(self.embed) / norm(history),
            lambda history, target: self.split(history, target) / norm(history)[0],
            product=self,
        )


@dataclass(frozen=True)
class NeighborTerm:
    """A sum of item-item weights over the history, which is no inner product. Such
    sums have heavy tails, so a blend takes their logarithm.

    Attributes:
        score: Gives a new row of all items' sums for each history.
        split: For one history and an item, each of the history's items' part of it.
        compress: Turns the sums into the term. (default: their logarithm, relative to
            each user's largest)
    """

    score: Callable[[History], Tensor]
    split: Callable[[History, int], Tensor]
    compress: Callable[[Tensor], Tensor] | None = None


@dataclass(frozen=True)
class ItemTerm:
    """A number for each item, the same for all users. Explanations count it against
    a usual item's, under the topic ``reason``."""

    values: Tensor
    reason: str


@dataclass(frozen=True)
class OwnItemTerm:
    """A number for each item of a history, and 0 for all other items.

    Attributes:
        features: Gives several such terms by name, and is called once for them all.
        name: Which of them this is.
    """

    features: Callable[[History], Mapping[str, Tensor]]
    name: str

    def values(self, history: History) -> Tensor:
        return history.derived(self.features)[self.name]


Term: TypeAlias = VectorTerm | NeighborTerm | ItemTerm | OwnItemTerm
Terms: TypeAlias = dict[str, Term]


def long_history(history: History) -> SparseRows:
    return history.long


def short_history(history: History) -> SparseRows:
    return history.short


def summed(messages: Tensor, shares: Shares, item_emb: Tensor) -> VectorTerm:
    """The cosine of unit ``item_emb`` with the sum of the history's ``messages``."""

    def split(history: History, target: Tensor) -> Tensor:
        rows = shares(history)
        return rows.value * (messages[rows.col] @ target)

    term = VectorTerm(item_emb, lambda history: shares(history).matmul(messages), split)
    return term.unit(item_emb)


def weighted(weights: SparseRows, shares: Shares) -> NeighborTerm:
    """``weights`` has a row for each source item, and a column for each target."""

    def score(history: History) -> Tensor:
        rows = shares(history)
        if (sums := path_sums(rows, weights)) is not None:
            return torch.from_numpy(sums)
        return rows.without_zeros().matmul_sparse(weights)

    def split(history: History, item: int) -> Tensor:
        return parts_of_product(shares(history), weights, item)

    return NeighborTerm(score, split)
