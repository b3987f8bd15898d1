"""What we know of each ``DistributedDataParallel`` wrapper in this process.

A module cannot see what wraps it, so torch's hook for new submodules reports each
wrapper as it is built. The hook is set when the first of our modules is built or
unpickled, and never by an import. Nothing here keeps a wrapper alive.
"""

import gc
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn import Module
from torch.nn.modules.module import register_module_module_registration_hook
from torch.nn.parallel import DistributedDataParallel

from pyg_recdcl.distributed.shared_rows import SharedRows, shared_buffer
from pyg_recdcl.errors import InputError

THROUGH_THE_WRAPPER = (
    'Call the wrapper itself: ddp(batch, return_loss=True) for a model, or wrap a '
    'module whose forward returns the loss. To only read a loss, use torch.no_grad(). '
    'To train in this process alone, delete the wrapper first.'
)
# The method that lists the parameters, under its names in torch's releases.
_LISTINGS = ('_build_params_for_reducer', '_build_parameters_for_reducer')


class WatchedModule(Module):
    """A module of ours that must know of the wrappers around it."""

    def __init__(self) -> None:
        super().__init__()
        _watch_wrappers()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _watch_wrappers()


class Replica:
    """This process's copy of a wrapped module.

    Attributes:
        modules: The modules that the wrapper was built around.
        parameters: Those that it averages, or that it was told to leave alone.
        shared: The buffers that are written by rows, by their module and name.
        sparse: The tables whose gradients the wrapper expects to be sparse.
        is_running: Whether a call of the wrapper is under way.
        has_run: Whether there has been one with gradients.
    """

    def __init__(self, module: Module) -> None:
        self.modules = set(module.modules())
        self.parameters = {p for p in module.parameters() if p.requires_grad}
        self.shared = {
            (owner, name): shared_buffer(owner, name, f'{path}.{name}'.lstrip('.'))
            for path, owner in module.named_modules()
            for name in getattr(type(owner), 'row_buffers', ())
        }
        self.sparse = sparse_tables(module)
        self.is_running = self.has_run = False
        self._due: list[SharedRows] = []
        self._guards = [
            parameter.register_hook(_refuse_gradient)
            for part in filter(_is_ours, self.modules)
            for parameter in part.parameters()
            if parameter.requires_grad and not torch.nn.parameter.is_lazy(parameter)
        ]

    def enter(self, wrapper: DistributedDataParallel) -> None:
        self.is_running, self._due = True, []
        if not torch.is_grad_enabled():
            return
        if sparse_tables(wrapper.module) != self.sparse:
            raise InputError(
                'encoder.sparse was changed after the model was wrapped in '
                'DistributedDataParallel. Set it first, or wrap the model again.'
            )
        self.has_run = True
        self.remove_guards()
        training = [rows for rows in self.shared.values() if rows.owner.training]
        for rows in training:
            rows.take_over_from(wrapper)
        # Within no_sync(), the rows wait for the next exchange, as the gradients do.
        self._due = training if wrapper.require_backward_grad_sync else []

    def finish(self, wrapper: DistributedDataParallel) -> None:
        """Exchanges rows once for each call of the wrapper, since the processes may
        differ in how often they call the module that writes them."""
        for rows in self._due:
            rows.exchange(wrapper.process_group)

    def remove_guards(self) -> None:
        while self._guards:
            self._guards.pop().remove()

    def __del__(self) -> None:
        self.remove_guards()


_replicas: WeakKeyDictionary[Module, Replica] = WeakKeyDictionary()


def replicas() -> list[Replica]:
    return list(_replicas.values())


def in_process_group() -> bool:
    return dist.is_available() and dist.is_initialized()


def _is_ours(module: Module) -> bool:
    return any(c.__module__.startswith('pyg_recdcl.') for c in type(module).__mro__)


def _refuse_gradient(_: Tensor) -> None:
    """Catches a loss that no check of ours saw, such as one on ``get_embedding``."""
    if in_process_group():
        raise InputError(
            'A gradient reached a model in DistributedDataParallel, but the wrapper '
            'was never called, so the processes would not average it. '
            + THROUGH_THE_WRAPPER
        )


@torch.compiler.disable
def _before_call(wrapper: Any, *_: Any) -> None:
    if wrapper not in _replicas:  # A copy of a wrapper has its hooks, but is not built.
        _replicas[wrapper] = Replica(wrapper.module)
    _replicas[wrapper].enter(wrapper)


@torch.compiler.disable
def _after_success(wrapper: Any, *_: Any) -> None:
    _replicas[wrapper].finish(wrapper)


@torch.compiler.disable
def _after_call(wrapper: Any, *_: Any) -> None:
    _replicas[wrapper].is_running = False


def _watch_wrapper(parent: Module, name: str, child: Module | None) -> None:
    if not isinstance(parent, DistributedDataParallel) or name != 'module':
        return
    if child is None or parent in _replicas:
        return
    expect_sparse(parent, sparse_tables(child))
    if parent.process_group.size() == 1:
        return
    _replicas[parent] = Replica(child)
    parent.register_forward_pre_hook(_before_call)
    parent.register_forward_hook(_after_success)
    parent.register_forward_hook(_after_call, always_call=True)


@cache
def _watch_wrappers() -> None:
    register_module_module_registration_hook(_watch_wrapper)
    if in_process_group():  # A user's encoder may be wrapped before our head is built.
        for found in gc.get_objects():
            if issubclass(type(found), DistributedDataParallel):
                _watch_wrapper(found, 'module', getattr(found, 'module', None))


def sparse_tables(module: Module) -> set[Tensor]:
    """The tables of the encoders within ``module`` that have ``sparse`` set."""
    return {
        getattr(part, name)
        for part in module.modules()
        if isinstance(part, WatchedModule) and getattr(part, 'sparse', False)
        for name in getattr(part, 'tables', ())
    }


def expect_sparse(wrapper: DistributedDataParallel, tables: set[Tensor]) -> None:
    """Has a wrapper under construction exchange only the rows that a batch reached.

    It expects a sparse gradient from a ``torch.nn.Embedding`` alone. For any other
    table it sets aside a dense copy, and fails when the gradient comes.
    """
    name = next((name for name in _LISTINGS if hasattr(wrapper, name)), None)
    if name is None or not tables:
        return

    def listing() -> tuple[list[Tensor], list[bool]]:
        delattr(wrapper, name)  # This function would keep the wrapper alive.
        parameters, flags = getattr(wrapper, name)()
        return parameters, [flag or p in tables for p, flag in zip(parameters, flags)]

    setattr(wrapper, name, listing)
