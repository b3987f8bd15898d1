import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Self

import torch
from torch import Tensor

from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.histories import OLDEST_WEIGHT
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.scorers.blend import Weigher
from pyg_recdcl.nn.timeline import DatedRows


class Signal(torch.nn.Module):
    """One source of evidence in a blend. It takes the numbers of users and items,
    and by name those of the blend's settings that it has arguments for.

    Attributes:
        name: What ``signals`` calls it.
        terms: The scores that it gives, each with the weight that it has when there
            is no validation data.
        least_weight: What its terms weigh at least. Validation may have no new items,
            so a signal that can rank them must not be fitted away.
    """

    name: ClassVar[str]
    terms: Mapping[str, float]
    least_weight = -math.inf
    history_half_life: float | None = None

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__()

    def solve(self, graph: InteractionGraph) -> None:
        """Learns from the graph, if there is anything to keep."""

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        """Like :meth:`solve`, given the signal of an earlier or a smaller graph."""
        self.solve(graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        """Like :meth:`warm_start`, but may solve only the rows that have changed."""
        self.warm_start(previous, graph)

    def fit(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        """Fits any numbers of its own on validation pairs, before the blend's."""

    @property
    def learner(self) -> RankingModel | None:
        """The part that learns by gradients, if there is one."""
        return None

    @abstractmethod
    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        """A scorer for each of :attr:`terms`."""

    def weigher(self, graph: InteractionGraph) -> Weigher:
        """Weighs new users' items by their ages, as the graph's own users' are."""

        def weigh(histories: DatedRows) -> Tensor:
            ages = histories.age_for_user()
            recency = graph.timeline.fade(ages, self.history_half_life)
            return histories.value * (OLDEST_WEIGHT + recency)

        return weigh

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 0
