"""RecDCL on features and histories."""

from typing import Any, Self

from pyg_recdcl.models.earlier.signals.base import Signal
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from pyg_recdcl.nn.scorers import Scorer

_MAX_WIDTH = 384


class Encoder(Signal):
    """The cosine of :class:`InductiveRecDCL`."""

    name = 'encoder'
    terms = {'encoder': 6.0}  # noqa: RUF012

    def __init__(
        self,
        num_users: int,
        num_items: int,
        embedding_dim: int,
        num_features: int,
        in_channels: int,
        history_half_life: float | None,
        encoder_settings: dict[str, Any],
    ) -> None:
        super().__init__(num_users, num_items)
        self.history_half_life = history_half_life
        self.model = InductiveRecDCL(
            num_users,
            num_items,
            min(embedding_dim, _MAX_WIDTH),
            num_features,
            in_channels,
            history_half_life,
            **encoder_settings,
        )
        if num_features or in_channels:
            self.least_weight = 0.3

    @property
    def learner(self) -> InductiveRecDCL:
        return self.model

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.model.warm_start(previous.model, graph)

    def scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        return {'encoder': self.model.scorer(graph)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.model.working_bytes(num_edges, batch_size)


SIGNALS = [Encoder]
