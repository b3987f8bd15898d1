"""Models with a few numbers that are chosen on validation data, not by gradients."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import torch
from torch import Tensor

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.ops.sparse import SparseRows


@dataclass(frozen=True)
class HeldOut:
    """Validation pairs, for a model to fit its blend on.

    Attributes:
        users: The users to fit on.
        targets: For every user of the graph, the items to predict.
        excluded: For every user of the graph, the items that a ranking leaves out.
        queries: Further rows of those two, which stand for users whom the graph lacks.
        histories: The items of each such row, counted from the graph's last user on.
    """

    users: Tensor
    targets: SparseRows
    excluded: SparseRows
    queries: Tensor | None = None
    histories: SparseRows | None = None


class CalibratedModel(RankingModel):
    r"""A model whose scores depend on a few named *blend weights*. Before each
    validation, the trainer calls :meth:`fit_blend` and then searches ``blend_grid``.

    Attributes:
        blend_grid: For each weight that is searched, the values to choose from. List
            the safest value first.
    """

    blend_grid: Mapping[str, Sequence[float]] = MappingProxyType({})
    calibration: Tensor  # The blend weights, under the name that is stored.
    _first_blend_weights: Mapping[str, float] = MappingProxyType({})

    def register_blend_weights(self, **values: float) -> None:
        r"""Declares the weights, with the values used without validation data."""
        if self.blend_grid and not set(values) <= set(self.blend_grid):
            raise InputError(
                f'The names of blend_grid are {list(self.blend_grid)}, not '
                f'{list(values)}.'
            )
        self._first_blend_weights = {
            n: values[n] for n in self.blend_grid or values if n in values
        }
        first = list(self._first_blend_weights.values())
        device = next((value.device for value in self.parameters()), None)
        self.register_buffer('calibration', torch.tensor(first, device=device))

    @property
    def blend_weights(self) -> dict[str, float]:
        names = self._first_blend_weights
        values = self.calibration.tolist() if names else []
        return {name: round(value, 6) for name, value in zip(names, values)}

    @blend_weights.setter
    def blend_weights(self, values: Mapping[str, float]) -> None:
        if self._first_blend_weights:
            ordered = [values[name] for name in self._first_blend_weights]
            self.calibration.copy_(self.calibration.new_tensor(ordered))

    def fit_blend(self, graph: InteractionGraph, held_out: HeldOut) -> None:
        r"""Fits the weights that are not searched on the validation pairs."""

    def rescorer(
        self, graph: InteractionGraph, users: Tensor, items: Tensor
    ) -> Callable[[], Tensor]:
        r"""Returns a function that scores a row of ``items`` for each user, with
        whatever blend weights the model has when it is called."""
        return lambda: self.scorer(graph).score_lists(users, items)
