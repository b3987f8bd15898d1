"""Yes and no in their usual spellings, and the names of stock and price columns."""

import re

from pyg_recdcl.io.items.columns import title_rank

_YES = ('1', 'true', 't', 'yes', 'y', 'in stock', 'instock', 'in_stock', 'available')
_NO = (
    *('0', 'false', 'f', 'no', 'n'),
    *('out of stock', 'outofstock', 'out_of_stock', 'sold out', 'unavailable'),
)
_TRUTHS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
_OFFER_WORDS = {
    *('availability', 'available', 'instock', 'inventory', 'qty', 'quantity', 'stock'),
    *('cost', 'discount', 'price', 'prices', 'published', 'sale', 'status'),
}
_WORD = re.compile('[A-Z]?[a-z]+|[A-Z]+(?![a-z])')


def truth_of(text: str) -> bool | None:
    """Whether a text says yes or no; :obj:`None` if it says neither."""
    return _TRUTHS.get(text.strip().casefold())


def names_an_offer(name: str) -> bool:
    """Whether a column's name speaks of stock or price.

    Examples:
        >>> [names_an_offer(name) for name in ('In stock?', 'salePrice', 'costume')]
        [True, True, False]
    """
    words = {word.lower() for word in _WORD.findall(name)}
    return title_rank(name) is None and not words.isdisjoint(_OFFER_WORDS)
