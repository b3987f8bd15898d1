import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from types import MappingProxyType
from typing import Self

import torch
from torch import Tensor

from pyg_recdcl.errors import UnsupportedError
from pyg_recdcl.nn.encoders import LightGCNEncoder
from pyg_recdcl.nn.graph import InteractionGraph


class Trainable(torch.nn.Module):
    r"""The half of :class:`RankingModel` that the trainer calls, with the defaults
    that suit most models.

    Attributes:
        reads_only_pairs: Whether the loss needs nothing but ``encoder.embed`` of its
            pairs. Only then can neighbours be sampled, or the table be shared.
        max_epochs: The number of epochs after which nothing changes any more.
        has_start: Whether the model is worth validating before its first step.
        calibration_grid: For each number that shapes the scores and is chosen on
            validation data, the values to choose from. The first of each are
            together the most cautious choice.
    """

    has_start = False
    max_epochs: float = math.inf
    reads_only_pairs = False
    calibration_grid: Mapping[str, Sequence[float]] = MappingProxyType({})
    calibration: Tensor

    @property
    def device(self) -> torch.device:
        return next(chain(self.parameters(), self.buffers())).device

    def loss_terms(self, graph: InteractionGraph, pairs: Tensor) -> dict[str, Tensor]:
        r"""Returns the loss of ``[2, B]`` pairs as ``'loss'``, with any parts of it
        that are worth watching under their own names."""
        raise UnsupportedError(f'{type(self).__name__} is fitted without a loss.')

    @classmethod
    def has_loss(cls) -> bool:
        return cls.loss_terms is not Trainable.loss_terms

    def prepare(self, graph: InteractionGraph) -> None:
        r"""Called before training, unless it is resumed."""

    def register_calibration(self, **values: float) -> None:
        r"""Sets the numbers that are used when there is no validation data."""
        self._first_calibration = list(values.values())
        self.register_buffer('calibration', torch.tensor(self._first_calibration))

    def calibrated(self, name: str) -> float:
        return round(
            float(self.calibration[list(self.calibration_grid).index(name)]), 6
        )

    def epoch_passes(self, graph: InteractionGraph) -> Iterator[Tensor]:
        r"""Yields the pairs of each pass of an epoch, for the trainer to batch.
        Work that is due once an epoch is done here."""
        yield graph.edge_index

    def after_step(self) -> None:
        r"""Called after each step of the optimiser."""

    def working_bytes(self, num_edges: int, batch_size: int) -> int:
        r"""Roughly the memory of a step or an evaluation, beyond the weights."""
        return 0

    @torch.no_grad()
    def inherit(self, previous: Self, graph: InteractionGraph) -> None:
        r"""Takes over what a model of fewer users and items has learned. The new
        ones come last, and ``graph`` has their interactions."""
        earlier = dict(previous.named_modules())
        for name, module in self.named_modules():
            if name in earlier and isinstance(module, LightGCNEncoder):
                module.inherit(earlier[name], graph)
            elif name in earlier:
                old = earlier[name].state_dict()
                for key, value in module.state_dict().items():
                    if '.' not in key:
                        value[tuple(map(slice, old[key].shape))] = old[key]

    def drop_head(self) -> None:
        r"""Frees what only training needs. The model can then only score."""
        if hasattr(self, 'head'):
            del self.head
            self._lost_head = True

    def require_head(self) -> None:
        if hasattr(self, '_lost_head'):
            raise UnsupportedError(
                'A saved model has no loss head, and can only score. To train it '
                'further, use Recommender.update with epochs, or resume its run.'
            )

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        r"""Turns dropout off for a while."""
        was_training = self.training
        self.eval()
        try:
            yield
        finally:
            self.train(was_training)

    @classmethod
    def require_only_pairs(cls, purpose: str) -> None:
        if not cls.reads_only_pairs:
            raise UnsupportedError(
                f'{cls.__name__} cannot {purpose}: it needs the whole graph or table. '
                'The models recdcl, recdcl-hybrid, clrec, directau and dcl can.'
            )
