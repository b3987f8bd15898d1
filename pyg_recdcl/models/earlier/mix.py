"""Two models' vectors as one. This is our addition, and not in the paper."""

from collections.abc import Callable
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.scorers.base import Explanation
from pyg_recdcl.nn.scorers.vectors import VectorScorer, item_norms
from pyg_recdcl.ops.sparse import SparseRows, list_products


class MixScorer(VectorScorer):
    """``(1 - mix) * base + mix * learned``, feature by feature. The learned vectors
    give only directions: a user has the norm that it has in ``base``, and items
    share the norm of all items there by their degrees to a ``power``."""

    def __init__(
        self, base: VectorScorer, learned: VectorScorer, mix: float, power: float
    ) -> None:
        self.base, self.learned, self.mix = base, learned, mix
        self._item_norms = partial(_norms_by_degree, base.item_emb.norm(), base.graph)
        items = F.normalize(learned.item_emb) * self._item_norms(power).unsqueeze(1)
        users = self.join(
            base.user_emb, _with_norms_of(learned.user_emb, base.user_emb)
        )
        super().__init__(base.graph, users, self.join(base.item_emb, items))

    def join(self, base: Tensor, learned: Tensor) -> Tensor:
        return base.lerp(learned, self.mix)

    def shares(self, target: Tensor) -> tuple[Tensor, Tensor]:
        """What each of the two is multiplied with, in ``join(...) @ target``."""
        return (1 - self.mix) * target, self.mix * target

    @staticmethod
    def pairings(mix: float) -> dict[tuple[int, int], float]:
        """A score is a sum of products between a user's and an item's base (0) or
        learned vector (1). These are their weights."""
        across = mix * (1 - mix)
        return {(0, 0): (1 - mix) ** 2, (0, 1): across, (1, 0): across, (1, 1): mix**2}

    def remixer(self, users: Tensor, items: Tensor) -> Callable[[float, float], Tensor]:
        """Returns :meth:`score_lists` as a quick function of mix and power."""
        base = self.base.user_emb[users]
        of_users = base, _with_norms_of(self.learned.user_emb[users], base)
        of_items = self.base.item_emb, F.normalize(self.learned.item_emb)
        products = {
            (user, item): list_products(of_users[user], of_items[item], items)
            for user, item in self.pairings(self.mix)
        }

        pairings, norms = self.pairings, self._item_norms  # So the tables can go.

        def scores(mix: float, power: float) -> Tensor:
            sums = products[0, 0].new_zeros(2, *items.shape)
            for (user, item), weight in pairings(mix).items():
                sums[item].add_(products[user, item], alpha=weight)
            return sums[0].addcmul_(sums[1], norms(power)[items])

        return scores

    def embed_histories(self, histories: SparseRows) -> Tensor:
        """A new user has learned nothing, and so is where training would start. That
        ranks better than a step of propagation from the learned items."""
        base = self.base.embed_histories(histories)
        return self.join(base, base)

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        of_base, of_learned = self.shares(target)
        norms = [s.user_emb[user].norm() for s in (self.base, self.learned)]
        of_learned = of_learned * norms[0] / norms[1].clamp(min=1e-12)
        first = self.base.explain_product(user, of_base)
        return first + self.learned.explain_product(user, of_learned)


class SideBySideScorer(MixScorer):
    """Twice as wide, so that the scores are mixed instead of the vectors."""

    def join(self, base: Tensor, learned: Tensor) -> Tensor:
        parts = [(1 - self.mix) ** 0.5 * base, self.mix**0.5 * learned]
        return torch.cat(parts, dim=1)

    def shares(self, target: Tensor) -> tuple[Tensor, Tensor]:
        base, learned = target.chunk(2)
        return (1 - self.mix) ** 0.5 * base, self.mix**0.5 * learned

    @staticmethod
    def pairings(mix: float) -> dict[tuple[int, int], float]:
        return {(0, 0): 1 - mix, (1, 1): mix}


def _norms_by_degree(norm: Tensor, graph: InteractionGraph, power: float) -> Tensor:
    return F.normalize(item_norms(graph, power), dim=0) * norm


def _with_norms_of(vectors: Tensor, others: Tensor) -> Tensor:
    return F.normalize(vectors) * others.norm(dim=1, keepdim=True)
