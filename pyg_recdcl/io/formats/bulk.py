"""Parses the body of a well-formed delimited file with Arrow. At anything unusual it
gives up, and the line-by-line reader decides and names the line."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pyg_recdcl.io.columns.column import Column, Columns
from pyg_recdcl.io.formats.grid import Grid
from pyg_recdcl.io.limits import MAX_LINE_CHARS

_BLOCK = MAX_LINE_CHARS // 4
_POOL = pa.system_memory_pool()  # Arrow's own reserves a gigabyte, and keeps it.
_QUOTE, _NEWLINE = b'"\n'
_UNIT_SEPARATOR = '\x1f'  # Stands in for a separator of several characters.


class _IrregularError(Exception):
    pass


def read_bulk(
    file: TextIO, sep: str, grid: Grid, places: dict[str, int], parses_times: bool
) -> Columns | None:
    """Reads from where ``file`` stands, which is at the first row of data."""
    chunks: dict[int, list[pa.Array]] = {at: [] for at in places.values()}
    try:
        for block in _blocks(file):
            table = _parse(block, sep, grid.usual, list(chunks))
            for at, column in zip(chunks, table.columns):
                chunks[at] += column.chunks
    except (_IrregularError, pa.ArrowInvalid):
        return None
    texts = {at: pa.chunked_array(chunks.pop(at), pa.string()) for at in list(chunks)}

    def convert(role: str) -> Column:
        cells = texts[places[role]]
        return (role == 'time' and parses_times and _times(cells)) or _encoded(cells)

    with ThreadPoolExecutor() as pool:  # Arrow works without Python's lock.
        columns = dict(zip(places, pool.map(convert, places)))
    texts.clear()
    name = grid.names[places['user']]
    repeats_header = isinstance(name, str) and name in columns['user'].values.tolist()
    return None if repeats_header else columns


def _blocks(file: TextIO) -> Iterator[str]:
    """Whole lines, with no quote left open."""
    while pieces := list(filter(None, [file.read(_BLOCK), file.readline(_BLOCK)])):
        size, quotes = sum(map(len, pieces)), sum(piece.count('"') for piece in pieces)
        while quotes % 2 and size < 2 * _BLOCK and (line := file.readline(_BLOCK)):
            pieces.append(line)
            size, quotes = size + len(line), quotes + line.count('"')
        if quotes % 2 or size >= 2 * _BLOCK:
            raise _IrregularError
        yield ''.join(pieces)


def _parse(block: str, sep: str, width: int, wanted: list[int]) -> pa.Table:
    has_quotes = '"' in block
    if '\ufeff' in block or not sep.isascii():
        raise _IrregularError
    if len(sep) > 1:
        if has_quotes or _UNIT_SEPARATOR in block:
            raise _IrregularError
        block, sep = block.replace(sep, _UNIT_SEPARATOR), _UNIT_SEPARATOR
    if sep == ' ' and any(gap in f'\n{block}\n' for gap in ('  ', '\t', ' \n', '\n ')):
        raise _IrregularError
    data = block.encode()
    if has_quotes:
        _check_quotes(np.frombuffer(b'\n' + data + b'\n', np.uint8), ord(sep), width)
    names = [str(at) for at in range(width)]
    return csv.read_csv(
        pa.py_buffer(data),
        csv.ReadOptions(
            column_names=names, block_size=len(data) + 1, use_threads=False
        ),
        csv.ParseOptions(delimiter=sep, newlines_in_values=has_quotes),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=[names[at] for at in wanted],
            check_utf8=False,
        ),
        memory_pool=_POOL,
    )


def _check_quotes(data: np.ndarray, sep: int, width: int) -> None:
    """Arrow accepts stray quotes, and two of them would swallow the rows between."""
    quotes = np.flatnonzero(data == _QUOTE)
    opening, closing = quotes[::2], quotes[1::2]
    beside = np.concatenate([data[opening - 1], data[closing + 1]])

    def count_within(byte: int) -> np.ndarray:
        places = np.flatnonzero(data == byte)
        return places.searchsorted(closing) - places.searchsorted(opening)

    may_hold_rows = (count_within(_NEWLINE) > 0) & (count_within(sep) >= width - 1)
    if not np.isin(beside, [sep, _NEWLINE, _QUOTE]).all() or may_hold_rows.any():
        raise _IrregularError


def _encoded(texts: pa.ChunkedArray) -> Column:
    chunks = pc.dictionary_encode(
        texts, memory_pool=_POOL
    ).chunks  # They share one dictionary.
    codes = [chunk.indices.to_numpy() for chunk in chunks] or [np.zeros(0, int)]
    values = chunks[-1].dictionary.to_pylist() if chunks else []
    return Column(np.concatenate(codes), pd.Index(values, dtype=object))


def _times(texts: pa.ChunkedArray) -> Column | None:
    """Times seldom repeat, so they are not made into Python's strings. Arrow also takes
    0x10 and inf for numbers, so a column with such cells is left as text."""
    filled = texts
    if pc.any(is_empty := pc.equal(texts, '', memory_pool=_POOL)).as_py():
        filled = pc.if_else(is_empty, None, texts, memory_pool=_POOL)
    for kind in (
        pa.int64(),
        pa.timestamp('us'),
        pa.timestamp('us', 'UTC'),
        pa.float64(),
    ):
        with suppress(pa.ArrowInvalid):
            chunks = (
                pc.cast(chunk, kind, memory_pool=_POOL) for chunk in filled.chunks
            )
            arrays = [chunk.to_numpy(zero_copy_only=False) for chunk in chunks]
            values = pd.Index(np.concatenate(arrays) if arrays else [], copy=False)
            if kind == pa.int64() and any(map(_has_letters, texts.chunks)):
                return None
            if kind == pa.float64() and not _are_finite(values, filled.null_count):
                return None
            return Column(np.arange(len(values), dtype=np.int32), values)
    return None


def _has_letters(texts: pa.Array) -> bool:
    data = np.frombuffer(texts.buffers()[2] or b'', np.uint8)
    return bool(data.max(initial=0) > ord('9'))


def _are_finite(values: pd.Index, num_empty: int) -> bool:
    return np.isfinite(values.to_numpy()).sum() + num_empty == len(values)
