"""What the users who share a value take more of than all users do."""

import torch
from torch import Tensor

from pyg_recdcl._options import spell
from pyg_recdcl.errors import InputError
from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History, as_shares, faded
from pyg_recdcl.models.signals.terms import Terms, VectorTerm
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.sparse import SparseRows

_RECENT_SHARE = 0.5  # The half-life is the time that this share of the edges covers.
_LEAST_SMOOTHING, _MOST_SMOOTHING = 0.3, 100.0


def segment_lifts(graph: InteractionGraph, smoothing: float | None = None) -> Tensor:
    r"""For each item and each segment, :math:`\log \frac{c + a}{e + a}`. Here
    :math:`c` counts the item's recent buyers in the segment, and :math:`e` is what that
    would be if the segment chose as all users do. Unless the smoothing :math:`a` is
    given, it is the smaller the more a segment differs beyond chance."""
    timeline = graph.timeline
    weight = faded(timeline, timeline.age, timeline.age_at(_RECENT_SHARE))
    buyers = graph.by_user(weight).transpose()
    counts, of_all = buyers.matmul_sparse(graph.user_segments), buyers.row_sums()
    share = counts.sum(0) / of_all.sum().clamp(min=1e-30)
    expected = of_all.outer(share)
    # The method of moments, for ratios that follow a gamma distribution of mean 1.
    by_chance = weight.square().sum() * share * (1 - share)
    excess = (counts - expected).square().sum(0) - by_chance
    estimate = expected.square().sum(0) / excess.clamp(min=1e-12)
    a = smoothing or estimate.clamp(_LEAST_SMOOTHING, _MOST_SMOOTHING)
    return ((counts + a) / (expected + a)).log()


def mean_lifts(graph: InteractionGraph, segments: SparseRows) -> Tensor:
    """For each row of segments, their mean lift of each item. A sum would count twice
    what two columns both say."""
    return as_shares(segments).to_dense() @ graph.derived(segment_lifts).T


class SegmentLift(Signal):
    """The mean of :func:`segment_lifts` over a user's segments. It is counted from the
    graph each time, so the model keeps nothing about any user."""

    name = 'segments'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors, self.least_weights = {'segments': 0.5}, {'segments': 0.0}

    def solve(self, graph: InteractionGraph) -> None:
        if graph.segments is None:
            raise InputError(f'The signal segments needs {spell("users")}.')

    def terms(self, graph: InteractionGraph, earlier: Terms) -> Terms:
        lifts = graph.derived(segment_lifts)
        names = [] if graph.segments is None else graph.segments.names

        def embed(history: History) -> Tensor:
            return as_shares(history.segments).to_dense()

        def split(history: History, target: Tensor) -> Tensor:
            return torch.zeros_like(history.rows.value)

        def reasons(history: History, item: int) -> dict[str, float]:
            shares = as_shares(history.segments)
            parts = shares.value * lifts[item, shares.col]
            return {
                f'{"more" if part > 0 else "less"} popular where {names[at]}': part
                for at, part in zip(shares.col.tolist(), parts.tolist())
                if part
            }

        return {'segments': VectorTerm(lifts, embed, split, reasons)}


SIGNALS = [SegmentLift]
