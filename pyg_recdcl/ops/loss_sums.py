"""Sums over large matrices for the losses, in blocks and with gradients by hand."""

import math
from itertools import product
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from pyg_recdcl.ops.dense import is_tracing, linear

# Rows of the Gram matrix that are worked on at once. A CPU keeps them in cache, and a
# GPU needs large products to be busy.
_BLOCK_ON_CPU, _BLOCK_ELSEWHERE = 512, 4096


def off_diagonal_power_sum(z: Tensor, scale: float, shift: float, power: int) -> Tensor:
    r""":math:`\sum_{m \ne n} (scale \cdot z_m^\top z_n + shift)^{power}` over the
    columns of ``z``, in at least float32. A stack of matrices gives a sum for each."""
    return _PowerSum.apply(z, scale, shift, power)


class _PowerSum(torch.autograd.Function):
    """With K the kernel matrix and P = K^(power - 1), symmetry makes the gradient
    one product, Z P, times a number. That product also yields the value, so no
    block of K has to be kept and the backward pass has nothing left to do."""

    @staticmethod
    def forward(ctx: Any, z: Tensor, scale: float, shift: float, power: int) -> Tensor:
        wide = torch.promote_types(z.dtype, torch.float32)
        features = z.mT.contiguous()
        pull = torch.zeros_like(features, dtype=wide)
        sum_of_powers = z.new_zeros(z.shape[:-2], dtype=wide)
        size = _BLOCK_ON_CPU if z.is_cpu else _BLOCK_ELSEWHERE
        for start in range(0, z.size(-1), size):
            end = start + size
            own, onward = features[..., start:end, :], features[..., start:, :]
            # Only the blocks from the diagonal down are formed. Each one below it
            # stands for its mirror image too.
            block = linear(onward, own * scale)
            block.add_(shift).pow_(power - 1).diagonal(0, -2, -1).zero_()
            below = block[..., size:, :]
            sum_of_powers += block[..., :size, :].sum((-2, -1))
            pull[..., start:, :] += linear(block, own.mT)
            if below.numel():
                sum_of_powers += 2 * below.sum((-2, -1))
                pull[..., start:end, :] += linear(z[..., end:], below.mT).mT
        ctx.save_for_backward(pull)
        ctx.factor = 2 * power * scale
        return scale * (pull * features).sum((-2, -1)) + shift * sum_of_powers

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (pull,) = ctx.saved_tensors
        return (pull * (grad * ctx.factor)[..., None, None]).mT, None, None, None


# Logits are worked on in blocks that stay in cache, of at least so many rows.
_LOGITS_AT_ONCE, _LEAST_ROWS = 1 << 18, 128


def summed_logsumexp(
    x: Tensor, y: Tensor, weights: Tensor, bias: Tensor | None = None
) -> Tensor:
    """``(weights * (x @ y.mT + bias).logsumexp(-1)).sum()``, for matrices or stacks of
    them, with gradients for ``x`` and ``y``. ``bias`` has a value for each row of
    ``y``, and ``weights`` one for each row of ``x``."""
    bias = y.new_zeros(y.shape[:-1]) if bias is None else bias
    if not x.is_cpu or is_tracing():  # Small blocks would leave an accelerator idle.
        return ((x @ y.mT + bias.unsqueeze(-2)).logsumexp(-1) * weights).sum()
    if x.dim() == 2:
        x, y, weights, bias = (part.unsqueeze(0) for part in (x, y, weights, bias))
    return _SummedLogSumExp.apply(x, y, weights, bias)


class _SummedLogSumExp(torch.autograd.Function):
    """Both gradients are products with the softmax. They are taken in the forward
    pass, so that no block of logits has to be kept. Logits are to the base 2, whose
    powers take half the time."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, y: Tensor, weights: Tensor, bias: Tensor
    ) -> Tensor:
        x_grad, y_grad = torch.empty_like(x), torch.zeros_like(y)
        scaled, bias, logs = x / math.log(2), bias / math.log(2), weights.clone()
        size = max(_LEAST_ROWS, _LOGITS_AT_ONCE // y.size(1))
        for n, start in product(range(len(x)), range(0, x.size(1), size)):
            rows = n, slice(start, start + size)
            logits = linear(y[n], scaled[rows]).add_(bias[n].unsqueeze(1))
            largest = logits.amax(0)
            odds = logits.sub_(largest).exp2_()
            sums = odds.sum(0)
            logs[rows] = largest + sums.log2()
            share = (weights[rows] / sums).unsqueeze(1)
            x_grad[rows] = linear(y[n].T, odds.T).T * share
            y_grad[n] += linear(odds, (x[rows] * share).T)
        ctx.save_for_backward(x_grad, y_grad)
        return (logs * weights).sum() * math.log(2)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x_grad, y_grad = ctx.saved_tensors
        return x_grad * grad, y_grad * grad, None, None
