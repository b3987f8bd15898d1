"""RecDCL, which learns to tell a user's next item from the last few."""

from collections.abc import Iterator
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor

from pyg_recdcl.data.edges import pair_keys
from pyg_recdcl.models.hooks import Changes
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import as_shares, faded, order_within_rows
from pyg_recdcl.models.signals.terms import Terms, long_history, short_history, summed
from pyg_recdcl.models.sizing import MAX_ENCODER_PAIRS
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.inductive import InductiveRecDCL
from pyg_recdcl.ops.devices import as_float64
from pyg_recdcl.ops.sparse import SparseRows

_MAX_WIDTH, _MAX_WIDTH_WITH_FEATURES = 128, 256
_LAST_ITEMS = 12
_PAIRS_OF_A_USER = 30  # In an epoch, on average.


class _Sequences:
    """Each user's items, latest first. Items of one moment have an arbitrary order."""

    def __init__(self, graph: InteractionGraph) -> None:
        self.rows = rows = graph.dated_rows
        order = order_within_rows(rows, rows.first_age)
        self.pairs = torch.stack([rows.row, rows.col[order]])
        self.weight, self.age = rows.value[order], rows.first_age[order]
        self._keys, self._places = pair_keys(*self.pairs).sort()
        self._is_dated = 'time' in graph.columns

    def learnable(self) -> Tensor:
        """The places of the pairs that have another before them."""
        users = self.pairs[0]
        if not self._is_dated:
            return (self.rows.counts[users] > 1).nonzero().flatten()
        places = torch.arange(len(users), device=users.device)
        return places[places + 1 < self.rows.ptr[users + 1]]

    def places_of(self, pairs: Tensor) -> Tensor:
        found = torch.searchsorted(self._keys, pair_keys(*pairs))
        return self._places[found.clamp_(max=len(self._keys) - 1)]

    def before(self, pairs: Tensor) -> SparseRows:
        """For each pair, the user's last items before it. Without times, any others."""
        place = self.places_of(pairs).unsqueeze(1)
        start, end = (self.rows.ptr[pairs[0] + n].unsqueeze(1) for n in (0, 1))
        steps = torch.arange(_LAST_ITEMS, device=place.device)
        if self._is_dated:
            others = place + 1 + steps
            is_there = others < end
        else:
            size = (end - start).clamp(min=1)
            spread = steps * size // size.clamp(max=_LAST_ITEMS)
            others = start + (torch.randint_like(size, 1 << 30) + spread) % size
            is_there = (steps < end - start) & (others != place)
        others = others.clamp(max=len(self.weight) - 1)
        weight = (self.weight[others] * is_there).flatten()
        ptr = torch.arange(len(place) + 1, device=place.device) * _LAST_ITEMS
        items = self.pairs[1, others].flatten()
        return SparseRows(ptr, items, weight, self.rows.num_cols).thinned()


def _draw(weights: Tensor, count: int) -> Tensor:
    """Systematic sampling: even steps from a random start, which vary least."""
    exact, start = as_float64(weights), float(torch.rand((), device='cpu'))
    marks = torch.arange(count, dtype=exact.dtype, device=exact.device) + start
    drawn = torch.searchsorted(exact.cumsum(0), marks * exact.sum() / count)
    return drawn.clamp(max=len(weights) - 1).to(weights.device)


class NextItemRecDCL(InductiveRecDCL):
    """:class:`InductiveRecDCL` at a bounded cost. An epoch draws a limited number of
    pairs, recent ones more often, and a user is the last few items before the pair."""

    def __init__(self, config: SignalConfig) -> None:
        has_features = config.encoder['num_features'] or config.encoder['in_channels']
        # A log with times trains the encoder at three cuts, and has time for less.
        is_wide = has_features and not config.is_dated
        most = _MAX_WIDTH_WITH_FEATURES if is_wide else _MAX_WIDTH
        width = config.encoder_dim or min(config.embedding_dim, most)
        super().__init__(config.num_users, config.num_items, width, **config.encoder)
        self._recency = config.half_life

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        sequences = graph.derived(_Sequences)
        places = sequences.learnable()
        if len(places) < 2:
            return
        weights = faded(graph.timeline, sequences.age[places], self._recency)
        count = min(len(places), MAX_ENCODER_PAIRS, _PAIRS_OF_A_USER * self.num_users)
        yield sequences.pairs[:, places[_draw(weights, count)]]

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        """The pairs of a group are of about the same time. So an item must beat those
        that sold beside it, and gains nothing from being of the history's season."""
        sequences = graph.derived(_Sequences)
        order = sequences.age[sequences.places_of(pairs)].argsort(stable=True)
        return super().loss_terms(graph, pairs[:, order])

    def _histories_of(self, graph: InteractionGraph, pairs: Tensor) -> SparseRows:
        return graph.derived(_Sequences).before(pairs)


class Encoder(Signal):
    """The cosine of :class:`NextItemRecDCL`, from the long history and from the last
    few visits. It stays in the model even with a small weight, so that noise in a
    validation score cannot remove it."""

    name = 'encoder'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.model = NextItemRecDCL(config)
        self.priors = {'encoder': 2.0}
        if config.is_dated:
            self.priors['encoder_recent'] = 1.0
        if config.encoder['num_features'] or config.encoder['in_channels']:
            self.least_weights = {'encoder': 0.3}

    @property
    def learner(self) -> NextItemRecDCL:
        return self.model

    def reset_parameters(self) -> None:
        self.model.reset_parameters()

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.model.warm_start(previous.model, graph)

    def update_rows(
        self, previous: Self, graph: InteractionGraph, changes: Changes
    ) -> None:
        """An item without a row starts from the mean of its buyers' other items."""
        self.warm_start(previous, graph)
        table = self.model.encoder.item_table
        has_row = table.any(1)
        new = changes.items[~has_row[changes.items]]
        if len(new):
            users, buyers = graph.item_users.select(new).without_empty_columns()
            items = graph.user_items.select(users)
            others = items.with_values(items.value * has_row[items.col])
            has_others = others.row_sums() > 0
            buyers = buyers.with_values(buyers.value * has_others[buyers.col])
            table[new] = as_shares(buyers).matmul(as_shares(others).matmul(table))

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        messages = self.model.encoder.embed_items(graph)
        item_emb = F.normalize(messages)
        shares = long_history, short_history
        return {n: summed(messages, s, item_emb) for n, s in zip(self.priors, shares)}

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        return self.model.working_bytes(num_edges, batch_size)


SIGNALS = [Encoder]
