"""Chooses the columns of amounts, refunds and statuses, and names those left unused."""

import re

import numpy as np

from pyg_recdcl.io.columns.names import (
    UNKNOWN,
    name_rank,
    plain_name,
    rank_names,
    topics,
    usual_rank,
)
from pyg_recdcl.io.columns.profile import Candidates, Profile
from pyg_recdcl.io.interactions.events import names_a_flag

_OF_A_LINE = {'order', 'item'}
_MAYBE_AMOUNTS = re.compile(
    'weight|amount|count|duration|seconds|hours|(watch|play)time'
)
# These may be negative in a row that is no return.
_NO_AMOUNTS = re.compile(
    'discount|rabatt|tax|fee|profit|margin|balance|adjust|delta|diff|change|offset|temp'
)
_SAYS_OPINION = re.compile('feedback|vote|opinion|sentiment|preference|reaction|weight')
TAKEN_BACK = {'refund', 'cancel'}
_DISLIKE = re.compile(
    'dislike[ds]?|unliked?|thumbs?down|downvoted?|votedown|notinterested|hated?'
)
_WHOLLY = re.compile(r'\b(full|fully|in full)\b', re.IGNORECASE)
_STATUS = re.compile('stat(us|e|ut|o)|estado|статус|状态|ステータス')
# In these columns, a "return" or a "cancelled" is not said of the row's purchase.
_OF_OTHER_THINGS = re.compile('subscri|ticket|trip|fare|journey|policy')
_MOST_KINDS = 20


def choose_weight(table: Candidates) -> int | None:
    ranks = rank_names(table.names, table.free, 'weight')
    found = [
        at
        for at in sorted(ranks, key=ranks.__getitem__)
        if usual_rank(table.names[at], 'weight') is not None
        or _holds_numbers(table.profile(at))
    ]
    if len(found) > 1:
        table.say_taken('weight', found[0], found[1:], 'its name fits best')
    return found[0] if found else _signed_column(table)


def _signed_column(table: Candidates) -> int | None:
    """A column of any name whose negative values take something back. Units come
    before money. Shipped units count also where the sample shows no return."""
    ranks = {}
    for at, about in table.described().items():
        name = plain_name(table.names[at])
        is_units = 'units' in about and about <= _OF_A_LINE | {'units', 'aside'}
        allowed = _OF_A_LINE | {'units', 'amount', 'money', 'event', UNKNOWN}
        if not (is_units or about <= allowed) or _NO_AMOUNTS.search(name):
            continue
        cells = table.profile(at)
        if cells.numeric < 0.9 or name_rank(table.names[at], 'rating') is not None:
            continue
        if is_units or (cells.negative and 'units' in about):
            ranks[at] = 0
        elif cells.negative and about & {'amount', 'money'}:
            is_value = name == 'value' and len(cells.counts) <= 20
            # A day's file may hold nothing but returns.
            are_few = cells.negative < 0.3 or table.request.is_addition
            if are_few or is_value or _SAYS_OPINION.search(name):
                ranks[at] = 2
        elif cells.negative and (_SAYS_OPINION.search(name) or _has_returns(table, at)):
            ranks[at] = 1
    if not ranks:
        return None
    at = min(ranks, key=ranks.__getitem__)
    table.say_taken(
        'weight', at, [], 'it holds amounts, of which a negative one is a return'
    )
    return at


def _has_returns(table: Candidates, at: int) -> bool:
    """Whether whole numbers behave as quantities do: most negative ones are of a pair
    that was also bought, or they are few beside many ones."""
    cells = table.profile(at)
    if cells.whole < 1 or cells.negative >= 0.5:
        return False
    sides = (table.profile(table.places[side]).texts for side in ('user', 'item'))
    rows = list(zip(zip(*sides), _by_row(cells)))
    bought = {pair for pair, number in rows if number > 0}
    is_matched = [pair in bought for pair, number in rows if number < 0]
    if not is_matched or cells.counts['0'] > 0.05 * cells.size:
        return False
    # A lone -1 often stands for "unknown".
    is_varied = len(set(cells.numbers[cells.numbers < 0])) > 1
    has_ones = cells.top == '1' and cells.top_share > 0.3
    return bool(np.mean(is_matched) > 0.8) or (has_ones and is_varied)


def choose_refund(table: Candidates) -> int | None:
    """A count of units, or a yes and no. Money cannot be set against an amount."""
    found = [
        at
        for at, about in table.described().items()
        if about & TAKEN_BACK
        and about <= TAKEN_BACK | _OF_A_LINE | {'units', 'amount'}
        and (_is_flag(table, at) or _counts_units(table, at))
    ]
    found.sort(key=lambda at: 'refund' not in table.about(at))
    return found[0] if found else None


def offer_amounts(table: Candidates) -> None:
    for at, about in table.described().items():
        if about & TAKEN_BACK:
            _offer_refund(table, at)
        elif name_rank(table.names[at], 'rating') is not None:
            _offer_rating(table, at)
        elif 'weight' not in table.places:
            _offer_weight(table, at)


def offer_kinds(table: Candidates) -> None:
    status = [table.places['status']] if 'status' in table.places else []
    for at in [*status, *table.described()]:
        if name_rank(table.names[at], 'event') is not None:
            table.note(
                f'The kinds in the column {table.quoted([at])} count alike, apart from '
                'returns and dislikes. To weigh them, give --event-weights and '
                '--target-event.'
            )


def _holds_numbers(cells: Profile) -> bool:
    return cells.numeric > 0.5 or not cells.size


def _is_flag(table: Candidates, at: int) -> bool:
    values = {text.lower() for text in table.profile(at).counts}
    if values <= {'0', '1'}:
        return names_a_flag(str(table.names[at]))
    return values <= {'yes', 'no', 'true', 'false'}


def _counts_units(table: Candidates, at: int) -> bool:
    """A name such as "returned" leaves it to the values, which must be whole numbers
    within the amounts. Beside larger amounts, 0 and 1 may mean no and yes instead."""
    cells = table.profile(at)
    if 'units' in table.about(at):
        return _holds_numbers(cells)
    if 'amount' in table.about(at) or cells.whole < 1 or not cells.numbers.any():
        return False
    refunded, bought = np.abs(_by_row(cells)), np.ones(len(cells.texts))
    if 'weight' in table.places:
        bought = _by_row(table.profile(table.places['weight']))
    if len(bought) != len(refunded) or (refunded > bought).any():
        return False
    return bool(refunded.max() > 1 or bought.max() <= 1)


def _by_row(cells: Profile) -> np.ndarray:
    numbers = {text: Profile([text]).numbers.sum() for text in cells.counts}
    return np.array([numbers.get(text, 0.0) for text in cells.texts])


def _offer_refund(table: Candidates, at: int) -> None:
    about, cells = table.about(at), table.profile(at)
    is_missed = 'refund' not in table.places
    if _holds_numbers(cells) and not about & {'key', 'date', 'time', 'day', 'trait'}:
        has_any = bool(cells.numbers.any())
        if has_any or is_missed:
            case = 'it holds the units that were taken back, and not money'
            table.say_unused(at, case, 'refund', warns=has_any and is_missed)
    elif is_missed and (0 < cells.filled < 0.5 or 0.5 < cells.top_share < 1):
        table.note(  # It holds a reason or a date, which few rows have.
            f'The column {table.quoted([at])} was not used, so rows that it marks as '
            'taken back still count. Put the units that were taken back in a column, '
            'and name it with --refund-col.',
            warns=True,
        )


def _offer_rating(table: Candidates, at: int) -> None:
    if 'rating' not in table.places and table.profile(at).negative:
        table.say_unused(at, 'its negative values are dislikes', 'rating')


def _offer_weight(table: Candidates, at: int) -> None:
    about = table.about(at)
    is_named = bool(_MAYBE_AMOUNTS.fullmatch(plain_name(table.names[at])))
    if not (is_named or about <= _OF_A_LINE | {'units', 'amount', 'money', UNKNOWN}):
        return
    cells = table.profile(at)
    is_count = cells.whole > 0.9 and np.median(np.abs(cells.numbers)) <= 20
    is_counted = bool(about & {'units', 'amount'}) and 'money' not in about
    if 0 < cells.negative < 0.3 and (is_count or about & {'amount', 'units', 'order'}):
        case = 'it holds amounts, and its negative ones are returns'
        table.say_unused(at, case, 'weight', warns=about != {UNKNOWN})
    elif is_named or (is_count and is_counted) or _is_mostly_ones(cells, about):
        table.say_unused(at, 'it holds amounts', 'weight')


def _is_mostly_ones(cells: Profile, about: set[str]) -> bool:
    """Quantities look so, under a name in any language."""
    is_positive = cells.whole == 1 and cells.numbers.min() == 1
    is_varied = len(cells.counts) > 2 and cells.size >= 50
    has_ones = cells.top == '1' and cells.top_share > 0.3
    return UNKNOWN in about and is_positive and is_varied and has_ones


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
