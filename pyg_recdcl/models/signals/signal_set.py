"""A model's signals, found by their names."""

from collections.abc import Iterator
from typing import Self, cast

import torch

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.models.registry import declared
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.terms import Terms
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel


class SignalSet(torch.nn.Module):
    """Holds each signal under its name, after the signals that it builds on.

    Args:
        names: The signals, with commas between them, such as ``'ials,trend'``.
        config: Their settings.
    """

    def __init__(self, names: str, config: SignalConfig) -> None:
        super().__init__()
        known = {kind.name: kind for kind in declared('SIGNALS', 'models.signals')}
        wanted = [name.strip() for name in names.split(',')]
        refuse_unknown(wanted, list(known), 'signal')
        for name in wanted:
            self._add(name, known, wanted, config)

    def _add(
        self,
        name: str,
        known: dict[str, type[Signal]],
        wanted: list[str],
        config: SignalConfig,
    ) -> Signal:
        """A recursive closure would be a reference cycle. The tables of each model that
        updates leave behind would then stay until Python next collects garbage."""
        if name not in self._modules:
            kind, rest = known[name], (known, wanted, config)
            bases = [self._add(kind.builds_on, *rest)] if kind.builds_on else []
            if kind.follows in wanted:
                self._add(kind.follows, *rest)
            self.add_module(name, kind(config, *bases))
        return self[name]

    def __getitem__(self, name: str) -> Signal:
        return cast(Signal, self._modules[name])

    def __iter__(self) -> Iterator[Signal]:
        return (self[name] for name in self._modules)

    def beside(self, previous: Self) -> Iterator[tuple[Signal, Signal]]:
        """Each signal, with the one of its name in another model."""
        return ((signal, previous[signal.name]) for signal in self)

    @property
    def priors(self) -> dict[str, float]:
        return {term: w for signal in self for term, w in signal.priors.items()}

    @property
    def least_weights(self) -> dict[str, float]:
        return {term: w for signal in self for term, w in signal.least_weights.items()}

    @property
    def learner(self) -> RankingModel | None:
        """The part that learns by gradients, if there is one."""
        return next((signal.learner for signal in self if signal.learner), None)

    @property
    def not_in_vectors(self) -> list[str]:
        return [signal.name for signal in self if not signal.is_inner_product]

    @property
    def num_neighbor_terms(self) -> int:
        return sum(len(signal.priors) for signal in self if signal.has_neighbor_terms)

    def terms(self, graph: InteractionGraph) -> Terms:
        """All signals' terms, in the order of :attr:`priors`."""
        terms: Terms = {}
        for signal in self:
            terms |= signal.terms(graph, terms)
        return {name: terms[name] for name in self.priors}
