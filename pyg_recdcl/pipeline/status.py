"""How a model has done since its training: checks of its lists against later events,
beside the simple lists, and the status that sums them up."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from pyg_recdcl._durations import format_duration
from pyg_recdcl.evaluation.evaluator import Score
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.solved.sequential_rules import (
    NEXT_ITEM_BASELINE,
    next_item_scorer,
)
from pyg_recdcl.models.solved.simple_lists import LISTS
from pyg_recdcl.pipeline.cuts import Period
from pyg_recdcl.pipeline.fitted import Fitted, Standings
from pyg_recdcl.pipeline.reports import Check

MODEL = 'model'
LIST_LENGTH, MOST_USERS = 20, 1000
_DECAY = 0.97  # The decay of a simple list's running recall, after each period.
SIMPLE_LISTS = {
    **{name: kind.title for name, kind in LISTS.items()},
    NEXT_ITEM_BASELINE: 'what usually comes next',
}
_LEAST_CHECKS, _RECENT_CHECKS, _ENOUGH_USERS = 3, 7, 500
LEAST_LISTS = 30  # With fewer, a margin for luck is itself a matter of luck.


class Scoreboard:
    """Scores one period after another. A simple list is tried at several half-lives,
    and counts at the one that did best in the periods before. So it is tuned for the
    pace at which they come, and yet never on the period that it is scored on.

    Args:
        traits: What the data has, which decides the lists.
        standings: Each list's past recall at each of its half-lives.
    """

    def __init__(
        self, traits: Collection[str], standings: Standings | None = None
    ) -> None:
        self.standings: Standings = {
            name: (standings or {}).get(name, [0.0] * len(kind.half_lives))
            for name, kind in LISTS.items()
            if kind.needs <= set(traits)
        }

    def check(
        self, period: Period, scorers: Mapping[str, Score], with_rules: bool = False
    ) -> Check:
        """``with_rules`` adds sequential rules, the simple list for a next item."""
        users = len(period.evaluator.users)
        recall = {name: _recall(period, scorer) for name, scorer in scorers.items()}
        graph = period.graph.with_weights(None)
        for name, standing in self.standings.items():
            tried = [
                _recall(period, LISTS[name].scorer(graph, half_life))
                for half_life in _half_lives(name, period)
            ]
            recall[name] = tried[self._leader(name)]
            self.standings[name] = [
                round(_DECAY * past + users * now, 3)
                for past, now in zip(standing, tried)
            ]
        if with_rules:
            recall[NEXT_ITEM_BASELINE] = _recall(period, next_item_scorer(graph))
        return Check(users=users, recall=recall)

    def best_half_life(self, name: str, period: Period) -> float | None:
        return _half_lives(name, period)[self._leader(name)]

    def _leader(self, name: str) -> int:
        return self.standings[name].index(max(self.standings[name]))


def pooled(checks: Sequence[Check]) -> Check | None:
    """The mean over all lists of several checks, for what each of them has scored."""
    if not checks:
        return None
    users = sum(check['users'] for check in checks)
    recall = {
        name: sum(check['users'] * check['recall'][name] for check in checks) / users
        for name in checks[0]['recall']
        if all(name in check['recall'] for check in checks)
    }
    return Check(users=users, recall=recall)


def _half_lives(name: str, period: Period) -> list[float | None]:
    span = period.graph.timeline.span
    return [share and share * span for share in LISTS[name].half_lives]


def _recall(period: Period, scorer: Score) -> float:
    evaluator = period.evaluator
    hits = evaluator.hits(evaluator.top_items(scorer, LIST_LENGTH))
    return round(float((hits.sum(1) / evaluator.num_targets).mean()), 5)


class DatedCheck(Check):
    """A check, with its update's number from 1, its time and the date of its data."""

    update: int
    at: str | None
    data_until: str | None


@dataclass(frozen=True)
class Status:
    """It names no user and no item. Times are ISO 8601 in UTC, and ``None`` if unknown.

    Attributes:
        version: The day of the training, the number of updates since, and a digest, as
            in ``2026-03-01+12.5f3a9c``. It goes back with a rollback.
        data_until: The time of the latest event, where times are dates.
        trained_at: When the model was last trained in full.
        updated_at: When it was last updated.
        updates: The number of updates since the training.
        horizon: The time between updates that it was made for, such as ``1d``.
        checks: How it did on each update's events, oldest first.
        warning: That it has fallen behind a simple list, and what to do.
    """

    version: str
    data_until: str | None
    trained_at: str | None
    updated_at: str | None
    updates: int
    horizon: str | None
    checks: list[DatedCheck]
    warning: str | None


def status_of(fitted: Fitted) -> Status:
    report, data = fitted.report, fitted.data
    updates, horizon = report.get('updates', []), report.get('horizon')
    has_dates = data.has_dates
    checks = [
        DatedCheck(
            update=number,
            at=update.get('at'),
            data_until=_date(update.get('data_until')) if has_dates else None,
            users=update['check']['users'],
            recall=update['check']['recall'],
        )
        for number, update in enumerate(updates, 1)
        if 'check' in update
    ]
    return Status(
        version=_version(fitted),
        data_until=_date(_latest_time(data)) if has_dates else None,
        trained_at=report.get('trained_at'),
        updated_at=updates[-1].get('at') if updates else None,
        updates=len(updates),
        horizon=format_duration(horizon['span'], has_dates) if horizon else None,
        checks=checks,
        warning=_warning(fitted, _recent(checks)),
    )


def lead_over(name: str, check: Check) -> tuple[float, float]:
    """The model's lead over a list, and a margin for luck. A check keeps only means, so
    the margin is the largest standard error that the higher recall can have."""
    ours, theirs = check['recall'][MODEL], check['recall'][name]
    higher = max(ours, theirs)
    return ours - theirs, math.sqrt(higher * (1 - higher) / check['users'])


def _version(fitted: Fitted) -> str:
    report, data = fitted.report, fitted.data
    updates, trained_at = report.get('updates', []), report.get('trained_at')
    # The sizes are among the facts because forgetting a user changes nothing else.
    facts: list = [trained_at, report['seconds'], report['data']['checksum'], updates]
    facts += [report['valid'], fitted.settings.model, data.shape, len(data)]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    return f'{trained_at[:10] if trained_at else "undated"}+{len(updates)}.{digest[:6]}'


def _latest_time(data: InteractionData) -> float:
    time = data.columns['time']
    return float(time[time.isfinite()].max())


def _date(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    try:
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec='seconds')
    except (OverflowError, ValueError, OSError):  # No calendar has such a year.
        return None


def _recent(checks: Sequence[Check]) -> list[Check]:
    """The last few, or more where each has few users."""
    recent: list[Check] = []
    users = 0
    for check in reversed(checks):
        if len(recent) >= _RECENT_CHECKS and users >= _ENOUGH_USERS:
            break
        recent.append(check)
        users += check['users']
    return recent


def _warning(fitted: Fitted, checks: list[Check]) -> str | None:
    total = pooled(checks)
    if total is None or len(checks) < _LEAST_CHECKS or total['users'] < LEAST_LISTS:
        return None
    recall = total['recall']
    ahead = [name for name in SIMPLE_LISTS if name in recall and _trails(name, checks)]
    if not ahead:
        return None
    rival = max(ahead, key=recall.__getitem__)
    mend = 'Train it anew on the whole log'
    has_periods = fitted.data.clock is Clock.TIME
    if has_periods and fitted.model.learns_from_periods:
        mend += ', with --horizon set to the time between your updates'
    return (
        f'The model has fallen behind {SIMPLE_LISTS[rival]}: in its last {len(checks)} '
        f'checks its top 20 found {recall[MODEL]:.1%} of what customers took next, '
        f'against {recall[rival]:.1%}. {mend}.'
    )


def _trails(name: str, checks: list[Check]) -> bool:
    """Judged without the check that cost the most, so that no one day decides."""
    by_lead = sorted(checks, key=lambda c: c['users'] * lead_over(name, c)[0])
    if (rest := pooled(by_lead[1:])) is None:
        return False
    lead, margin = lead_over(name, rest)
    return lead < -margin
