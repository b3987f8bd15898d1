"""What the signals' parts of an explanation are about. A topic says nothing about
one item. The serving layer words each part from the item's own figures."""

from torch import Tensor

from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS
from pyg_recdcl.nn.graph import InteractionGraph

DAY = 86400
TODAY, THIS_WEEK, THIS_MONTH = 'sales today', 'sales this week', 'sales this month'
LATELY, ALL_TIME = 'recent sales', 'all-time popularity'
ITEM_AGE, COMING_BACK = "the item's age", 'how often buyers come back'
USUAL_ITEM = 'the score of a usual item'

_LONGEST_HALF_LIFE = {TODAY: 1.5 * DAY, THIS_WEEK: 14 * DAY, THIS_MONTH: 60 * DAY}
_USUAL_SHARE = 0.1  # The half-life of a usual purchase covers this share of the edges.


def trend_reason(graph: InteractionGraph, half_life: float | None) -> str:
    if half_life is None:
        return ALL_TIME
    if graph.timeline.now < EARLIEST_SECONDS:
        return LATELY
    fitting = (t for t, longest in _LONGEST_HALF_LIFE.items() if half_life <= longest)
    return next(fitting, LATELY)


def repeat_reason(count: int) -> str:
    return f'bought {"once" if count == 1 else f"{count} times"} before'


def usual_value(graph: InteractionGraph, values: Tensor) -> Tensor:
    """The mean of the items' rows of ``values`` over recent purchases. Nearly every
    listed item would beat a plain mean, which is mostly of items that hardly sell."""
    return graph.derived(_shares_of_recent_purchases).to(values) @ values


def _shares_of_recent_purchases(graph: InteractionGraph) -> Tensor:
    recency = graph.timeline.recency(graph.timeline.age_at(_USUAL_SHARE))
    sums = recency.new_zeros(graph.num_items).index_add_(
        0, graph.edge_index[1], recency
    )
    return sums / sums.sum().clamp(min=1e-12)
