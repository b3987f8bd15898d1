"""The tokens of an item: words, word pairs, whole values and bins of numbers."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from pyg_recdcl.io.items.table import ItemTable

MAX_TEXT_CHARS = 5000
NUM_BINS = 10
# Thai, Lao, Myanmar, Khmer, kana and Han are written without spaces between words.
_UNSPACED = (
    '\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3041-\u30fa\u30fc-\u30ff'
    '\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003134f'
)
_ASCII_WORD = re.compile('[a-z0-9]+')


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
