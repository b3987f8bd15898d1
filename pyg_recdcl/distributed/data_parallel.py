"""What models and losses call to be right under ``DistributedDataParallel``. Each
function returns at once when there is no process group."""

import gc
from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module, Parameter

from pyg_recdcl.distributed.replica import (
    THROUGH_THE_WRAPPER,
    in_process_group,
    replicas,
)
from pyg_recdcl.errors import InputError

_IN_ONE_WRAPPER = (
    'Put the encoder and the loss head in one module whose forward returns the loss, '
    'and wrap that module once it is complete.'
)


def require_synchronized(module: Module, inputs: Sequence[Tensor] = ()) -> None:
    """Refuses a loss whose gradients the processes would silently not average.
    Models that share no parameter with a wrapper are independent, and pass.

    Args:
        module: The model or the loss head that is about to compute a loss.
        inputs: The embeddings that it was given, whose encoder is checked too.

    Raises:
        InputError: If a wrapper is bypassed, or holds only a part of what learns.
    """
    if in_process_group() and torch.is_grad_enabled():
        _require_synchronized(module, inputs)


def is_replicated(module: Module) -> bool:
    """Whether the module is in a wrapper that spans several processes."""
    return in_process_group() and _is_replicated(module)


def mark_written(module: Module, name: str, rows: Tensor) -> None:
    """Has these rows of one of the module's ``row_buffers`` sent to the other
    processes, when the wrapper next averages gradients."""
    if in_process_group():
        _mark_written(module, name, rows)


@torch.compiler.disable
def _require_synchronized(module: Module, inputs: Sequence[Tensor]) -> None:
    if replicas() and _fault(module, inputs):
        gc.collect()  # A wrapper that was deleted may linger in a reference cycle.
        if fault := _fault(module, inputs):
            raise InputError(fault)


@torch.compiler.disable
def _is_replicated(module: Module) -> bool:
    return any(module in replica.modules for replica in replicas())


@torch.compiler.disable
def _mark_written(module: Module, name: str, rows: Tensor) -> None:
    for replica in replicas():
        if (module, name) in replica.shared:
            replica.shared[module, name].mark(rows)


def _fault(module: Module, inputs: Sequence[Tensor]) -> str | None:
    name = type(module).__name__
    around = [replica for replica in replicas() if module in replica.modules]
    if around and not any(replica.is_running for replica in around):
        return (
            f'{name} is in DistributedDataParallel, but was called without its '
            'wrapper, so the processes would not average its gradients. '
            f'{THROUGH_THE_WRAPPER}'
        )
    own = {parameter for parameter in module.parameters() if parameter.requires_grad}
    learning = own | set(_parameters_behind(inputs))
    involved = [r for r in replicas() if not r.parameters.isdisjoint(learning)]
    if not involved:
        return None
    left_out = learning.difference(*(replica.parameters for replica in involved))
    has_history = hasattr(type(module), 'row_buffers')
    if left_out or (has_history and not around):
        part = f'The encoder before {name}' if left_out and not left_out & own else name
        return (
            f'{part} has weights or a history that DistributedDataParallel does not '
            'synchronise, while the rest of the model is wrapped, so the processes '
            f'would drift apart. {_IN_ONE_WRAPPER}'
        )
    if inputs and not all(replica.has_run for replica in involved):
        return (
            f'The encoder before {name} is in DistributedDataParallel, but was called '
            'without its wrapper. Call the wrapper itself, not its module.'
        )
    return None


def _parameters_behind(tensors: Sequence[Tensor]) -> Iterator[Parameter]:
    """The parameters that would get a gradient through these tensors."""
    yield from (t for t in tensors if isinstance(t, Parameter) and t.requires_grad)
    waiting: list[Any] = [tensor.grad_fn for tensor in tensors]
    seen = set()
    while waiting:
        node = waiting.pop()
        if node is None or node in seen:
            continue
        seen.add(node)
        if isinstance(leaf := getattr(node, 'variable', None), Parameter):
            yield leaf
        waiting.extend(earlier for earlier, _ in node.next_functions)
