from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch

from pyg_recdcl.models.signals.terms import Terms
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.models import RankingModel


@dataclass(frozen=True)
class SignalConfig:
    """The model's settings, as :class:`TwoStageModel` describes them."""

    num_users: int
    num_items: int
    embedding_dim: int
    ials: Mapping[str, float]
    encoder: Mapping[str, Any]
    neighbors: int
    link_weight: float | None
    half_life: float | None
    trend_half_life: float | None
    repeat_half_life: float | None
    history_half_life: float | None

    @property
    def is_dated(self) -> bool:
        return self.history_half_life is not None


class Signal(torch.nn.Module):
    """One source of evidence, as a function of the events up to a graph's last.

    Attributes:
        name: What ``signals`` calls it.
        builds_on: The name of a signal that it needs, and finds as :attr:`base`.
        follows: The name of a signal whose terms it reads, if the model has it.
        has_neighbor_terms: Whether its terms are of the kind :class:`NeighborTerm`.
        has_own_item_terms: Whether some are of the kind :class:`OwnItemTerm`.
        priors: The names of its terms, each with the weight that it has when there is
            nothing to learn from.
        least_weights: What some terms weigh at least. Validation may have no new
            items, so a term that can rank them must not be fitted away.
    """

    name: ClassVar[str]
    builds_on: ClassVar[str | None] = None
    follows: ClassVar[str | None] = None
    has_neighbor_terms: ClassVar[bool] = False
    has_own_item_terms: ClassVar[bool] = False

    def __init__(self, config: SignalConfig, base: Any = None) -> None:
        super().__init__()
        self.config = config
        self.priors: dict[str, float] = {}
        self.least_weights: dict[str, float] = {}
        self._base = (base,)  # In a tuple, so that it is not stored twice.

    @property
    def base(self) -> Any:
        return self._base[0]

    @property
    def is_inner_product(self) -> bool:
        return not (self.has_neighbor_terms or self.has_own_item_terms)

    @property
    def learner(self) -> RankingModel | None:
        """The part that learns by gradients, if there is one."""
        return None

    @abstractmethod
    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        """A term for each of :attr:`priors`. It may build on the ``earlier`` ones."""

    def reset_parameters(self) -> None:
        """Forgets what a later :meth:`solve` or :meth:`fit` would start from."""

    def solve(self, graph: InteractionGraph) -> None:
        """Learns from the graph, if there is anything to keep."""

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        """Like :meth:`solve`, given the signal of an earlier moment."""
        self.solve(graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        """Like :meth:`warm_start`, but may solve only the rows that have changed."""
        self.warm_start(previous, graph)

    def fit(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        """Fits any numbers of its own on held-out pairs, before the blend's."""

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 3 * sum(tensor.nbytes for tensor in self.state_dict().values())
