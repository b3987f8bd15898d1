"""Kinds of event that speak against their pair, such as refunded or dislike."""

import re

from pyg_recdcl.io.columns.candidates import Candidates
from pyg_recdcl.io.columns.names import plain_name
from pyg_recdcl.io.columns.words import topics

TAKEN_BACK = {'refund', 'cancel'}
_DISLIKE = re.compile(
    'dislike[ds]?|unliked?|thumbs?down|downvoted?|votedown|notinterested|hated?'
)
_WHOLLY = re.compile(r'\b(full|fully|in full)\b', re.IGNORECASE)
_STATUS = re.compile('stat(us|e|ut|o)|estado|статус|状态|ステータス')
# In these columns, a "return" or a "cancelled" is not said of the row's purchase.
_OF_OTHER_THINGS = re.compile('subscri|ticket|trip|fare|journey|policy')
_MOST_KINDS = 20


def is_return(kind: str) -> bool:
    """Other words, as in "partially refunded" or "not returned", change the sense."""
    about = set(topics(_WHOLLY.sub('', kind.replace('_', ' '))))
    return bool(about & TAKEN_BACK) and about <= TAKEN_BACK | {'order', 'item'}


def is_dislike(kind: str) -> bool:
    return bool(_DISLIKE.fullmatch(plain_name(kind)))


def names_a_status(name: str) -> bool:
    """A status says what became of a row. A kind makes the row an event of its own."""
    return bool(_STATUS.search(plain_name(name)))


def choose_status(table: Candidates) -> int | None:
    """The column whose kinds take rows back. Where the sample shows no such kind, a
    later row may, so a column that is named like one is read too."""
    ranks = {}
    for at, about in table.described().items():
        name = str(table.names[at])
        is_of_items = about & {'item', 'work'} and not names_a_status(name)
        is_aside = is_of_items or about & {'user', 'person', 'name', 'trait'}
        if is_aside and 'event' not in about:
            continue
        kinds = table.profile(at).counts
        if len(kinds) > _MOST_KINDS or _OF_OTHER_THINGS.search(plain_name(name)):
            continue
        is_named = bool(about & {'kind', 'event'}) and 'key' not in about
        is_named &= not about & {'date', 'time'} and not table.profile(at).numeric
        is_marked = any(is_return(kind) or is_dislike(kind) for kind in kinds)
        # Remarks and reasons are filled in few rows, and only mention a return.
        if is_marked and (is_named or table.profile(at).filled > 0.9):
            ranks[at] = 0
        elif is_named:
            ranks[at] = 1 if 'event' in about else 2 if names_a_status(name) else 3
    return min(ranks, key=ranks.__getitem__, default=None)
