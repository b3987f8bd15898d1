"""Replays a log period by period, and advises how often to update and to train anew."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._durations import format_duration, parse_duration
from pyg_recdcl._messages import say
from pyg_recdcl._options import refuse_unknown, spell
from pyg_recdcl.errors import InputError, UnsupportedError
from pyg_recdcl.evaluation.evaluator import Score
from pyg_recdcl.experiments.study import SOURCE_ARGUMENTS
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.time_units import EARLIEST_SECONDS, in_seconds
from pyg_recdcl.io.interactions.cleaning import from_log
from pyg_recdcl.io.interactions.sessions import (
    has_sessions_as_users,
    with_ties_restored,
)
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.table import ReadReport
from pyg_recdcl.models.registry import setting_names
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.nn.scorers import Scorer
from pyg_recdcl.nn.timeline import DatedRows
from pyg_recdcl.ops.sparse import SparseRows
from pyg_recdcl.ops.threads import using_threads
from pyg_recdcl.pipeline.cuts import prepared_graph
from pyg_recdcl.pipeline.fit.fitting import fit_model
from pyg_recdcl.pipeline.fit.plan import make_plan
from pyg_recdcl.pipeline.fit.runs import RunOptions
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.side_tables import source_until
from pyg_recdcl.pipeline.inputs.sources import Source, load_source
from pyg_recdcl.pipeline.presets import make_settings
from pyg_recdcl.pipeline.status import LEAST_LISTS, MODEL
from pyg_recdcl.pipeline.updating import News, update_model

UPDATED, LEFT_ALONE, TRAINED_ANEW = 'updated', 'left alone', 'trained anew'
_PAST = 0.9  # Of all events.


def replay(
    source: Any,
    every: Any = '1d',
    *,
    periods: int | None = None,
    retrain: bool = True,
    verbose: bool = True,
    **arguments: Any,
) -> pd.DataFrame:
    r"""Trains on the first nine tenths of a log, and then goes through the rest as a
    service would: it scores its lists on each period's events, and then updates.

    Args:
        source: A log with times, as for :meth:`Recommender.fit`.
        every: The time between updates, such as ``'12h'``. (default: ``'1d'``)
        periods: The most periods to go through. (default: to the log's end)
        retrain: Whether to train a second model halfway, to show what that gains.
        verbose: Whether to show progress. (default: :obj:`True`)
        **arguments: Settings, and how to read ``source``.

    Returns:
        A row for each period that could be scored, indexed by its start. It holds the
        number of lists as ``users``, and Recall@20 of the model as ``updated``, of the
        model ``left alone``, of the one ``trained anew``, and of the simple lists.
    """
    if periods is not None and (not isinstance(periods, int) or periods < 1):
        raise InputError(f'{spell("periods")} must be at least 1, not {periods!r}.')
    parse_duration(every, 'every')
    with using_threads(arguments.get('threads')):
        return _replayed(_Log(source, arguments), every, periods, retrain, verbose)


def _replayed(
    log: '_Log', every: Any, periods: int | None, retrain: bool, verbose: bool
) -> pd.DataFrame:
    say(*log.notes, verbose=verbose)
    span = parse_duration(every, 'every', log.has_dates)
    numbers = log.periods_with_events(span, periods)
    if not numbers:
        mend = (
            'Give more periods (--periods)' if periods else 'Give a log of more dates'
        )
        raise InputError(
            'No event follows the first nine tenths of the log within these periods. '
            f'{mend}, or check its times.'
        )
    halfway = numbers[len(numbers) // 2] if retrain and len(numbers) > 1 else None

    say('Training on the first nine tenths of the events.', verbose=verbose)
    model, second = log.trained_until(log.cut, verbose), None
    left_alone, rows = _LeftAlone(model), {}
    for number in numbers:
        start = log.cut + number * span
        events = log.between(start, start + span)
        if number == halfway:
            say('Training a second model, halfway.', verbose=verbose)
            second = log.trained_until(start, verbose=False)
        left_alone.num_items = len(model.data.items)
        model = log.update(model, events, start + span, {LEFT_ALONE: left_alone})
        second = second and log.update(second, events, start + span)
        if row := _row(model, second):
            rows[start] = row
    if not rows:
        raise InputError(
            'No known user took a new item in the periods that were replayed. Give '
            'more periods (--periods), or --repeats.'
        )
    table = pd.DataFrame.from_dict(rows, orient='index')
    if log.has_dates:
        table.index = pd.to_datetime(table.index, unit='s')
    table.attrs = {'every': format_duration(span, log.has_dates)}
    return table.rename_axis('start')


class _Log:
    """A source's events, from which any stretch of time can be taken."""

    def __init__(self, source: Any, arguments: dict[str, Any]) -> None:
        given = {name: value for name, value in arguments.items() if value is not None}
        reading = {name: given.pop(name) for name in SOURCE_ARGUMENTS if name in given}
        refuse_unknown(given, setting_names(), 'setting')
        settings = make_settings(given)
        if reading.keys() & {'valid', 'test'} or settings.split not in ('auto', 'time'):
            raise InputError(
                'A replay cuts the log by time itself. Leave out valid, test and split.'
            )
        self._given = given
        self._source: Source = load_source(
            source, split='time', seeks_time=True, repeats=settings.repeats, **reading
        )
        self.notes = self._source.table.report.lines()
        self._events = replace(self._source.table.events(), part=None)
        if self._events.time is None:
            raise InputError('A replay needs a log with times. Give --time-col.')
        self._time = in_seconds(self._events.time.astype(float))
        if has_sessions_as_users(self._source.table.report):
            self._time = with_ties_restored(self._events.pairs[0], self._time)
        self.cut = float(np.quantile(self._time, _PAST, method='lower'))
        self.has_dates = self.cut >= EARLIEST_SECONDS

    def periods_with_events(self, span: float, most: int | None) -> list[int]:
        """Their numbers, counted from the cut."""
        later = self._time[self._time > self.cut]
        numbers = np.unique(np.ceil((later - self.cut) / span) - 1)
        return numbers[numbers < (most or math.inf)].astype(int).tolist()

    def between(self, start: float, end: float) -> Interactions:
        events = self._events.select((self._time > start) & (self._time <= end))
        details = self._events.report.details  # These tell sessions from users.
        events = replace(events, report=ReadReport(details=details))
        return from_log(events, may_empty=True, prune_ids=False)

    def update(
        self,
        model: Fitted,
        events: Interactions,
        end: float,
        rivals: dict[str, Score] | None = None,
    ) -> Fitted:
        """Tables with times reach the model as they were at the period's ``end``."""
        catalogue, users = self._source.catalogue, self._source.user_features
        items: ItemTable | None = None
        if catalogue and catalogue.table.until and (features := model.data.features):
            items = catalogue.table.until(end, features.column_kinds)
        profiles: ItemTable | None = None
        if users and users.table and users.table.until:
            profiles = users.table.until(end, users.kinds)
        return update_model(model, News(events, items, profiles), rivals=rivals).fitted

    def trained_until(self, end: float, verbose: bool) -> Fitted:
        table = self.between(-math.inf, end)
        source = replace(
            source_until(self._source, end), table=table, usual_split='random'
        )
        plan = make_plan(source, self._given)
        say(*table.report.notes, *plan.introduction(), verbose=verbose)
        result = fit_model(plan, RunOptions(verbose=verbose))
        if result.failure is not None:
            raise result.failure
        return result.fitted


class _LeftAlone(Scorer):
    """The first model's scores among the users and items of a later day. A user who
    came later gets a stranger's list, and an item that came later is never listed."""

    def __init__(self, fitted: Fitted) -> None:
        self._num_users, self._known_items = fitted.data.shape
        self.num_items = self._known_items
        graph = prepared_graph(fitted.served_data.graph(), fitted.model.device)
        with torch.no_grad(), evaluating(fitted.model):
            self._scorer = fitted.model.scorer(graph)
            self._for_strangers = graph.item_degree.float()
            nothing = graph.edge_index[:, :0]
            with suppress(UnsupportedError):
                history = SparseRows.from_pairs(nothing, (1, graph.num_items))
                self._for_strangers = self._scorer.score_histories(history)[0]

    def __call__(self, users: Tensor) -> Tensor:
        scores = self._scorer(users.clamp(max=self._num_users - 1))
        scores[users >= self._num_users] = self._for_strangers.to(scores)
        return self._with_later_items(scores)

    def score_histories(self, histories: SparseRows) -> Tensor:
        known = cast(DatedRows, histories).first_columns(self._known_items)
        return self._with_later_items(self._scorer.score_histories(known))

    def _with_later_items(self, scores: Tensor) -> Tensor:
        later_items = 0, self.num_items - self._known_items
        return torch.nn.functional.pad(scores, later_items, value=-torch.inf)


def _row(model: Fitted, second: Fitted | None) -> dict[str, float]:
    if (check := model.report['updates'][-1].get('check')) is None:
        return {}
    recall = dict(check['recall'])
    row = {'users': check['users'], UPDATED: recall.pop(MODEL)}
    row[LEFT_ALONE] = recall.pop(LEFT_ALONE)
    anew = second and second.report['updates'][-1].get('check')
    row[TRAINED_ANEW] = anew['recall'][MODEL] if anew else math.nan
    return row | recall


_WORTHWHILE = 0.05  # A smaller share of the recall is within the noise of a few days.


def mean_recall(table: pd.DataFrame) -> dict[str, float]:
    """Over all lists, for each line that ran through the whole replay."""
    lines = table.drop(columns='users').dropna(axis=1)
    return (lines.mul(table['users'], axis=0).sum() / table['users'].sum()).to_dict()


def advice(table: pd.DataFrame) -> list[str]:
    if (lists := table['users'].sum()) < LEAST_LISTS:
        return [
            f'Advice takes {LEAST_LISTS} lists, and only {lists} could be scored. '
            'Replay more periods, or a longer log.'
        ]
    return [_on_lists(table), _on_updating(table), *_on_training(table)]


def _on_lists(table: pd.DataFrame) -> str:
    recall = mean_recall(table)
    lists = recall.keys() - {UPDATED, LEFT_ALONE, TRAINED_ANEW}
    best = max(sorted(lists), key=recall.__getitem__)
    text = (
        f'Updated every {table.attrs["every"]}, the model has a recall@20 of '
        f'{recall[UPDATED]:.1%}. The best simple list, {best}, has {recall[best]:.1%}.'
    )
    if recall[best] > recall[UPDATED]:
        text += f' Try --horizon {table.attrs["every"]}.'
    return text


def _on_updating(table: pd.DataFrame) -> str:
    """Finds the period from which the model left alone stays behind, summed so far."""
    so_far = table[[UPDATED, LEFT_ALONE]].mul(table['users'], axis=0).cumsum()
    keeps_up = so_far[LEFT_ALONE] >= (1 - _WORTHWHILE) * so_far[UPDATED]
    text = f'Without updates, it has {mean_recall(table)[LEFT_ALONE]:.1%}'
    if keeps_up.iloc[-1]:
        return f'{text}, so one update in {_count(len(table))} would have been enough.'
    last = len(table) - int(keeps_up[::-1].argmax()) if keeps_up.any() else 1
    return (
        f'{text}, and loses over {_WORTHWHILE:.0%} of the recall after '
        f'{_count(last)}: update at least that often.'
    )


def _on_training(table: pd.DataFrame) -> list[str]:
    if (later := table.dropna())['users'].sum() < LEAST_LISTS:
        return []
    recall, age = mean_recall(later), _count(len(table) - len(later))
    text = (
        f'Trained anew after {age}, it has {recall[TRAINED_ANEW]:.1%} from there on, '
        f'against {recall[UPDATED]:.1%}'
    )
    if recall[TRAINED_ANEW] > (1 + _WORTHWHILE) * recall[UPDATED]:
        return [f'{text}: train anew at least that often.']
    return [f'{text}: updates alone are enough for at least that long.']


def _count(periods: int) -> str:
    return f'{periods} period{"s" * (periods != 1)}'
