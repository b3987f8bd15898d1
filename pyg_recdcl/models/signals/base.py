"""What a signal is, and the set of them that a model holds."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import torch

from pyg_recdcl._options import refuse_unknown
from pyg_recdcl.errors import InputError
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.registry import declared
from pyg_recdcl.models.signals.history import faded_graph
from pyg_recdcl.models.signals.terms import Terms
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.calibrated import HeldOut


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
    encoder_dim: int | None
    half_life: float | None
    trend_half_life: float | None
    repeat_half_life: float | None
    history_half_life: float | None

    @property
    def is_dated(self) -> bool:
        return self.history_half_life is not None


class Signal(torch.nn.Module):
    """One source of scores, which is a function of the events in a graph.

    Attributes:
        name: What ``signals`` calls it.
        builds_on: The name of a signal that it needs, and finds as :attr:`base`.
        follows: The name of a signal whose terms it reads, if the model has it.
        has_neighbor_terms: Whether its terms are of the kind :class:`NeighborTerm`.
        has_own_item_terms: Whether some are of the kind :class:`OwnItemTerm`.
        priors: The names of its terms, each with the weight that it has when there is
            nothing to learn from.
        least_weights: Lower bounds on the weights of some terms. Validation may have
            no new items, so it could zero the only terms that can rank them.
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
    def terms_in_vectors(self) -> list[str]:
        return list(self.priors) if self.is_inner_product else []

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

    def faded(self, graph: InteractionGraph) -> InteractionGraph:
        """The graph in which recent pairs weigh more."""
        return faded_graph(graph, self.config.half_life)

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return 3 * sum(tensor.nbytes for tensor in self.state_dict().values())


class SignalSet(torch.nn.Module):
    """Holds each signal under its name, after the signals that it builds on.

    Args:
        names: The signals, with commas between them, such as ``'ials,trend'``.
        config: Their settings.
        others: What makes each further signal that may be named.
    """

    def __init__(
        self,
        names: str,
        config: SignalConfig,
        others: Mapping[str, Callable[[SignalConfig], Signal]],
    ) -> None:
        super().__init__()
        known = {kind.name: kind for kind in declared('SIGNALS', 'models.signals')}
        wanted = [name.strip() for name in names.split(',')]
        try:
            refuse_unknown(wanted, [*known, *others], 'signal')
        except InputError as error:
            mend = 'For a model of your own, call pyg_recdcl.register_model first.'
            raise InputError(f'{error} {mend}') from None
        for name in wanted:
            if name in known:
                self._add(name, known, wanted, config)
            else:
                self.add_module(name, others[name](config))

    def _add(
        self,
        name: str,
        known: dict[str, type[Signal]],
        wanted: list[str],
        config: SignalConfig,
    ) -> Signal:
        """Adds a signal after those that it reads. This is a method because a
        recursive closure is a reference cycle, which keeps old tables in memory."""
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

    def paired_with(self, previous: Self) -> Iterator[tuple[Signal, Signal]]:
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
