"""Decides when quick updates have left enough behind for a full solve."""

from collections.abc import Callable, Sized
from itertools import takewhile

from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.reports import UpdateReport
from pyg_recdcl.pipeline.update.events import LongerLog

# A share, and not a number, so that full solves get rarer as the log gets longer.
_MOST_UNSOLVED = 0.1


def has_drifted(fitted: Fitted, log: LongerLog, described: Sized) -> bool:
    """Whether a tenth of the events or of the items has come since the last full solve,
    or a half-life has passed. Items that are newly ``described`` count as new."""
    data = log.data
    quick = updates_since(fitted, lambda update: update.get('is_full', False))
    events = len(log.new) + sum(u.get('events', u['interactions']) for u in quick)
    items = len(data.items) - len(fitted.data.items) + sum(u['items'] for u in quick)
    share = max(events / len(data), (items + len(described)) / len(data.items))
    if share >= _MOST_UNSOLVED:
        return True
    shelf_life = fitted.settings.shelf_life
    if shelf_life is None or not data.is_chronological or data.counts_steps:
        return False
    time = data.columns['time']  # Updates add their events at the end.
    passed = time.max() - time[: len(data) - events].max()
    return bool(passed >= shelf_life)


def updates_since(
    fitted: Fitted, is_mark: Callable[[UpdateReport], bool]
) -> list[UpdateReport]:
    """The updates after the last one that ``is_mark`` holds for, latest first."""
    updates = reversed(fitted.report.get('updates', []))
    return list(takewhile(lambda update: not is_mark(update), updates))
