"""Chooses the column that says when each event happened."""

import re

from pyg_recdcl.io.columns.candidates import SIDES, Candidates
from pyg_recdcl.io.columns.names import plain_name, rank_names, usual_rank
from pyg_recdcl.io.columns.words import UNKNOWN

# Names that end like a time, but are a duration or not the event's own date.
_NO_EVENT_TIME = re.compile(
    'watch|play|dwell|view(?<!review)|read|run|life|release|birth|sign|regist|join|'
    'expir|ship|deliver|update|publish|candidate'
)
_TIMES = {'date', 'time', 'day', 'week'}
_OCCASIONS = {'order', 'event'}
_OTHER_MOMENTS = {'aside', 'refund', 'cancel'}
_OWNERS = {'user', 'person', 'item', 'work'}


def choose_time(table: Candidates, is_needed: bool) -> int | None:
    """Takes a column whose name and values agree. One that only may hold the events'
    times is named in a note, unless a time ``is_needed``."""
    ranks = rank_names(table.names, table.free, 'time')
    usual = [at for at in ranks if _is_usual(table, at)]
    dated = [
        at
        for at in table.described()
        if at not in usual and _holds_times(table, at) and _is_of_events(table, at)
    ]

    def merit(at: int) -> tuple:
        about, cells = table.about(at), table.profile(at)
        return (
            cells.filled < 0.5 or cells.clocks > 0.9,
            at not in usual,
            ranks[at] if at in usual else 0,
            bool(about & (_OTHER_MOMENTS | _OWNERS)),
            not about & _OCCASIONS,
            not about & _TIMES,
            -len(cells.counts),
        )

    found, doubtful = sorted(usual + dated, key=merit), _doubtful(table, usual + dated)
    if doubtful and found and table.profile(found[0]).clocks > 0.9:
        found = []  # A time of day orders nothing.
    if found:
        _say_why(table, found)
        return found[0]
    if is_needed and (last_resorts := doubtful or sorted(ranks, key=ranks.__getitem__)):
        table.say_taken('time', last_resorts[0], last_resorts[1:], 'none is likelier')
        return last_resorts[0]
    if doubtful:
        table.say_unused(doubtful[0], 'it says when each row happened', 'time')
    return None


def offer_time(table: Candidates) -> None:
    """Without names, only the user can say what a column of dates is."""
    for at in table.described():
        if max(table.profile(at).dates, table.profile(at).stamps) > 0.9:
            return table.say_unused(at, 'it says when each row happened', 'time')


def _is_usual(table: Candidates, at: int) -> bool:
    name = table.names[at]
    is_named = usual_rank(name, 'time') is not None or '.' in str(name)
    return is_named and not _NO_EVENT_TIME.search(plain_name(name))


def _holds_times(table: Candidates, at: int) -> bool:
    about = table.about(at)
    is_id = 'key' in about and 'date' not in about  # A date's key is often the date.
    if is_id or about & {'units', 'money', 'duration', 'name'}:
        return False
    cells = table.profile(at)
    is_plain = 'date' in about and about <= _TIMES | _OCCASIONS
    is_stamp = bool(about & (_TIMES | _OCCASIONS)) and cells.stamps > 0.8
    return cells.dates > 0.8 or is_stamp or (is_plain and cells.size > 0)


def _is_of_events(table: Candidates, at: int) -> bool:
    """A birthday or a date of release goes with a user or an item instead."""
    about = table.about(at)
    if about & _OTHER_MOMENTS or (about & _OWNERS and not about & _OCCASIONS):
        return False
    if about and about <= _TIMES | _OCCASIONS | {'key'}:
        return True
    cells = table.profile(at)
    sides = (table.profile(table.places[side]) for side in SIDES)
    return not about & _OWNERS and not any(
        side.determines(cells) and (len(cells.counts) > 3 or not about & _TIMES)
        for side in sides
    )


def _doubtful(table: Candidates, found: list[int]) -> list[int]:
    """Counters of days or weeks, and dates that may be of something else."""
    doubts, described = {}, table.described()
    # Beside a month or a year, days and weeks start anew, and so give no order.
    restarts = {'calendar'} in described.values()
    for at, about in described.items():
        if at in found or about & {'refund', 'cancel'}:
            continue
        if about & {'day', 'week'} and about <= _TIMES | _OCCASIONS | {'key'}:
            cells = table.profile(at)
            if cells.whole > 0.9 and not restarts:
                doubts[at] = 0 if 'day' in about else 1
        elif _holds_times(table, at):
            if not about & _OWNERS:
                doubts[at] = 3 if about & _OTHER_MOMENTS else 2
        elif about <= {UNKNOWN} and table.profile(at).stamps > 0.9:
            doubts[at] = 2
    return sorted(doubts, key=doubts.__getitem__)


def _say_why(table: Candidates, found: list[int]) -> None:
    chosen, *others = found
    rivals = [at for at in others if table.profile(at).size and _holds_times(table, at)]
    if not table.about(chosen) & _TIMES and not _is_usual(table, chosen):
        table.say_taken('time', chosen, rivals, 'it holds dates')
    elif rivals:
        why = "its name and values fit an event's own time best"
        table.say_taken('time', chosen, rivals, why)
