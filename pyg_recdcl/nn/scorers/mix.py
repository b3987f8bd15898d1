"""Two models' vectors as one. This is our addition, and not in the paper."""

from collections.abc import Callable
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.kernels.sparse import SparseRows, list_products
from pyg_recdcl.nn.scorers.base import Explanation
from pyg_recdcl.nn.scorers.vectors import VectorScorer, item_lengths


class MixScorer(VectorScorer):
    """``(1 - mix) * start + mix * learned``, feature by feature. The learned vectors
    give only directions: a user has the length that it has in ``start``, and items
    share the length of all items there by a ``power`` of their degrees."""

    def __init__(
        self, start: VectorScorer, learned: VectorScorer, mix: float, power: float
    ) -> None:
        self.start, self.learned, self.mix = start, learned, mix
        self._item_lengths = partial(_shared_out, start.item_emb.norm(), start.graph)
        items = F.normalize(learned.item_emb) * self._item_lengths(power).unsqueeze(1)
        users = self.join(start.user_emb, _as_long_as(learned.user_emb, start.user_emb))
        super().__init__(start.graph, users, self.join(start.item_emb, items))

    def join(self, start: Tensor, learned: Tensor) -> Tensor:
        return start.lerp(learned, self.mix)

    def shares(self, target: Tensor) -> tuple[Tensor, Tensor]:
        """What each of the two is multiplied with, in ``join(...) @ target``."""
        return (1 - self.mix) * target, self.mix * target

    @staticmethod
    def pairings(mix: float) -> dict[tuple[int, int], float]:
        """A score is a sum of products between a user's and an item's start (0) or
        learned vector (1). These are their weights."""
        across = mix * (1 - mix)
        return {(0, 0): (1 - mix) ** 2, (0, 1): across, (1, 0): across, (1, 1): mix**2}

    def remixer(self, users: Tensor, items: Tensor) -> Callable[[float, float], Tensor]:
        """Returns :meth:`score_lists` as a quick function of mix and power."""
        start = self.start.user_emb[users]
        of_users = start, _as_long_as(self.learned.user_emb[users], start)
        of_items = self.start.item_emb, F.normalize(self.learned.item_emb)
        products = {
            (user, item): list_products(of_users[user], of_items[item], items)
            for user, item in self.pairings(self.mix)
        }

        pairings, lengths = self.pairings, self._item_lengths  # So the tables can go.

        def scores(mix: float, power: float) -> Tensor:
            sums = products[0, 0].new_zeros(2, *items.shape)
            for (user, item), weight in pairings(mix).items():
                sums[item].add_(products[user, item], alpha=weight)
            return sums[0].addcmul_(sums[1], lengths(power)[items])

        return scores

    def embed_histories(self, histories: SparseRows) -> Tensor:
        """A new user has learned nothing, and so is where training would start. That
        ranks better than a step of propagation from the learned items."""
        start = self.start.embed_histories(histories)
        return self.join(start, start)

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        of_start, of_learned = self.shares(target)
        lengths = [s.user_emb[user].norm() for s in (self.start, self.learned)]
        of_learned = of_learned * lengths[0] / lengths[1].clamp(min=1e-12)
        first = self.start.explain_product(user, of_start)
        return first + self.learned.explain_product(user, of_learned)


class SideBySideScorer(MixScorer):
    """Twice as wide, so that the scores are mixed instead of the vectors."""

    def join(self, start: Tensor, learned: Tensor) -> Tensor:
        parts = [(1 - self.mix) ** 0.5 * start, self.mix**0.5 * learned]
        return torch.cat(parts, dim=1)

    def shares(self, target: Tensor) -> tuple[Tensor, Tensor]:
        start, learned = target.chunk(2)
        return (1 - self.mix) ** 0.5 * start, self.mix**0.5 * learned

    @staticmethod
    def pairings(mix: float) -> dict[tuple[int, int], float]:
        return {(0, 0): 1 - mix, (1, 1): mix}


def _shared_out(length: Tensor, graph: InteractionGraph, power: float) -> Tensor:
    return F.normalize(item_lengths(graph, power), dim=0) * length


def _as_long_as(vectors: Tensor, others: Tensor) -> Tensor:
    return F.normalize(vectors) * others.norm(dim=1, keepdim=True)
