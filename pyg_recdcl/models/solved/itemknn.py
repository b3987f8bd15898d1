from functools import partial

from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.solved.base import NeighborModel
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.ops.selection import top_k
from pyg_recdcl.tuning.search import Values


class ItemKNN(NeighborModel):
    r"""Item-based nearest neighbours. An item's score is the sum of its similarities
    :math:`c_{ab} / (\sqrt{n_a n_b} + shrink)` to those of the user's items that are
    among its own nearest. With edge weights, this is the cosine of weighted columns.

    Args:
        num_users: The number of users.
        num_items: The number of items.
        neighbors: The number of neighbours that each item keeps. (default: 100)
        shrink: Damps similarities that rest on few users. (default: 0)
    """

    def __init__(
        self, num_users: int, num_items: int, neighbors: int = 100, shrink: float = 0.0
    ) -> None:
        super().__init__(num_users, num_items, neighbors)
        self.shrink = shrink

    def solve(self, graph: InteractionGraph) -> None:
        columns = graph.item_users
        norm = columns.with_values(columns.value.square()).row_sums().sqrt()
        for items, counts in graph.co_occurrences():
            counts /= norm[items, None] * norm + self.shrink + 1e-6
            counts.diagonal(items.start).zero_()
            self.weight[items], self.sources[items] = top_k(counts, self.weight.size(1))


_STEPS = {'shrink': range(-3, 5), 'neighbors': range(-4, 4)}


def _tune(context: SearchContext) -> Values:
    def to_settings(steps: Values) -> Values:
        return {
            name: 16 * 4**step if name == 'shrink' else round(100 * 2**step)
            for name, step in steps.items()
        }

    score = partial(context.solve_and_validate, SPECS[0])
    return context.find([_STEPS], to_settings, score)


SPECS = [
    ModelSpec('itemknn', ItemKNN, fast=FastPreset(searched=tuple(_STEPS), tune=_tune))
]
