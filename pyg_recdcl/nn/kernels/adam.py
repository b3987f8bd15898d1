"""Adam for gradients that come in pieces."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor
from torch.optim.adam import adam

from pyg_recdcl.nn.kernels.table_gradient import Deferred, TableGradient


class PiecewiseAdam(torch.optim.Adam):
    """torch's fused Adam, which can also take deferred table gradients."""

    def __init__(self, params: Iterable, **settings: Any) -> None:
        super().__init__(params, fused=True, **settings)

    @torch.no_grad()
    def step_tables(self, deferred: Deferred) -> None:
        """Updates the tables, with any ordinary ``grad`` of theirs, and clears that.
        Call :meth:`step` afterwards for the other parameters."""
        for group in self.param_groups:
            for table in group['params']:
                if deferred.get(table):
                    self._step_table(table, deferred[table], group)
                    table.grad = None

    def _step_table(
        self, table: Tensor, gradients: list[TableGradient], group: dict
    ) -> None:
        state = self.state[table]
        if not state:
            state['step'] = torch.zeros(())
            state['exp_avg'] = torch.zeros_like(table)
            state['exp_avg_sq'] = torch.zeros_like(table)
        for (rows, grad), *others in zip(*(g.pieces() for g in gradients)):
            for _, other in others:
                grad.add_(other)
            if table.grad is not None:
                grad.add_(table.grad[rows])
            adam(
                [table[rows]],
                [grad],
                [state['exp_avg'][rows]],
                [state['exp_avg_sq'][rows]],
                [],
                [state['step'].clone()],
                fused=True,
                amsgrad=False,
                maximize=False,
                beta1=group['betas'][0],
                beta2=group['betas'][1],
                lr=group['lr'],
                weight_decay=group['weight_decay'],
                eps=group['eps'],
            )
        state['step'] += 1
