"""Finds an export that broke off within the last field of a line. Every earlier break
leaves too few fields, which the parser reports."""

import re
from collections.abc import Sequence

from pyg_recdcl._ids import loose_text
from pyg_recdcl.io.formats import Request

_LEAST_TIME_CHARS = 8
_LEAST_ROWS = 5  # Fewer cells show no habit of their column.


def is_cut_short(cells: Sequence[str], role: str, request: Request) -> bool:
    """Whether the last of a column's ``cells``, which no line break follows, is only
    the start of one. Files that people type often end without a line break too."""
    *above, last = (cell.strip() for cell in cells)
    above = list(filter(None, above))
    if not above or last in above:
        return False
    if role == 'time':
        shapes, shape = set(map(_shape, above)), _shape(last)
        is_long = min(map(len, above)) >= _LEAST_TIME_CHARS
        return (
            is_long
            and shape not in shapes
            and _starts_any(shape.rstrip('0'), shapes)
            and len(last) < min(map(len, above))
        )
    if last in ('', '-'):
        return len(above) == len(cells) - 1
    if role in ('user', 'item') and request.known_ids is not None:
        is_new = loose_text(last) not in request.known_ids(role)
        is_shortest = len(above) >= _LEAST_ROWS and len(last) < min(map(len, above))
        return is_new and (is_shortest or _starts_any(last, set(above)))
    return role in ('event', 'status') and _starts_any(last, set(above))


def _starts_any(start: str, texts: set[str]) -> bool:
    return any(text.startswith(start) for text in texts)


def _shape(time: str) -> str:
    """Only the last number keeps its length, since the others need not be padded."""
    return re.sub(r'\d', '0', re.sub(r'\d+(?=\D)', '0', time))
