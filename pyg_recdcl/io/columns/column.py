"""Columns as they were read, before any cleaning."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts

_BLOCK = 4_000_000  # Rows whose texts are held at once.


@dataclass
class Column:
    """A column as its values and each row's place among them, or -1. Given a cell's
    text, ``search`` goes over the source again and says where that is."""

    codes: np.ndarray
    values: pd.Index
    search: Callable[[str], str | None] | None = None

    def convert(self, parse: Callable[[pd.Index], np.ndarray]) -> np.ndarray:
        return np.append(parse(self.values), np.nan)[self.codes]

    def place_of(self, text: str) -> str:
        if self.search and (place := self.search(text)):
            return place
        matches = [value == text for value in id_texts(self.values)]
        return f'Row {np.append(matches, False)[self.codes].argmax() + 1:,} of the data'


Columns = dict[str, Column]


def collect(records: Iterable[Sequence], roles: Sequence[str]) -> Columns:
    """Gathers records of a text for each role, keeping each distinct text once."""
    records = iter(records)
    parts: list[list[Column]] = [[] for _ in roles]
    is_full = True
    while is_full:
        texts: list[list] = [[] for _ in roles]
        # Few records are alive at a time, which spares the garbage collector.
        while len(texts[0]) < _BLOCK and (rows := list(islice(records, 512))):
            for column, values in zip(texts, zip(*rows)):
                column.extend(values)
        is_full = len(texts[0]) >= _BLOCK
        for part, column in zip(parts, texts):
            part.append(_factorize(column))
    return {role: stack(part) for role, part in zip(roles, parts)}


def _factorize(texts: list) -> Column:
    # pandas' quick way for texts stops at a NUL; a None among them turns it off.
    joined = ''.join(texts)
    guard = [] if joined.isascii() and '\0' not in joined else [None]
    codes, values = pd.factorize(np.array(texts + guard, dtype=object))
    return Column(codes[: len(texts)], pd.Index(values, dtype=object))


def stack(parts: Sequence[Column]) -> Column:
    """One column below the other."""
    if len(parts) == 1:
        return parts[0]
    # An empty part has no say in the type, whichever release of pandas joins them.
    filled = [part.values for part in parts if len(part.values)] or [parts[0].values]
    values = filled[0].append(filled[1:])
    merged = Column(np.arange(len(values)), values)
    with suppress(TypeError):  # Only texts repeat often enough to be worth merging.
        merged = _factorize(values.tolist())
    starts = np.cumsum([0, *(len(part.values) for part in parts)])
    codes = [
        np.append(merged.codes[start:end], -1)[part.codes]
        for part, start, end in zip(parts, starts, starts[1:])
    ]

    def search(text: str) -> str | None:
        places = (part.search(text) for part in parts if part.search)
        return next(filter(None, places), None)

    return Column(np.concatenate(codes), merged.values, search)


def typed_column(values: pd.Series | pd.Index) -> Column:
    try:
        codes, distinct = values.factorize()
    except (TypeError, NotImplementedError):  # Lists and vectors, which have no hash.
        cells = pd.Index(values.to_numpy(), dtype=object, tupleize_cols=False)
        return Column(np.arange(len(cells)), cells)
    return Column(
        codes, distinct.astype(object) if values.dtype == object else distinct
    )
