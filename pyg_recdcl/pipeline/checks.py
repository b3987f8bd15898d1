"""Scores lists against events that came after them, beside the simple lists."""

from collections.abc import Collection, Mapping, Sequence

from pyg_recdcl.evaluation.evaluator import Score
from pyg_recdcl.models.solved.simple_lists import LISTS
from pyg_recdcl.pipeline.cuts import Period
from pyg_recdcl.pipeline.fitted import Standings
from pyg_recdcl.pipeline.reports import Check

MODEL = 'model'
LIST_LENGTH, MOST_USERS = 20, 1000
_DECAY = 0.97  # The decay of a simple list's running recall, after each period.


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

    def check(self, period: Period, scorers: Mapping[str, Score]) -> Check:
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
        return Check(users=users, recall=recall)

    def best_half_life(self, name: str, period: Period) -> float | None:
        return _half_lives(name, period)[self._leader(name)]

    def _leader(self, name: str) -> int:
        return self.standings[name].index(max(self.standings[name]))


def pooled(checks: Sequence[Check]) -> Check | None:
    """The mean over all lists of several checks."""
    if not checks:
        return None
    users = sum(check['users'] for check in checks)
    recall = {
        name: sum(check['users'] * check['recall'][name] for check in checks) / users
        for name in checks[0]['recall']
    }
    return Check(users=users, recall=recall)


def _half_lives(name: str, period: Period) -> list[float | None]:
    span = period.graph.timeline.span
    return [share and share * span for share in LISTS[name].half_lives]


def _recall(period: Period, scorer: Score) -> float:
    evaluator = period.evaluator
    hits = evaluator.hits(evaluator.top_items(scorer, LIST_LENGTH))
    return round(float((hits.sum(1) / evaluator.num_targets).mean()), 5)
