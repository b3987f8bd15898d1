"""Adam for tables of which a sampled batch reaches only some rows."""

from collections.abc import Iterable
from typing import Any

import torch
from torch.optim.adam import adam


class RowwiseAdam(torch.optim.Adam):
    """torch's fused Adam, which can also take sparse gradients."""

    def __init__(self, params: Iterable, **settings: Any) -> None:
        super().__init__(params, fused=True, **settings)

    @torch.no_grad()
    def step_sparse_tables(self) -> None:
        """Updates the tables that have sparse gradients, and clears their ``grad``.
        Call :meth:`step` afterwards for the other parameters."""
        for group in self.param_groups:
            for table in group['params']:
                if table.grad is not None and table.grad.is_sparse:
                    self._step_rows(table, group)
                    table.grad = None

    def _step_rows(self, table: Any, group: dict) -> None:
        """Rows without a gradient keep their values and moments, as in SparseAdam."""
        state = self.state[table]
        if not state:
            state['step'] = torch.zeros((), device=table.device)
            state['exp_avg'] = torch.zeros_like(table)
            state['exp_avg_sq'] = torch.zeros_like(table)
        listed = table.grad._values()
        rows, places = table.grad._indices()[0].unique(return_inverse=True)
        grad = listed.new_zeros(len(rows), table.size(1)).index_add_(0, places, listed)
        tensors = table, state['exp_avg'], state['exp_avg_sq']
        parts = [tensor.index_select(0, rows) for tensor in tensors]
        values, first_moment, second_moment = parts
        adam(
            [values],
            [grad],
            [first_moment],
            [second_moment],
            [],
            [state['step']],
            fused=True,
            amsgrad=False,
            maximize=False,
            beta1=group['betas'][0],
            beta2=group['betas'][1],
            lr=group['lr'],
            weight_decay=group['weight_decay'],
            eps=group['eps'],
        )
        for tensor, part in zip(tensors, parts):
            tensor.index_copy_(0, rows, part)
