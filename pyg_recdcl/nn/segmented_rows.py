from dataclasses import dataclass, fields
from typing import Self

from torch import Tensor

from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows


@dataclass(frozen=True, eq=False)
class SegmentedRows(DatedRows):
    """Histories whose owners need not be a graph's users, but whose values are known.

    Attributes:
        segments: The same rows with an entry for each segment that the owner is in.
    """

    segments: SparseRows

    @classmethod
    def of(cls, rows: SparseRows, segments: SparseRows) -> Self:
        dated = rows if isinstance(rows, DatedRows) else DatedRows.undated(rows)
        parts = {field.name: getattr(dated, field.name) for field in fields(DatedRows)}
        return cls(**parts, segments=segments)

    def select(self, rows: Tensor, num_entries: int | None = None) -> 'SegmentedRows':
        return self.of(super().select(rows, num_entries), self.segments.select(rows))
