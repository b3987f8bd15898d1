"""Our default and our hybrid, where the data has more than pairs."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, Self

import torch
from torch import Tensor

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.data.edges import EdgeType
from pyg_recdcl.models.blend import BlendScorer, LinearBlendScorer
from pyg_recdcl.models.blend_fit import fit_blend_weights
from pyg_recdcl.models.registry import declared
from pyg_recdcl.models.signals.base import Signal
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.held_out import HeldOut
from pyg_recdcl.nn.models.base import Edges, RankingModel
from pyg_recdcl.nn.scorers import Scorer


def signal_classes(names: str) -> list[type[Signal]]:
    """The signals that a text such as ``'ials,trend'`` names."""
    known = {signal.name: signal for signal in declared('SIGNALS')}
    wanted = list(dict.fromkeys(name.strip() for name in names.split(',')))
    refuse_unknown(wanted, list(known), 'signal')
    return [known[name] for name in wanted]


def arguments_of(signal: type[Signal], settings: Mapping[str, Any]) -> dict[str, Any]:
    names = inspect.signature(signal).parameters
    return {name: value for name, value in settings.items() if name in names}


class BlendedModel(RankingModel):
    r"""A weighted sum of signals, whose weights are fitted on validation data. A
    half-life is in the unit of the graph's times; without one, nothing fades.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        signals: Their names, with commas between them.
        linear: Whether the scores are to be one inner product. A user's own purchases
            may then be a signal, but are not in the vectors. (default: :obj:`True`)
        embedding_dim: As in :class:`IALS`, like the next four.
        half_life: The age at which a pair counts half in iALS and EASE.
        trend_half_life: The same for an item's recent buyers.
        repeat_half_life: The same for a user's own purchases.
        neighbors: The number of weights that each item keeps. (default: 300)
    """

    has_solved_base = True
    reads_only_pairs = True
    max_epochs = 0

    def __init__(
        self,
        num_users: int,
        num_items: int,
        signals: str = 'ials,popularity',
        linear: bool = True,
        embedding_dim: int = 512,
        regularization: float = 40.0,
        confidence: float = 10.0,
        frequency_power: float = 0.0,
        activity_power: float = 0.0,
        half_life: float | None = None,
        trend_half_life: float | None = None,
        repeat_half_life: float | None = None,
        neighbors: int = 300,
    ) -> None:
        settings = dict(locals())  # Each signal takes those that it has arguments for.
        super().__init__(num_users, num_items)
        self.linear = linear
        built = [s(**arguments_of(s, settings)) for s in signal_classes(signals)]
        self.signals: Any = torch.nn.ModuleDict({s.name: s for s in built})
        self.register_blend_weights(
            **{term: w for s in built for term, w in s.terms.items()}
        )

    @torch.no_grad()
    def prepare(self, graph: InteractionGraph) -> None:
        for signal in self.signals.values():
            signal.solve(graph)

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        yield from ()

    @torch.no_grad()
    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        for name, signal in self.signals.items():
            signal.warm_start(previous.signals[name], graph)
        self.blend_weights = previous.blend_weights

    @torch.no_grad()
    def fit_blend(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        self.blend_weights = fit_blend_weights(
            self.term_scorers(graph), self.blend_weights, held_out
        )

    def term_scorers(self, graph: InteractionGraph) -> dict[str, Scorer]:
        return {
            term: scorer
            for signal in self.signals.values()
            for term, scorer in signal.scorers(graph).items()
        }

    def scorer(self, graph: InteractionGraph) -> Scorer:
        blend = LinearBlendScorer if self.linear else BlendScorer
        return blend(self.term_scorers(graph), self.blend_weights)

    def get_embedding(
        self,
        edge_index: Edges,
        edge_weight: Tensor | None = None,
        *,
        edge_type: EdgeType | None = None,
    ) -> tuple[Tensor, Tensor]:
        r"""Returns the vectors of all users and of all items."""
        return self.vectors(self.graph(edge_index, edge_weight, edge_type))

    def vectors(self, graph: InteractionGraph) -> tuple[Tensor, Tensor]:
        scorer = self.scorer(graph)
        return scorer.embed_users(), scorer.item_vectors()

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return sum(signal.working_bytes() for signal in self.signals.values())
