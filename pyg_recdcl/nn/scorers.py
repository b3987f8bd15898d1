"""What a trained model knows about one graph, in the form that serves fastest."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.losses.softmax import unit_with
from pyg_recdcl.ops.dense import linear
from pyg_recdcl.ops.mask import Mask
from pyg_recdcl.ops.sparse import SparseRows, list_products

__all__ = ['Explanation', 'Scorer', 'VectorScorer']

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

    def rerank(self, users: Tensor, items: Tensor) -> Tensor:
        """Like :meth:`score_lists`, but every stage of the model sees every item."""
        return self.score_lists(users, items)

    def score_histories(self, histories: SparseRows) -> Tensor:
        """The scores of all items for new users, each given as a row of items."""
        raise cannot('serve users that it was not trained on')

    def explain(self, user: int, item: int) -> Explanation:
        """The parts follow the user's row of the graph's ``user_items``."""
        raise cannot("split a score among a user's items")

    def explain_history(self, history: SparseRows, item: int) -> Explanation:
        """Like :meth:`explain`, for one new user. The parts follow the history."""
        raise cannot("split a score among a new user's items")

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
        """Vectors whose inner products with the users' are the scores, but for what
        is :attr:`not_in_vectors`."""
        raise cannot('give vectors')


def cannot(what: str) -> UnsupportedError:
    return UnsupportedError(f'This model cannot {what}. The default model can.')


class VectorScorer(Scorer):
    """Scores by the inner product of a user's and an item's vector."""

    def __init__(
        self, graph: InteractionGraph, user_emb: Tensor, item_emb: Tensor
    ) -> None:
        self.graph = graph
        self.user_emb = user_emb
        self.item_emb = item_emb

    def __call__(self, users: Tensor) -> Tensor:
        return linear(self.user_emb[users], self.item_emb)

    def score_lists(self, users: Tensor, items: Tensor) -> Tensor:
        if torch.is_grad_enabled():  # list_products has no derivative.
            return super().score_lists(users, items)
        return list_products(self.user_emb[users], self.item_emb, items)

    def embed_histories(self, histories: SparseRows) -> Tensor:
        """One step of the graph's propagation, from the items to the new users."""
        return self.graph.normalize(histories).matmul(self.item_emb)

    def score_histories(self, histories: SparseRows) -> Tensor:
        return linear(self.embed_histories(histories), self.item_emb)

    def explain(self, user: int, item: int) -> Explanation:
        return self.explain_product(user, self.item_emb[item])

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        """Splits the product of a user's vector with any other."""
        raise cannot("split a score among a user's items")

    def similar_items(self, items: Tensor) -> Tensor:
        return cosines(self.item_emb, items)

    def similar_users(self, users: Tensor) -> Tensor:
        return cosines(self.user_emb, users)

    def embed_users(self) -> Tensor:
        return self.user_emb

    def item_vectors(self) -> Tensor:
        return self.item_emb


class LightGCNScorer(VectorScorer):
    """The encoder is linear, so a user's vector is exactly the user's own row of the
    table plus a message from each of the user's items."""

    def __init__(self, graph: InteractionGraph, encoder: LightGCNEncoder) -> None:
        super().__init__(graph, *encoder(graph))
        self.encoder = encoder

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        own_weight, *weights = self.encoder.layer_weights
        if not weights:
            raise UnsupportedError(
                "This model cannot split a score among a user's items: it has no graph "
                'layer. Train it with a num_layers of at least 1.'
            )
        graph, table = self.graph, self.encoder.weight
        history = graph.normalize(graph.history(user))
        messages = graph.propagator(weights)(table, history.col + graph.num_users)
        own = own_weight * float(table[user] @ target)
        return Explanation(history.value * (messages @ target), own)


class CosineScorer(VectorScorer):
    """The cosine of another scorer's vectors, plus an offset for each item's
    popularity. That is one inner product, with one more column."""

    def __init__(self, plain: VectorScorer, offset: Tensor) -> None:
        vectors = unit_with(plain.user_emb, 1.0), unit_with(plain.item_emb, offset)
        super().__init__(plain.graph, *vectors)
        self.plain = plain

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return unit_with(self.plain.embed_histories(histories), 1.0)

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        norm = self.plain.user_emb[user].norm().clamp(min=1e-12)
        found = self.plain.explain_product(user, target[:-1] / norm)
        found.reasons['popular'] = float(target[-1])
        return found

    def similar_items(self, items: Tensor) -> Tensor:
        return self.plain.similar_items(items)

    def similar_users(self, users: Tensor) -> Tensor:
        return self.plain.similar_users(users)


class HistoryScorer(VectorScorer):
    """The cosine of an item's vector with the sum of the ``messages`` of a user's
    items, which ``histories`` weighs. A caller who has those sums gives them as
    ``user_emb``."""

    def __init__(
        self,
        graph: InteractionGraph,
        histories: SparseRows,
        messages: Tensor,
        item_emb: Tensor,
        user_emb: Tensor | None = None,
    ) -> None:
        self.histories, self.messages = histories, messages
        user_emb = histories.matmul(messages) if user_emb is None else user_emb
        super().__init__(graph, F.normalize(user_emb), F.normalize(item_emb))

    def embed_histories(self, histories: SparseRows) -> Tensor:
        return F.normalize(histories.matmul(self.messages))

    def explain_product(self, user: int, target: Tensor) -> Explanation:
        history = self.histories.select(self.histories.col.new_tensor([user]))
        norm = history.matmul(self.messages).norm().clamp(min=1e-12)
        return Explanation(history.value * (self.messages[history.col] @ target) / norm)


def item_norms(graph: InteractionGraph, power: float) -> Tensor:
    """A norm for each item's vector, ``degree ** power``. A loss on cosines learns
    directions and leaves norms to chance, though an inner product needs both."""
    degree = graph.item_degree  # Below 1 only by edge weights, which may be tiny.
    return torch.where(degree > 0, degree.clamp(min=float(power < 0)) ** power, 0)


def by_popularity(item_emb: Tensor, graph: InteractionGraph, power: float) -> Tensor:
    return F.normalize(item_emb) * item_norms(graph, power).unsqueeze(1)


def cosines(emb: Tensor, rows: Tensor) -> Tensor:
    length = torch.linalg.vector_norm(emb, dim=1).clamp(min=1e-12)
    return linear(emb[rows] / length[rows, None], emb).div_(length)
