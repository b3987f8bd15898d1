"""Sizes past which input is refused. docs/own-data.md states them."""

MAX_LINE_CHARS = 1 << 24
MAX_ID_CHARS = 4096
MAX_JSON_DOCUMENT_BYTES = 1 << 27
MAX_ARCHIVE_DEPTH = 3
MAX_EXPANSION = 200
ALWAYS_EXPANDED_BYTES = 1 << 26


def expands_too_far(packed_bytes: int, unpacked_bytes: int) -> bool:
    return unpacked_bytes > max(ALWAYS_EXPANDED_BYTES, MAX_EXPANSION * packed_bytes)
