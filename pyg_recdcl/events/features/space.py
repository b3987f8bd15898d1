"""What turns an item's row into numbers. It is learned once, and kept for new items."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.items.table import ItemTable

MAX_FEATURES = 100_000
MIN_ITEMS = 2  # A token of one item relates it to no other.
MAX_TEXT_CHARS = 5000
NUM_BINS = 10
# Thai, Lao, Myanmar, Khmer, kana and Han are written without spaces between words.
_UNSPACED = (
    '\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3041-\u30fa\u30fc-\u30ff'
    '\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003134f'
)
_ASCII_WORD = re.compile('[a-z0-9]+')


@dataclass(frozen=True, eq=False, repr=False)
class FeatureSpace:
    """The columns of the feature matrices.

    Attributes:
        kinds: The kind of each column of the table.
        tokens: The name of each sparse feature, in sorted order.
        idf: The inverse document frequency of each.
        bins: The edges of the bins, for each column of numbers.
        centres: The mean, for each column of vectors.
    """

    kinds: dict[str, str]
    tokens: list[str]
    idf: np.ndarray
    bins: dict[str, list[float]]
    centres: dict[str, np.ndarray]

    @classmethod
    def fit(cls, table: ItemTable) -> 'FeatureSpace':
        bins, centres = {}, {}
        for name, values in sorted(table.columns.items()):
            if table.kinds[name] == 'number':
                bins[name] = bin_edges(values)
            elif table.kinds[name] == 'vector' and not np.isnan(values).all():
                centres[name] = np.array(np.nanmean(values, 0, float), np.float32)
        counts: Counter[str] = Counter()
        for row in item_tokens(table, table.kinds, bins):
            counts.update(set(row))
        shared = sorted(token for token, n in counts.items() if n >= MIN_ITEMS)
        tokens = sorted(sorted(shared, key=lambda t: -counts[t])[:MAX_FEATURES])
        frequency = np.array([counts[token] for token in tokens])
        idf = 1 + np.log((1 + len(table)) / (1 + frequency))
        return cls(dict(table.kinds), tokens, idf.astype(np.float32), bins, centres)

    @cached_property
    def columns(self) -> dict[str, int]:
        """The position of each token."""
        return {token: at for at, token in enumerate(self.tokens)}

    def uses(self, name: str) -> bool:
        return self.kinds.get(name, 'ignored') != 'ignored'

    def encode(self, table: ItemTable) -> tuple[csr_array, np.ndarray | None]:
        """The TF-IDF rows of a table, and its vectors if the space has any."""
        self.check_kinds(table)
        blocks = [self.vectors(table, name) for name in sorted(self.centres)]
        matrix = self.tfidf(item_tokens(table, self.kinds, self.bins))
        return matrix, np.hstack(blocks) if blocks else None

    def check_kinds(self, table: ItemTable) -> None:
        for name in table.columns:
            if self.kinds.get(name, 'ignored') not in ('ignored', table.kinds[name]):
                raise InputError(
                    f'The column {name!r} was read as {table.kinds[name]}, but before '
                    f'as {self.kinds[name]}. Give it that kind with item_features.'
                )

    def tfidf(self, items: Iterable[list[str]]) -> csr_array:
        """A row for each item's tokens."""
        column_of = self.columns
        columns, ends = array('q'), [0]
        for row in items:
            columns.extend([column_of[token] for token in row if token in column_of])
            ends.append(len(columns))
        matrix = csr_array(
            (np.ones(len(columns)), np.array(columns), np.array(ends)),
            shape=(len(ends) - 1, len(self.tokens)),
        )
        matrix.sum_duplicates()
        weights = (1 + np.log(matrix.data)) * self.idf[matrix.indices]
        rows = np.repeat(np.arange(len(ends) - 1), np.diff(matrix.indptr))
        norms = np.sqrt(np.bincount(rows, weights**2))
        matrix.data = (weights / norms[rows]).astype(np.float32)
        return matrix

    def vectors(self, table: ItemTable, name: str) -> np.ndarray:
        """A column's vectors, centred and at unit length; zeros where it has none."""
        centre, values = self.centres[name], table.columns.get(name)
        if values is None or not values.size:
            return np.zeros((len(table), len(centre)), dtype=np.float32)
        if values.shape[1] != len(centre):
            raise InputError(
                f'The vectors in {name!r} have {values.shape[1]} numbers, but had '
                f'{len(centre)} before. Make them as the earlier ones were made.'
            )
        centred = np.nan_to_num(values.astype(np.float64) - centre)
        norms = np.linalg.norm(centred, axis=1, keepdims=True)
        return (centred / np.where(norms > 0, norms, 1)).astype(np.float32)


def item_tokens(
    table: ItemTable, kinds: Mapping[str, str], bins: Mapping[str, Sequence[float]]
) -> Iterator[list[str]]:
    """Each item's tokens. Words are shared by all columns, so that a brand also
    matches in a title; whole values and bins carry their column's name."""
    names = [
        name
        for name in table.columns
        if kinds.get(name) not in (None, 'vector', 'ignored')
    ]
    for row in range(len(table)):
        tokens = []
        for name in names:
            tokens += cell_tokens(name, kinds[name], table.columns[name][row], bins)
        yield tokens


def cell_tokens(
    name: str, kind: str, value: Any, bins: Mapping[str, Sequence[float]]
) -> list[str]:
    if kind == 'text':
        return text_tokens(value)
    if kind == 'number':
        if np.isnan(value):
            return []
        return [f'{name}#{np.searchsorted(bins[name], value)}']
    tokens = []
    for entry in value:
        tokens += [f'{name}={_folded(entry)}', *entry_words(entry)]
    return tokens


def entry_words(entry: str) -> list[str]:
    # Category 12 is not the 12 of '12 oz'.
    return [] if entry.isdecimal() else text_tokens(entry)


def text_tokens(text: str) -> list[str]:
    """Words and word pairs; characters and their pairs in scripts without spaces.

    Examples:
        >>> text_tokens('Green TEA, 緑茶')
        ['green', 'tea', '緑', '茶', 'green tea', 'tea 緑', '緑 茶']
    """
    text = _folded(text).replace('_', ' ')
    words = (_ASCII_WORD if text.isascii() else _any_word()).findall(text)
    return words + [f'{a} {b}' for a, b in pairwise(words)]


def bin_edges(numbers: np.ndarray) -> list[float]:
    """The upper ends of all bins but the last. Few values get a bin each."""
    known = numbers[~np.isnan(numbers)]
    distinct = np.unique(known)
    if len(distinct) <= NUM_BINS:
        return distinct[:-1].tolist()
    shares = np.arange(1, NUM_BINS) / NUM_BINS
    edges = np.quantile(known, shares, method='lower')
    return np.unique(edges.clip(max=distinct[-2])).tolist()


def _folded(text: str) -> str:
    return unicodedata.normalize('NFKC', text[:MAX_TEXT_CHARS]).casefold()


@cache
def _any_word() -> re.Pattern:
    # To \w, the vowel signs of Indic scripts are no part of a word.
    marks = ''.join(
        c for c in map(chr, range(0x2000)) if unicodedata.category(c)[0] == 'M'
    )
    return re.compile(rf'[{_UNSPACED}]|(?:(?![{_UNSPACED}])[\w{marks}])+')
