"""Adam for gradients that come in pieces, or only for some rows."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor
from torch.optim.adam import adam

from pyg_recdcl.ops.table_gradient import Deferred, TableGradient


class PiecewiseAdam(torch.optim.Adam):
    """torch's fused Adam, which can also take deferred and sparse gradients."""

    def __init__(self, params: Iterable, **settings: Any) -> None:
        super().__init__(params, fused=True, **settings)

    @torch.no_grad()
    def step_tables(self, deferred: Deferred) -> None:
        """Updates the tables that have deferred or sparse gradients, and clears their
        ``grad``. Call :meth:`step` afterwards for the other parameters."""
        for group in self.param_groups:
            for table in group['params']:
                if deferred.get(table):
                    self._step_pieces(table, deferred[table], group)
                elif table.grad is not None and table.grad.is_sparse:
                    self._step_rows(table, group)
                else:
                    continue
                table.grad = None
                self.state[table]['step'] += 1

    def _step_pieces(
        self, table: Tensor, gradients: list[TableGradient], group: dict
    ) -> None:
        tensors = self._with_moments(table)
        for (rows, grad), *others in zip(*(g.pieces() for g in gradients)):
            for _, other in others:
                grad.add_(other)
            if table.grad is not None:
                grad.add_(table.grad[rows])
            self._update(table, [tensor[rows] for tensor in tensors], grad, group)

    def _step_rows(self, table: Any, group: dict) -> None:
        """Rows without a gradient rest, moments and all, as in SparseAdam."""
        tensors, listed = self._with_moments(table), table.grad._values()
        rows, places = table.grad._indices()[0].unique(return_inverse=True)
        grad = listed.new_zeros(len(rows), table.size(1)).index_add_(0, places, listed)
        parts = [tensor.index_select(0, rows) for tensor in tensors]
        self._update(table, parts, grad, group)
        for tensor, part in zip(tensors, parts):
            tensor.index_copy_(0, rows, part)

    def _with_moments(self, table: Tensor) -> list[Tensor]:
        state = self.state[table]
        if not state:
            state['step'] = torch.zeros((), device=table.device)
            state['exp_avg'] = torch.zeros_like(table)
            state['exp_avg_sq'] = torch.zeros_like(table)
        return [table, state['exp_avg'], state['exp_avg_sq']]

    def _update(
        self, table: Tensor, parts: list[Tensor], grad: Tensor, group: dict
    ) -> None:
        values, first_moment, second_moment = parts
        adam(
            [values],
            [grad],
            [first_moment],
            [second_moment],
            [],
            [self.state[table]['step'].clone()],
            fused=True,
            amsgrad=False,
            maximize=False,
            beta1=group['betas'][0],
            beta2=group['betas'][1],
            lr=group['lr'],
            weight_decay=group['weight_decay'],
            eps=group['eps'],
        )
