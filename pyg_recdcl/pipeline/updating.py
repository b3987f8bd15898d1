"""An update: read the news, append it, check the model on it, and advance the model."""

import copy
from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
import torch

from pyg_recdcl._pairs import TEST
from pyg_recdcl.distributed.group import SINGLE_PROCESS
from pyg_recdcl.evaluation.evaluator import Score
from pyg_recdcl.events.appending import LongerLog, append_events
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.models.hooks import drop_head
from pyg_recdcl.nn.models.base import evaluating
from pyg_recdcl.pipeline.advance import advance, changes_between, described_anew
from pyg_recdcl.pipeline.cuts import Cut, Period
from pyg_recdcl.pipeline.fitted import Fitted, Standings, UpdateState
from pyg_recdcl.pipeline.forgetting import Forgotten, without_rows_of, without_users
from pyg_recdcl.pipeline.inputs.later_sources import read_later
from pyg_recdcl.pipeline.inputs.later_tables import (
    read_later_items,
    read_later_users,
    with_more_items,
    with_user_rows,
)
from pyg_recdcl.pipeline.inputs.lookalikes import settle_events, settle_items
from pyg_recdcl.pipeline.reports import Check, UpdateReport, present_time
from pyg_recdcl.pipeline.status import MODEL, MOST_USERS, Scoreboard
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training import Trainer

# A share, and not a number, so that full solves get rarer as the log gets longer.
_MOST_UNSOLVED = 0.1


@dataclass(frozen=True)
class News:
    """What an update brings.

    Attributes:
        events: New interactions.
        items: New rows of the item table.
        users: New rows of the user table.
        forgotten: Forgotten users whom these tables still name.
        lifted: Ids that look like forgotten ones, but were declared to be other people.
    """

    events: Interactions | None = None
    items: ItemTable | None = None
    users: ItemTable | None = None
    forgotten: tuple = ()
    lifted: tuple = ()

    def notes(self) -> list[str]:
        tables = self.events, self.items, self.users
        return [line for t in tables if t is not None for line in t.report.lines()]


class UpdateResult(NamedTuple):
    """The new model, and whether its events or its weights have changed."""

    fitted: Fitted
    has_learned: bool


def read_news(
    fitted: Fitted,
    source: Any,
    items: Any,
    users: Any,
    options: dict[str, Any],
    lookalikes: str | None,
    forgotten: Forgotten,
) -> News:
    """Reads the arguments of ``Recommender.update`` as the model's own data was read.
    The events of ``forgotten`` users are left out."""
    data, lifted = fitted.data, set()

    def forgotten_among(ids: pd.Index) -> list:
        if not forgotten:
            return []
        found = forgotten.among(ids[data.all_users.find(ids) < 0], lookalikes=True)
        exact = forgotten.among(found) if lookalikes == 'new' else found
        lifted.update({*found} - {*exact})
        return exact

    events, gone = None, []
    if source is not None:
        events = read_later(fitted, source, options, must_fit=True)
    items = read_later_items(fitted, items, events, options)
    users = read_later_users(fitted, users, events, options, lookalikes)
    if events is not None:
        events = without_rows_of(events, forgotten_among(events.events().users))
        events = settle_events(events, data.users, data.items, lookalikes)
        # A graph keeps its nodes, so it may still hold a forgotten user's id.
        gone += forgotten_among(events.events().users)
    if items is not None:
        items = settle_items(items, data.items, lookalikes)
    if users is not None:
        described = forgotten_among(users.ids)
        users.report.drop('a forgotten user', len(described))
        gone += described
    return News(events, items, users, tuple(gone), tuple(lifted))


def update_model(
    fitted: Fitted,
    news: News,
    epochs: int = 0,
    full: bool = False,
    verbose: bool = False,
    propagation: str | None = None,
    rivals: Mapping[str, Score] | None = None,
) -> UpdateResult:
    """Returns a new model. The old one is left as it is, should anything fail. The
    lists of any ``rivals`` are checked on the new events beside the model's."""
    trainer = _trainer(fitted, epochs, verbose, propagation)
    before, state = fitted.served_data, fitted.update_state

    # Append the items and the events to the log.
    known = before if news.items is None else with_more_items(before, news.items)
    log = append_events(known, news.events)
    data, described = log.data, described_anew(before, log.data)

    # Check the model on the new events, before it learns them.
    check, standings = _check(fitted, before, log.new, rivals or {})

    # Advance the model: the touched rows, or all rows once enough has piled up.
    is_stale = bool(log.touched.numel() or len(described) or data.shape != before.shape)
    is_full = (
        full or log.went_back or (is_stale and _has_drifted(fitted, log, described))
    )
    model = fitted.model
    if epochs:  # A save has no loss head, and a loaded model must train alike.
        model = copy.deepcopy(model)
        drop_head(model)
    if is_full or is_stale or epochs:
        changes = changes_between(before, data, log.touched, described, model.device)
        model = advance(
            model,
            fitted.settings,
            data.graph(),
            None if is_full else changes,
            trainer.fit if epochs else None,
            state.trained_rows(before.shape),
        )
    else:
        model = copy.deepcopy(model)

    # Record what was done.
    change = _report(before, log, epochs, is_full, check, trainer.precision)
    report = fitted.report.copy()
    report['updates'] = [*report.get('updates', []), change]
    schema = fitted.schema
    if news.events is not None:
        schema = schema.after(news.events.report.details)
    result = replace(
        fitted,
        model=model,
        data=data,
        report=report,
        evaluated=None,
        schema=schema,
        update_state=_state_after(state, change, standings),
    )
    # The users' rows come last, so that the check has not seen them.
    result = with_user_rows(result, news.users)
    if news.forgotten:
        result = without_users(result, news.forgotten)
    gains = is_stale or full or epochs or log.corrected or log.deferred
    return UpdateResult(result, bool(gains))


def _trainer(
    fitted: Fitted, epochs: int, verbose: bool, propagation: str | None
) -> Trainer:
    """It has the settings of the training, but none of its limits."""
    own: dict[str, Any] = dict.fromkeys(['max_steps', 'max_minutes', 'threads'])
    own.update(epochs=epochs, device=fitted.model.device, propagation=propagation)
    settings = fitted.settings.subset(TrainSettings) | own
    return Trainer(verbose=verbose, group=SINGLE_PROCESS, **settings)


@torch.no_grad()
def _check(
    fitted: Fitted,
    past: InteractionData,
    new: InteractionData,
    rivals: Mapping[str, Score],
) -> tuple[Check | None, Standings]:
    """Scores lists on the new events of known users, and on a log of sessions those of
    strangers too. Also returns the simple lists' new standings."""
    model, standings = fitted.model, fitted.update_state.standings
    if not (has_sessions := fitted.predicts_next_items):
        new = new.select(new.pairs[0] < len(past.users))
    cut = Cut(past, TEST, new)
    if (period := Period.after(cut, model.device, most_users=MOST_USERS)) is None:
        return None, standings
    board = Scoreboard(past.traits, standings)
    with evaluating(model):
        scorers: dict[str, Score] = {MODEL: model.scorer(period.graph), **rivals}
        return board.check(period, scorers, has_sessions), board.standings


def _has_drifted(fitted: Fitted, log: LongerLog, described: Sized) -> bool:
    """Whether a tenth of the events or of the items has come since the last full solve,
    or a half-life has passed. Items that are newly ``described`` count as new."""
    data, state = log.data, fitted.update_state
    events = state.unsolved_events + len(log.new)
    items = state.unsolved_items + len(data.items) - len(fitted.data.items)
    share = max(events / len(data), (items + len(described)) / len(data.items))
    if share >= _MOST_UNSOLVED:
        return True
    shelf_life = fitted.settings.shelf_life
    if shelf_life is None or data.clock is not Clock.TIME:
        return False
    time = data.columns['time']  # Updates add their events at the end.
    return bool(time.max() - time[: len(data) - events].max() >= shelf_life)


def _report(
    before: InteractionData,
    log: LongerLog,
    epochs: int,
    is_full: bool,
    check: Check | None,
    precision: str,
) -> UpdateReport:
    change = UpdateReport(
        users=len(log.data.users) - len(before.users),
        items=len(log.data.items) - len(before.items),
        interactions=log.pairs,
        epochs=epochs,
        events=len(log.new),
        repeated=log.repeated,
        corrected=log.corrected,
        deferred=log.deferred,
        is_full=is_full,
        at=present_time(),
    )
    if epochs:
        change['precision'] = precision
    if log.data.clock.has_times:
        change['data_until'] = float(log.data.columns['time'].max())
    if check is not None:
        change['check'] = check
    return change


def _state_after(
    state: UpdateState, change: UpdateReport, standings: Standings
) -> UpdateState:
    is_solved, is_trained = change['is_full'], change['epochs'] > 0
    return UpdateState(
        unsolved_events=0 if is_solved else state.unsolved_events + change['events'],
        unsolved_items=0 if is_solved else state.unsolved_items + change['items'],
        untrained_users=0 if is_trained else state.untrained_users + change['users'],
        untrained_items=0 if is_trained else state.untrained_items + change['items'],
        standings=standings,
    )


def tables_differ(
    before: InteractionData, after: InteractionData, apart_from: Collection[str]
) -> bool:
    """Whether any cell of the user table or of the item table has changed, apart from
    some of the latter's columns."""
    old_users, new_users = before.user_features, after.user_features
    if old_users and new_users and old_users.columns != new_users.columns:
        return True
    old, new = before.features, after.features
    if old is None or new is None or old is new:
        return old is not new
    (old_tensors, old_info), (tensors, info) = (
        table.without_attributes(apart_from).to_stored() for table in (old, new)
    )
    return (
        info != old_info
        or tensors.keys() != old_tensors.keys()
        or not all(value.equal(old_tensors[name]) for name, value in tensors.items())
    )
