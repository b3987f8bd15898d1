"""Dense products by the quickest library at hand.

torch multiplies float32 with MKL, which leaves AVX-512 unused on AMD processors.
oneDNN ships with torch too, uses it everywhere, and is then twice as fast. A tracer
cannot follow such shortcuts, so they ask :func:`is_tracing` first.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.autograd.function import once_differentiable

_HAS_ONEDNN = (
    torch.backends.mkldnn.is_available()
    and torch.backends.cpu.get_cpu_capability() == 'AVX512'
    and hasattr(torch.ops.mkldnn, '_linear_pointwise')
)
# Below this many multiplications, oneDNN's set-up outweighs its gain.
_MIN_WORK = 1 << 23


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """``x @ weight.T + bias`` for matrices or stacks of them, with gradients."""
    if weight.dim() == 3:
        return x @ weight.mT if bias is None else x @ weight.mT + bias
    if not _suits_onednn(x, weight):
        return F.linear(x, weight, bias)
    out = _OneDNNLinear.apply(x, weight)
    return out if bias is None else out + bias


def _suits_onednn(x: Tensor, weight: Tensor) -> bool:
    return (
        _HAS_ONEDNN
        and not is_tracing()
        and x.is_cpu
        and x.dim() == 2
        and x.dtype == weight.dtype == torch.float32
        and x.size(0) >= 16
        and x.size(0) * weight.numel() >= _MIN_WORK
        and not torch.is_autocast_enabled('cpu')
    )


def _product(x: Tensor, weight: Tensor) -> Tensor:
    if not weight.T.is_contiguous():  # Other strides fall to a very slow kernel.
        weight = weight.contiguous()
    return torch.ops.mkldnn._linear_pointwise(x, weight, None, 'none', [], '')


class _OneDNNLinear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return _product(x, weight)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        x, weight = ctx.saved_tensors
        needs_x, needs_weight = ctx.needs_input_grad
        return (
            _product(grad, weight.T) if needs_x else None,
            _product(grad.T, x.T) if needs_weight else None,
        )


class Linear(torch.nn.Linear):
    """:class:`torch.nn.Linear` on :func:`linear`."""

    def forward(self, x: Tensor) -> Tensor:
        return linear(x, self.weight, self.bias)


def is_tracing() -> bool:
    """Whether :func:`torch.export.export`, ONNX, :func:`torch.jit.trace` or
    :mod:`torch.func` follows this call. Code may then neither branch on a tensor's
    values nor keep a tensor for the next call."""
    return (
        torch.compiler.is_compiling()
        or torch.jit.is_tracing()
        or torch._C._are_functorch_transforms_active()
    )


def widen(x: Tensor) -> Tensor:
    """Half precision serves products; sums and logarithms need float32."""
    return x.to(torch.promote_types(x.dtype, torch.float32))
