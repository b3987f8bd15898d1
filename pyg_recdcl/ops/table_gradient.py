"""An embedding table's gradient, in a form that can be worked out piece by piece.

The gradient is as large as the table, but it is a sparse product of something small.
An optimiser that takes it in pieces never holds it, and reads each piece from cache.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from torch import Tensor

from pyg_recdcl.ops.memory import MemoryPool
from pyg_recdcl.ops.sparse import SparseRows


@dataclass
class TableGradient:
    """``block @ source``, plus each ``weight * grad`` of ``direct`` at its rows, or
    at all rows."""

    block: SparseRows
    source: Tensor
    direct: list[tuple[Tensor | None, Tensor, float]]

    def whole(self, pool: MemoryPool | None = None) -> Tensor:
        total = self.block.matmul(self.source, pool)
        for rows, grad, weight in self.direct:
            if rows is None:
                total.add_(grad, alpha=weight)
            else:
                total.index_add_(0, rows, grad * weight)
        return total

    def pieces(self) -> Iterator[tuple[slice, Tensor]]:
        direct = []
        for rows, grad, weight in self.direct:
            if rows is not None:
                rows, order = rows.sort(stable=True)
                grad = grad.index_select(0, order).mul_(weight)
            direct.append((rows, grad, weight))
        for part, piece in self.block.matmul_pieces(self.source):
            for rows, grad, weight in direct:
                if rows is None:
                    piece.add_(grad[part], alpha=weight)
                else:
                    within = slice(*rows.numpy().searchsorted([part.start, part.stop]))
                    piece.index_add_(0, rows[within] - part.start, grad[within])
            yield part, piece


Deferred = dict[Tensor, list[TableGradient]]
_deferred: ContextVar[Deferred | None] = ContextVar('deferred', default=None)


@contextmanager
def defer_table_gradients() -> Iterator[Deferred]:
    """The gradients of CPU tables that are propagated within this context go to the
    yielded dictionary, and not to the tables' ``grad``."""
    deferred: Deferred = {}
    token = _deferred.set(deferred)
    try:
        yield deferred
    finally:
        _deferred.reset(token)


def deferred_gradients(table: Tensor) -> list[TableGradient] | None:
    deferred = _deferred.get()
    if deferred is None or not (table.is_cpu and table.is_leaf):
        return None
    return deferred.setdefault(table, [])
