"""Chooses the user and the item column. Names propose, and values can overrule."""

import re
from itertools import pairwise, product

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.columns.names import (
    BARE,
    KEYED,
    LABEL,
    NOUN_TOPICS,
    PARENT,
    UNKNOWN,
    names_a_session,
    plain_name,
    rank_names,
    topics,
    usual_rank,
)
from pyg_recdcl.io.columns.profile import Candidates

_LOOSE = 100  # The rank of a name with unknown words, as in shop_customer_id.
_LEAST_MATCH = 0.5
_LEAST_IDS = 10  # Fewer prove nothing about how two columns relate.
_MOST_ORDERS = 20  # An id with more orders on average is rather a place's.
_CODE = re.compile(r'\S*\d\S*')
_NO_PERSON = re.compile(
    'store|shop(?!per)|seller|vendor|merchant|supplier|branch|warehouse|post|plz|region|'
    'coupon|promo|campaign|cashier|employee|staff|carrier|location'
)
_LAYOUTS = (
    ' If each column is an item, give --layout matrix; if each row lists items, '
    '--layout lists or --layout baskets.'
)


def choose_side(table: Candidates, role: str) -> int:
    ranks = rank_names(table.names, table.free, role)
    loose = [at for at in table.described() if _is_loosely_named(table, at, role)]
    ranks = dict.fromkeys(loose, _LOOSE) | ranks
    ranks = dict(sorted(ranks.items(), key=lambda entry: entry[::-1]))
    if (matching := _by_known_ids(table, role, ranks)) is not None:
        return matching
    if not ranks:
        raise table.unsettled(role, [], _likely_ids(table) + _LAYOUTS)
    best, why = _by_name(table, role, ranks)
    for first, rival in product(best, ranks):
        would_settle = first != rival and set(best) <= {first, rival}
        if would_settle and (flaw := _flaw(table, role, first, rival)):
            table.say_taken(role, rival, [first], *flaw)
            return rival
    if len(best) > 1:
        raise table.unsettled(role, best)
    if role == 'user':
        _refuse_ids_of_orders(table, best[0])
    _name_rivals(table, role, best[0], ranks, why)
    return best[0]


def _is_loosely_named(table: Candidates, at: int, role: str) -> bool:
    words = topics(table.names[at])
    nouns = NOUN_TOPICS[role]
    allowed = {*nouns, 'key', 'lasting', 'email', UNKNOWN}
    if 'item' not in plain_name(
        table.names[at]
    ):  # An order's item is one of its lines.
        allowed.add('order')
    if not set(words) <= allowed:
        return False
    neighbours = [set(pair) for pair in pairwise(words)]
    has_key = any({noun, 'key'} in neighbours for noun in nouns)
    return has_key or ('sku' if role == 'item' else 'email') in words[-1:]


def _by_known_ids(table: Candidates, role: str, ranks: dict[int, int]) -> int | None:
    """In an update, the one column that holds the model's ids."""
    if table.request.known_ids is None:
        return None
    unnamed = [at for at, on in table.described().items() if on <= {'key', UNKNOWN}]
    if len(ranks) == 1 and not unnamed:
        return None
    known = table.request.known_ids(role)
    # Any column of small numbers can match by chance, so named ones go first.
    for places in (list(ranks), unnamed):
        shares = {at: table.profile(at).match(known) for at in places}
        most = max(shares.values(), default=0)
        best = [at for at in shares if shares[at] > 0.8 * most]
        if most <= (_LEAST_MATCH if places is unnamed else 0):
            continue
        if len(best) > 1 or [*ranks] == best:
            return None
        if ranks and places is unnamed:  # All users may be new, so the name holds.
            table.say_unused(best[0], f"it holds the model's {role} ids", role, True)
            return None
        why = f"{most:.0%} of its ids are the model's"
        table.say_taken(role, best[0], [at for at in ranks if at not in best], why)
        return best[0]
    return None


def _by_name(
    table: Candidates, role: str, ranks: dict[int, int]
) -> tuple[list[int], str]:
    """The columns with the best claim, and the reason if there is just one."""
    names = {at: plain_name(table.names[at]) for at in ranks}
    usual = {
        at: rank
        for at, rank in ranks.items()
        if rank <= BARE and usual_rank(table.names[at], role) is not None
    }
    ranks = usual or ranks
    best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
    # A bare noun beside its own id column is a label. Any other is a rival.
    best += [
        at
        for at, rank in ranks.items()
        if rank == BARE and not any(names[at] in names[other] for other in best)
    ]
    for is_plainest in (
        lambda at: names[at] in (role, f'{role}id'),
        lambda at: role in table.about(at),
        lambda at: ranks[at] == KEYED and role in table.about(at),
    ):
        if len(plainest := list(filter(is_plainest, best))) == 1:
            return plainest, 'its name fits best'
    if len(best) > 1 and all(_are_twins(table, best[0], at) for at in best[1:]):
        return best[:1], 'the columns match one to one, and it comes first'
    return best, 'its name fits best'


def _flaw(table: Candidates, role: str, at: int, rival: int) -> tuple[str, bool] | None:
    """Why the ``rival`` is the better column, and whether that deserves a warning."""
    mine, other = table.profile(at), table.profile(rival)
    name, about = table.quoted([at]), table.about(rival)
    if other.filled <= 0.9:
        return None
    if role == 'user' and mine.filled and names_a_session(table.names[rival]):
        return None  # It stands in where the user is missing.
    if mine.filled < 0.5:  # In a log of visits, only those who signed in have an id.
        return f'{name} is mostly empty', False
    if role == 'item' or about & {'visit', 'name'}:
        return None
    is_email = 'email' in about and other.emails > 0.9
    is_login = plain_name(table.names[at]) == 'username'
    if 'name' in table.about(at) and not is_login and (is_email or 'key' in about):
        return 'different people can have the same name', False
    if not (is_email or 'lasting' in about):
        return (
            (f'{name} is new with each order', False)
            if _outlasts(table, rival, at)
            else None
        )
    if table.request.options.guests is None and _pools_guests(table, at, rival):
        share = f'{mine.top_share:.0%} of the rows sampled'
        return f'one id in {name} stands for many people, in {share}', True
    if len(mine.counts) >= _LEAST_IDS and mine.determines(other):
        is_coarser = len(other.counts) < 0.9 * len(mine.counts)
        if _changes_by_order(table, at) and (is_coarser or 'lasting' in about):
            return f'{name} is new with each order', False
        if is_coarser and 'lasting' in about:
            return f'one person has several ids in {name}', False
    return None


def _outlasts(table: Candidates, rival: int, at: int) -> bool:
    """Whether the ids of one column are each of one order, and a few of them go with
    each id of the ``rival``, as a customer's orders do."""
    mine, other = table.profile(at), table.profile(rival)
    return (
        len(other.counts) >= _LEAST_IDS
        and other.filled > 0.9
        and len(mine.counts) / _MOST_ORDERS
        <= len(other.counts)
        < 0.9 * len(mine.counts)
        and mine.determines(other)
        and _changes_by_order(table, at)
    )


def _refuse_ids_of_orders(table: Candidates, at: int) -> None:
    """Values show that an id outlasts the user's, but not that it is a person's."""
    if table.request.is_addition:
        return
    items = list(rank_names(table.names, table.free, 'item'))
    for rival, about in table.described().items():
        name = plain_name(table.names[rival])
        if not about <= {'key', 'lasting', UNKNOWN} or _NO_PERSON.search(name):
            continue
        cells = table.profile(rival)
        is_measure = cells.dates > 0.5 or cells.whole < cells.numeric
        is_id = about != {UNKNOWN} or (
            not cells.numeric and all(map(_CODE.fullmatch, cells.counts))
        )
        if rival in items or is_measure or not is_id or not _outlasts(table, rival, at):
            continue
        if not any(table.profile(item).determines(cells) for item in items):
            raise InputError(
                f'The user column {table.quoted([at])} is new with each order, and '
                f'{table.quoted([rival])} lasts over several. If that is the customer, '
                f'give {table.flag("user", rival)}, and otherwise '
                f'{table.flag("user", at)}.'
            )


def _pools_guests(table: Candidates, at: int, rival: int) -> bool:
    """Whether the commonest id is many people in the rival, and the others are not."""
    mine = table.profile(at)
    pairs = {pair for pair in zip(mine.texts, table.profile(rival).texts) if all(pair)}
    pooled = sum(text == mine.top for text, _ in pairs)
    others = len(pairs) - pooled
    return pooled > 3 and others <= 1.2 * (len(mine.counts) - 1)


def _changes_by_order(table: Candidates, at: int) -> bool:
    mine = table.profile(at)
    orders = [o for o, about in table.described().items() if about == {'order', 'key'}]
    return mine.unique == 1 or any(mine.determines(table.profile(o)) for o in orders)


def _are_twins(table: Candidates, at: int, other: int) -> bool:
    mine, theirs = table.profile(at), table.profile(other)
    return (
        len(mine.counts) >= _LEAST_IDS
        and mine.filled >= theirs.filled
        and mine.determines(theirs)
        and theirs.determines(mine)
    )


def _name_rivals(
    table: Candidates, role: str, chosen: int, ranks: dict[int, int], why: str
) -> None:
    def competes(at: int) -> bool:
        is_label = plain_name(table.names[at]) in plain_name(table.names[chosen])
        if ranks[chosen] >= LABEL:
            return ranks[at] == _LOOSE or ranks[at] <= LABEL
        return ranks[at] == KEYED or (ranks[at] == BARE and not is_label)

    others = [at for at in ranks if at != chosen]
    rivals = list(filter(competes, others))
    if rivals or ranks[chosen] == _LOOSE:
        table.say_taken(role, chosen, rivals, why)
    for at in (at for at in others if 'email' in table.about(at)):
        if table.profile(at).filled > table.profile(chosen).filled + 0.05:
            case = f'it names the users for whom {table.quoted([chosen])} is empty'
            table.say_unused(at, case, role)
    for parent in (at for at in others if ranks[at] == PARENT):
        table.note(
            f'Took {table.quoted([chosen])} as the item. To count the variants of a '
            f'product as one, give {table.flag("item", parent)}.'
        )


def _likely_ids(table: Candidates) -> str:
    def holds_ids(at: int) -> bool:
        cells = table.profile(at)
        is_measure = cells.dates > 0.5 or cells.whole < cells.numeric
        return len(cells.counts) >= _LEAST_IDS and cells.unique < 1 and not is_measure

    places = [
        at
        for at, about in table.described().items()
        if about <= {'key', 'order', UNKNOWN} and holds_ids(at)
    ]
    return f' Ids that repeat are in {table.quoted(places)}.' if places else ''
