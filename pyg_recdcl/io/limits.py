"""Sizes past which input is refused. docs/own-data.md states them."""

from pyg_recdcl.errors import InputError

MAX_LINE_CHARS = 1 << 24
MAX_ID_CHARS = 4096
MAX_LIST_LENGTH = 1_000_000  # Also the columns of a matrix.
MAX_MATRIX_CELLS = 1_000_000_000
MAX_LISTED_ITEMS = 100_000_000
MAX_JSON_DOCUMENT_BYTES = 1 << 27
MAX_ARCHIVE_DEPTH = 3
MAX_EXPANSION = 200
ALWAYS_EXPANDED_BYTES = 1 << 26


def expands_too_far(packed_bytes: int, unpacked_bytes: int) -> bool:
    return unpacked_bytes > max(ALWAYS_EXPANDED_BYTES, MAX_EXPANSION * packed_bytes)


def check_size(size: float, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f'{what}: about {size:,.0f}, past the limit of {limit:,}. Give a table '
            'with a row for each interaction instead, or a part of the data.'
        )
