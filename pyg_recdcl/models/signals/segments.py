"""What the users who share a value take more of than all users do."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_recdcl.models.signals.base import Signal, SignalConfig
from pyg_recdcl.models.signals.history import History, as_shares, faded
from pyg_recdcl.models.signals.terms import Terms, VectorTerm
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.ops.sparse import SparseRows

SMOOTHING = 5.0  # In recent buyers. A segment needs about so many to move an item.
RECENT_SHARE = 0.5  # The half-life is the time that this share of the edges covers.


def segment_lifts(
    graph: InteractionGraph,
    smoothing: float = SMOOTHING,
    recent_share: float = RECENT_SHARE,
) -> Tensor:
    r"""For each item and each segment, :math:`\log \frac{c + a}{e + a}`. Here
    :math:`c` counts the item's recent buyers in the segment, :math:`e` is what that
    would be if the segment chose as all users do, and :math:`a` is the smoothing."""
    timeline = graph.timeline
    weight = faded(timeline, timeline.age, timeline.age_at(recent_share))
    buyers = graph.by_user(weight).transpose()
    counts, of_all = buyers.matmul_sparse(graph.user_segments), buyers.row_sums()
    expected = of_all.outer(counts.sum(0) / of_all.sum().clamp(min=1e-30))
    return ((counts + smoothing) / (expected + smoothing)).log()


def mean_lifts(graph: InteractionGraph, segments: SparseRows) -> Tensor:
    """For each row of segments, their mean lift of each item. A sum would count twice
    what two columns both say."""
    return as_shares(segments).to_dense() @ graph.derived(segment_lifts).T


@dataclass(frozen=True)
class SegmentTerm(VectorTerm):
    """A product that owes nothing to the history's items.

    Attributes:
        reasons: For one history and an item, the parts of the product, by their cause.
    """

    reasons: Callable[[History, int], dict[str, float]]


class SegmentLift(Signal):
    """The mean of :func:`segment_lifts` over a user's segments. It is counted from the
    graph each time, so the model keeps nothing about any user."""

    name = 'segments'

    def __init__(self, config: SignalConfig) -> None:
        super().__init__(config)
        self.priors = {'segments': 0.5}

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

        return {'segments': SegmentTerm(lifts, embed, split, reasons)}


SIGNALS = [SegmentLift]
