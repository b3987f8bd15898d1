"""What a trained model knows about one graph, in the form that serves fastest."""

from abc import ABC, abstractmethod

from torch import Tensor

from pyg_recdcl.nn.kernels.dense import linear


class Scorer(ABC):
    """Scores all items for users, without propagating again."""

    @abstractmethod
    def __call__(self, users: Tensor) -> Tensor:
        """A new ``[len(users), num_items]`` tensor of scores."""


class VectorScorer(Scorer):
    """Scores by the inner product of a user's and an item's vector."""

    def __init__(self, user_emb: Tensor, item_emb: Tensor) -> None:
        self.user_emb = user_emb
        self.item_emb = item_emb

    def __call__(self, users: Tensor) -> Tensor:
        return linear(self.user_emb[users], self.item_emb)
