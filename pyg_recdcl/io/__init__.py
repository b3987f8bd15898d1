"""Files and frames in, a clean table out; tables out to files."""

from typing import TYPE_CHECKING

from pyg_recdcl._imports import lazy_exports

if TYPE_CHECKING:
    from pyg_recdcl.io.reader import read_interactions
    from pyg_recdcl.io.table import Interactions
    from pyg_recdcl.io.writer import write_table

__all__ = ['Interactions', 'read_interactions', 'write_table']

__getattr__, __dir__ = lazy_exports(
    __name__,
    reader=['read_interactions'],
    table=['Interactions'],
    writer=['write_table'],
)
