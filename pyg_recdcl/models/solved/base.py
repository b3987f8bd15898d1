"""What the solved models share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models.base import RankingModel
from pyg_recdcl.nn.models.spec import FastPreset, ModelSpec
from pyg_recdcl.tuning.search import Values


class SolvedModel(RankingModel):
    r"""A model that is computed from the graph in one go. Its one epoch has no
    steps, and it takes in new data by being computed again."""

    max_epochs = 1

    @abstractmethod
    def solve(self, graph: InteractionGraph) -> None:
        r"""Fills the model's buffers."""

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        with torch.no_grad():
            self.solve(graph)
        yield from ()

    def warm_start(self, previous: Self, graph: InteractionGraph) -> None:
        self.solve(graph)


class GraphModel(SolvedModel):
    r"""A model that keeps nothing, and reads its scores off the graph."""

    def __init__(self, num_users: int, num_items: int) -> None:
        super().__init__(num_users, num_items)
        self.register_buffer('device_marker', torch.zeros(1))

    def solve(self, graph: InteractionGraph) -> None:
        pass


class Axis(NamedTuple):
    """A setting that is searched on validation data.

    Attributes:
        steps: The steps that the search may take. It starts at step 0.
        value: The setting's value on a graph, at one of those steps.
    """

    steps: range
    value: Callable[[InteractionGraph, int], float]


def with_search(spec: ModelSpec, axes: Mapping[str, Axis], **fast: Any) -> ModelSpec:
    """The spec of a :class:`SolvedModel` whose preset ``fast`` searches ``axes``."""

    def tune(context: SearchContext) -> Values:
        def to_settings(steps: Values) -> Values:
            return {n: axes[n].value(context.graph, step) for n, step in steps.items()}

        def score(values: Values) -> float:
            assert context.validate is not None  # Without it, no trial is run.
            model, graph = context.build(spec, values), context.graph_for(values)
            model.solve(graph)
            return context.validate(model.scorer(graph))

        return context.find({n: a.steps for n, a in axes.items()}, to_settings, score)

    return replace(spec, fast=FastPreset(searched=tuple(axes), tune=tune, **fast))
