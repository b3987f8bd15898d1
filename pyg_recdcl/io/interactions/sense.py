"""A last look at what was read, for the signs of a misread table."""

import re

import numpy as np
import pandas as pd

from pyg_recdcl._ids import id_texts
from pyg_recdcl._messages import as_warning
from pyg_recdcl.io.columns.list_cells import looks_like_list
from pyg_recdcl.io.columns.names import KEYED, name_rank
from pyg_recdcl.io.interactions.guests import are_guests
from pyg_recdcl.io.table import Interactions

_RATING = re.compile(r'-?(\d|10)([.,]\d+)?|true|false|yes|no', re.IGNORECASE)
_DATE = re.compile(r'\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}')
_MOST_RATINGS = 21  # Half stars from 0 to 10.
_LEAST_PAIRS = 20
_SAMPLE = 2000


def check_sense(table: Interactions) -> list[str]:
    """Returns a warning with a few pairs as they were understood, or nothing."""
    doubts = [
        *_doubts(table, table.users, 'user'),
        *_doubts(table, table.items, 'item'),
    ]
    if len(table.users) == len(table) > 2:
        doubts.append('no user has two items')
    if len(table) >= _LEAST_PAIRS and (
        np.bincount(table.pairs[1]) == 1
    ).sum() > 0.9 * len(table):
        doubts.append('nearly every item occurs once')
    if not doubts:
        return []
    user, item = table.pairs[:, :3]
    pairs = zip(id_texts(table.users[user]), id_texts(table.items[item]))
    shown = '; '.join(f'user {u[:40]!r} has item {i[:40]!r}' for u, i in pairs)
    return [
        as_warning(
            f'{", and ".join(doubts)}. The first rows were read as: {shown}. If '
            'that is wrong, see --user-col, --item-col, --layout and --list-sep.'
        )
    ]


def _doubts(table: Interactions, ids: pd.Index, role: str) -> list[str]:
    texts = id_texts(ids[:_SAMPLE][~are_guests(ids[:_SAMPLE])])
    # A tiny shop numbers its customers from 1, and its header says that they are such.
    rank = name_rank(table.report.details.get(f'{role} column', ''), role)
    is_named = rank == KEYED or (role == 'user' and rank is not None)
    is_few = len(table) >= _LEAST_PAIRS and len(ids) <= _MOST_RATINGS
    if is_few and not is_named and all(map(_RATING.fullmatch, texts)):
        return [f'the {len(ids)} {role}s are named like ratings']
    if sum(looks_like_list(text[:200]) for text in texts) > len(texts) / 3:
        return [f'the {role} ids look like lists']
    if sum(bool(_DATE.match(text)) for text in texts) > len(texts) / 2:
        return [f'the {role} ids look like dates']
    return []
