"""The id of a row's order, by which a later export's row is known again."""

import re

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts, loose_text
from pyg_recdcl.io.columns.candidates import Candidates
from pyg_recdcl.io.columns.names import plain_name

_PLAIN_NAMES = ('order', 'invoice', 'receipt', 'transaction', 'basket')
# A placeholder, or a long number that a spreadsheet has rounded.
_NO_ID = re.compile(r'|-1?|n/?a|nan|none|null|\d[.,]\d+e\+\d+')


def choose_order(table: Candidates) -> int | None:
    """The first column that is named like an order's id, if an order has one user."""
    for at, about in table.described().items():
        if about == {'order', 'key'} or plain_name(table.names[at]) in _PLAIN_NAMES:
            cells, user = table.profile(at), table.profile(table.places['user'])
            if not cells.dates and cells.determines(user):
                return at
    return None


def hashed_ids(values: pd.Index) -> np.ndarray:
    """A number for each id that a spreadsheet does not change, and 0 for none."""
    texts = [loose_text(text) for text in id_texts(values)]
    encoded = np.array([t.encode(errors='surrogatepass') for t in texts], dtype=object)
    hashes = pd.util.hash_array(encoded, categorize=False).view(np.int64)
    return hashes * np.array([not _NO_ID.fullmatch(text) for text in texts], dtype=bool)
