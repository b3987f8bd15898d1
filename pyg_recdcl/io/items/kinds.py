"""Tells what kind of feature a column of a side table is."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from pyg_recdcl.io.columns.names import plain_name
from pyg_recdcl.io.columns.profile import Profile
from pyg_recdcl.io.items.cells import Cell, to_lists, to_numbers, to_text
from pyg_recdcl.io.items.columns import title_rank

_ADDRESS = re.compile(
    r'(https?://|www\.)\S+(, https?://\S+)*|\S+\.(jpe?g|png|gif|webp)', re.IGNORECASE
)
_CODE = re.compile(r'(?=\S*\d)[!-~]+')
_CODE_NAME = re.compile(
    r'(?i:(^|[\W_])(id|code|no|key|sku|ean|upc|gtin|isbn\d*|barcode))$|[a-z](Id|ID|Code|No)$'
)
_LIST_NAME = re.compile('(tags|genres|categories|keywords|labels|authors|actors)$')
_CATEGORY_NAME = re.compile('(brand|category|genre|type|colou?r|author|artist)$')
_VECTOR_NAME = re.compile('emb|vec')
_MOST = 0.9
MOST_NUMBERS = 0.8  # Prices come with the odd 'on request'.


def detect_kind(name: str, cells: Sequence[Cell], noun: str) -> tuple[str, str]:
    """The kind of a column, from each item's cell; and why, if it is ignored."""
    cells, word = [cell for cell in cells if len(cell)], plain_name(name)
    if not cells:
        return 'ignored', 'it is empty'
    if title_rank(name) is not None:
        return 'text', ''

    if _share(cells, lambda cell: isinstance(cell, np.ndarray) and len(cell) > 1) > 0.5:
        return 'vector', ''
    if _VECTOR_NAME.search(word) and _share(cells, _has_numbers) > _MOST:
        return 'vector', ''
    has_lists = _share(cells, lambda cell: not isinstance(cell, str)) > 0.5
    texts = [to_text(cell) for cell in cells]
    if _share(texts, _ADDRESS.fullmatch) > 0.5:
        return 'ignored', 'it holds addresses'
    profile = Profile(texts)
    is_unique = len(profile.counts) > 2 and profile.unique > _MOST
    if has_lists:
        return 'list', ''
    is_group_id = word.endswith('id') and _CATEGORY_NAME.search(word[:-2])
    if is_group_id or _CODE_NAME.search(name.split(':')[0]):
        return (
            ('ignored', f'each {noun} has its own code')
            if is_unique
            else ('category', '')
        )
    if np.isfinite(to_numbers(texts)).mean() >= MOST_NUMBERS:
        return 'number', ''
    is_short = _share(texts, lambda text: len(text) <= 60) > _MOST
    if _share(texts, lambda text: '|' in text) > 0.2 or _LIST_NAME.search(word):
        return 'list', ''
    if _share(texts, lambda text: ' > ' in text) > 0.5 and _has_several_paths(texts):
        return 'list', ''
    if is_unique and _share(texts, _CODE.fullmatch) > _MOST:
        return 'ignored', f'each {noun} has its own code'
    is_category = is_short and (profile.unique <= 0.5 or _CATEGORY_NAME.search(word))
    return 'category' if is_category else 'text', ''


def _share(values: Sequence, test: Callable) -> float:
    return sum(bool(test(value)) for value in values) / len(values)


def _has_several_paths(texts: Sequence[str]) -> bool:
    parts = zip(texts, to_lists(texts))
    return any(len(entries) > text.count('>') + 1 for text, entries in parts)


def _has_numbers(cell: Cell) -> bool:
    return bool(
        re.fullmatch(r'[\[(]?[\d.eE+-]+[ ,;|][\d.eE ,;|+-]+[\])]?', to_text(cell))
    )
