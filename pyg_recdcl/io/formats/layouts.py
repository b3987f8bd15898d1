"""Tells a table from the other shapes that rows of text may have."""

from collections.abc import Iterable

from pyg_recdcl.io.columns.column import Columns
from pyg_recdcl.io.formats import Request
from pyg_recdcl.io.formats.grid import Row
from pyg_recdcl.io.formats.lists import find_list_layout, read_lists
from pyg_recdcl.io.formats.matrix import find_matrix, read_matrix_rows
from pyg_recdcl.io.limits import MAX_MATRIX_CELLS, check_size


def read_unless_table(
    sample: list[Row],
    rows: Iterable[Row],
    request: Request,
    sep: str = '',
    num_rows: float = 0,
) -> Columns | None:
    """Reads a matrix, lists or baskets, and leaves ``rows`` untouched otherwise. They
    begin with the ``sample``, and there are about ``num_rows`` of them."""
    if matrix := find_matrix(sample, request):
        check_size(
            num_rows * len(matrix.values), MAX_MATRIX_CELLS, 'Cells of the matrix'
        )
        return read_matrix_rows(matrix, rows, request)
    if layout := find_list_layout(sample, sep, request):
        return read_lists(layout, sample, rows, request)
    return None
