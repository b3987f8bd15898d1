"""A training step as a CUDA graph, which the host launches with a single call.

Replaying a graph runs no Python. So a step is captured only if its model declares
that this changes nothing, and it is captured anew when the model's settings change.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module
from torch_geometric.nn import LGConv

from pyg_recdcl.distributed.sharded import sharded_widths
from pyg_recdcl.nn.encoders.conv import Convolving, has_hooks
from pyg_recdcl.nn.encoders.layer_sum import USES_BEFORE_DENSE
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.fingerprint import settings_of

# These set up what is built on first use: Adam's moments, adjacencies and dense rows.
WARM_UP_STEPS = USES_BEFORE_DENSE + 1

Step = Callable[[InteractionGraph, Tensor], Tensor]


class CapturedStep:
    """Takes the first steps eagerly, then captures one and replays it. A single batch
    of another size, such as an epoch's last, is taken eagerly too.

    Args:
        model: The model that is trained.
        optimizer: Its fused optimiser.
    """

    def __init__(self, model: RankingModel, optimizer: torch.optim.Optimizer) -> None:
        self._model, self._optimizer = model, optimizer
        self._backend: Any = torch.get_device_module(model.device)
        self._stream = self._backend.Stream(model.device)
        self._conditions: tuple | None = None
        self._last_shape: torch.Size | None = None

    def __call__(self, step: Step, graph: InteractionGraph, pairs: Tensor) -> Tensor:
        """Returns what ``step(graph, pairs)`` does."""
        conditions = graph, _python_state(self._model)
        comes_again, self._last_shape = pairs.shape == self._last_shape, pairs.shape
        if conditions != self._conditions or (
            comes_again and pairs.shape != self._pairs.shape
        ):
            self._start_over(conditions, pairs)
        if not self._is_possible or pairs.shape != self._pairs.shape:
            return step(graph, pairs)
        self._pairs.copy_(pairs)
        with self._backend.device(self._model.device):
            if self._num_eager_steps < WARM_UP_STEPS:
                return self._warm_up(step, graph)
            if self._captured is None:
                self._capture(step, graph)
            self._captured.replay()
        return self._output.clone()  # The next replay writes to the same memory.

    def _start_over(self, conditions: tuple, pairs: Tensor) -> None:
        self._conditions = conditions
        self._is_possible = _can_capture(self._model, conditions[0])
        self._pairs = torch.empty_like(pairs, memory_format=torch.contiguous_format)
        self._captured: Any = None
        self._num_eager_steps = 0

    def _warm_up(self, step: Step, graph: InteractionGraph) -> Tensor:
        """Libraries set up a workspace for each stream, so this uses the capture's."""
        self._num_eager_steps += 1
        usual = self._backend.current_stream()
        self._stream.wait_stream(usual)
        with self._backend.stream(self._stream):
            output = step(graph, self._pairs)
        usual.wait_stream(self._stream)
        return output.clone()

    def _capture(self, step: Step, graph: InteractionGraph) -> None:
        """Records the step's kernels, without running them."""
        captured = self._backend.CUDAGraph()
        # Other threads, such as a server's, may go on using the card meanwhile.
        recording = self._backend.graph(
            captured, stream=self._stream, capture_error_mode='thread_local'
        )
        # torch demands this flag in a capture, and warns of it in an eager step.
        self._set_capturable(True)
        try:
            with recording:
                self._output = step(graph, self._pairs)
        finally:
            self._set_capturable(False)
        self._captured = captured

    def _set_capturable(self, value: bool) -> None:
        for group in self._optimizer.param_groups:
            group['capturable'] = value


def has_graphs(device: torch.device) -> bool:
    return hasattr(torch.get_device_module(device), 'CUDAGraph')


def _can_capture(model: RankingModel, graph: InteractionGraph) -> bool:
    """A subclass may add anything to a step, so it must declare its own."""
    return (
        vars(type(model)).get('has_static_step', False)
        and all(part is model or _is_static(part) for part in model.modules())
        and not any(map(has_hooks, model.modules()))
        and not any(p._backward_hooks for p in model.parameters())
        and graph.encoder_inputs is None
        and not sharded_widths(model)
        and not torch.are_deterministic_algorithms_enabled()
        and not torch.is_anomaly_enabled()
    )


def _is_static(part: Module) -> bool:
    if isinstance(part, Convolving) and part.propagation in ('fused', 'lgconv'):
        return False  # These read sizes from the device.
    if type(part) is LGConv:
        return not part.normalize and not part.explain
    is_known = type(part).__module__.startswith(('pyg_recdcl.', 'torch'))
    return is_known or vars(type(part)).get('has_static_step', False)


def _python_state(model: RankingModel) -> tuple:
    """What a callback might change, and a replay would not notice."""
    return (
        repr(settings_of(model)),
        [(id(part), part.training, has_hooks(part)) for part in model.modules()],
        [(id(value), value.requires_grad) for value in model.parameters()],
    )
