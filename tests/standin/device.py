"""A stand-in accelerator. Its tensors keep their data on the CPU, but obey a GPU's
rules: no mixing with CPU tensors, no NumPy, and, as on MPS, no float64. It also counts
operations, uploads, and the waits that reading a value would cause. Like CUDA, it can
capture operations as a graph, whose replay runs none of the caller's Python.

Importing this claims torch's one slot for a custom backend, for the whole process.
"""

import sys
import traceback
from collections import Counter
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from unittest.mock import patch

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

NAME = 'standin'
counts = Counter()
waits = Counter()
transfers = []  # The sizes of what was copied to the device.
replays = []  # The number of operations of each graph that was replayed.
_capturing = []

_INDEXING = {'index', 'index_put', 'index_put_', '_index_put_impl_'}
_SIZED_BY_VALUES = {
    'nonzero',
    '_unique2',
    'unique_consecutive',
    'bincount',
    'masked_select',
}
_READS = {'_local_scalar_dense', 'item', 'is_nonzero', 'equal'}


class PlacementError(AssertionError):
    """What would fail on a real accelerator."""


class Graph:
    """Operations on fixed memory. As on CUDA, capturing them leaves no effect."""

    def __init__(self):
        self.calls, self.overwritten = [], []

    @contextmanager
    def capturing(self, **_):
        random_state = torch.get_rng_state()
        _capturing.append(self)
        try:
            yield
        finally:
            _capturing.pop()
            for tensor, before in reversed(self.overwritten):
                tensor.copy_(before)
            torch.set_rng_state(random_state)

    def run(self, func, args, kwargs):
        """Records a call. Its tensors keep their memory, and the shapes of now."""
        for place, argument in enumerate(func._schema.arguments):
            if argument.alias_info and argument.alias_info.is_write:
                given = args[place] if place < len(args) else kwargs.get(argument.name)
                written = _aliases([t for t in tree_leaves(given) if t is not None])
                self.overwritten += [(tensor, tensor.clone()) for tensor in written]
        result = func(*args, **kwargs)
        self.calls.append((func, *_aliases((args, kwargs, result))))
        return result

    @torch.no_grad()
    def replay(self):
        replays.append(len(self.calls))
        for func, args, kwargs, result in self.calls:
            fresh = tree_leaves(func(*args, **kwargs))
            for place, value in zip(tree_leaves(result), fresh):
                if place is not None:
                    place.copy_(value)


def _aliases(tree):
    return tree_map_only(torch.Tensor, lambda tensor: tensor.data, tree)


class Backend(backend_registration._DummyBackendModule):
    free_bytes, has_float64 = 8 * 10**9, False
    CUDAGraph, graph = Graph, staticmethod(Graph.capturing)
    device = stream = staticmethod(nullcontext)

    def current_stream(self, device=None):
        return SimpleNamespace(wait_stream=lambda other: None)

    Stream = current_stream

    def mem_get_info(self, device):
        return self.free_bytes, self.free_bytes

    def memory_reserved(self, device):
        return 0

    memory_allocated = memory_reserved

    def get_amp_supported_dtype(self):
        return [torch.bfloat16]

    def get_rng_state(self, device=None):
        return torch.get_rng_state()

    def set_rng_state(self, state, device=None):
        torch.set_rng_state(state)


backend_registration._setup_privateuseone_for_python_backend(NAME, Backend())
sys.modules[f'torch.{NAME}'] = getattr(torch, NAME)
DEVICE = torch.device(NAME, 0)
# Autocast can be turned on here, and then casts nothing by itself.
_AUTOCAST = torch.library.Library('_', 'IMPL')
_AUTOCAST.fallback(torch.library.fallthrough_kernel, 'AutocastPrivateUse1')


class DeviceTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        if host.dtype == torch.float64 and not Backend.has_float64:
            raise PlacementError('float64 on the device')
        layout = {'strides': host.stride(), 'storage_offset': host.storage_offset()}
        self = cls._make_wrapper_subclass(
            cls, host.shape, dtype=host.dtype, device=DEVICE, **layout
        )
        self.host = host
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})

    def __repr__(self):
        return f'DeviceTensor({self.host})'

    def numpy(self, **_):
        raise PlacementError('numpy() needs cpu() first')

    def tolist(self):
        _wait()
        return self.host.tolist()

    # torch makes the next two's tensors of Python's numbers below any dispatch mode.
    def new_tensor(self, data):
        return DeviceTensor(_upload(torch.tensor(data, dtype=self.dtype, device='cpu')))

    def __setitem__(self, index, value):
        is_number = isinstance(value, int | float)
        if isinstance(index, list):
            index = torch.tensor(index, dtype=torch.long, device='cpu')
        super().__setitem__(index, self.new_tensor(value) if is_number else value)


class _Factories(TorchDispatchMode):
    """Sees calls such as torch.zeros(device=...), which have no tensor to go by."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return _dispatch(func, args, kwargs or {})


@contextmanager
def running():
    """Within this, the device works."""
    original = torch.tensor

    def tensor(data, *, device=None, **kwargs):
        if _is_ours(device):
            return DeviceTensor(_upload(original(data, **kwargs)))
        return original(data, device=device, **kwargs)

    with patch('torch.tensor', tensor), _Factories():
        yield


def _is_ours(device):
    return device is not None and torch.device(device).type == NAME


def _upload(tensor):
    if _capturing:
        raise PlacementError('an upload while a graph is captured')
    transfers.append(tensor.numel())
    return tensor


def _wait():
    if _capturing:
        raise PlacementError('a wait while a graph is captured')
    ours = [
        frame
        for frame in traceback.extract_stack(limit=30)
        if 'pyg_recdcl' in frame.filename
    ]
    waits[ours[-1].name if ours else 'autograd'] += 1


def _dispatch(func, args, kwargs):
    name, target = func.overloadpacket.__name__, kwargs.get('device')
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    has_ours = any(isinstance(x, DeviceTensor) for x in tensors)
    if not has_ours and not _is_ours(target):
        return func(*args, **kwargs)
    if has_ours and name != 'copy_':
        _check_placement(func, name, args, tensors)
    if kwargs.get('generator') is not None:
        raise PlacementError(f'{func} got a generator of the CPU')
    leaves = (target is not None and not _is_ours(target)) or (
        name == 'copy_' and not isinstance(args[0], DeviceTensor)
    )
    if not leaves:
        is_copy = name in ('_to_copy', 'to', 'copy_')
        for x in tensors:  # Other operations take a number along with their launch.
            if not isinstance(x, DeviceTensor) and (is_copy or x.dim()):
                _upload(x)
    counts[name] += not func.is_view
    if leaves or _depends_on_values(name, args, kwargs):
        _wait()

    on_host = kwargs | {'device': torch.device('cpu')} if _is_ours(target) else kwargs
    host_args, on_host = tree_map_only(DeviceTensor, lambda x: x.host, (args, on_host))
    is_view = func.is_view or torch.Tag.inplace_view in func.tags
    if _capturing and not is_view:
        result = _capturing[-1].run(func, host_args, on_host)
    else:
        result = func(*host_args, **on_host)
    if func._schema.is_mutable and not is_view and isinstance(result, torch.Tensor):
        return kwargs.get('out', args[0])
    if leaves:
        return result
    result = tree_map_only(torch.Tensor, DeviceTensor, result)
    return (
        return_and_correct_aliasing(func, args, kwargs, result)
        if is_view and has_ours
        else result
    )


def _check_placement(func, name, args, tensors):
    """Scalars may be on the CPU, and so may the indices of a tensor on the device."""
    if name in _INDEXING and isinstance(args[0], DeviceTensor):
        tensors = args[2:3]
    writes_to_host = func._schema.is_mutable and type(args[0]) is torch.Tensor
    if writes_to_host or any(
        x.dim() and not isinstance(x, DeviceTensor) for x in tensors
    ):
        raise PlacementError(f'{func} mixes the CPU and the device')


def _depends_on_values(name, args, kwargs):
    if name in _INDEXING:
        return any(index is not None and index.dtype == torch.bool for index in args[1])
    is_unsized = name == 'repeat_interleave' and 'output_size' not in kwargs
    return is_unsized or name in _READS | _SIZED_BY_VALUES
