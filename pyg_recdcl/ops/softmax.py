"""The normaliser of a softmax over many candidates, with its gradient by hand."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from pyg_recdcl.ops.dense import linear

# Rows whose logits are worked on while they are in cache.
_BLOCK = 128


def summed_logsumexp(x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """``weights @ (x @ y.T).logsumexp(1)``, with gradients for ``x`` and ``y``."""
    if not x.is_cpu:  # Small blocks would leave an accelerator idle.
        return (x @ y.T).logsumexp(1) @ weights
    return _SummedLogSumExp.apply(x, y, weights)


class _SummedLogSumExp(torch.autograd.Function):
    """Both gradients are products with the softmax. They are taken in the forward
    pass, so that no block of logits outlives its turn."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
        total, x_grads, y_grad = x.new_zeros(()), [], torch.zeros_like(y)
        for rows, weight in zip(x.split(_BLOCK), weights.split(_BLOCK)):
            logits = linear(y, rows)  # The tall way round is the quicker product.
            largest = logits.amax(0)
            odds = logits.sub_(largest).exp_()
            sums = odds.sum(0)
            total += (largest + sums.log()) @ weight
            share = (weight / sums).unsqueeze(1)
            x_grads.append(linear(y.T, odds.T).T * share)
            y_grad += linear(odds, (rows * share).T)
        ctx.save_for_backward(torch.cat(x_grads), y_grad)
        return total

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x_grad, y_grad = ctx.saved_tensors
        return x_grad * grad, y_grad * grad, None
