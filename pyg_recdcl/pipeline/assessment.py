"""Scores a fitted model on its own held-out pairs, or on others."""

from dataclasses import replace
from typing import cast

import pandas as pd
import torch
from torch import Tensor

from pyg_recdcl._pairs import TEST, TRAIN, VALID
from pyg_recdcl.data.edges import RATES, contains
from pyg_recdcl.errors import InputError
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.table import ReadReport
from pyg_recdcl.models.period_model import CrossFit, PeriodModel
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.cuts import Cut
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.reports import Scores
from pyg_recdcl.pipeline.strangers import STRANGERS_COUNT
from pyg_recdcl.training.settings import KS


def score_own_split(
    fitted: Fitted, ks: list[int], metric: str | None = None
) -> dict[str, Scores | None]:
    """A part that the model has since learned keeps the scores that it had then.
    ``metric`` is for the model's own, which its report has too."""
    data, report = fitted.evaluated_data, fitted.report
    is_remembered = set(ks) <= set(KS) and 'refit' not in report
    names = [f'{name}@{k}' for name in ('recall', 'ndcg') for k in ks]
    model, scores = fitted.evaluated or fitted.model, {}
    for name, part, reported in (
        ('valid', VALID, report['valid']),
        ('test', TEST, report['test']),
    ):
        before = {m: v for m, v in (reported or {}).items() if m in names or metric}
        if not (cut := Cut(data, part)).has_targets:
            scores[name] = before if before and is_remembered else None
        elif part == TEST or not model.learns_from_periods:
            scores[name] = cut.evaluator(ks=ks, metric=metric, device=model.device)(
                model
            )
        elif before and is_remembered and 'updates' not in report:
            scores[name] = before
        else:
            scores[name] = _cross_fitted_scores(cast(PeriodModel, model), cut, ks)
    was_scored = (report['valid'] or report['test']) and 'refit' not in report
    if was_scored and not any(scores.values()):
        raise InputError(
            'The model has learned its held-out pairs since it was tested, and its '
            f'report has the scores at k = {", ".join(map(str, KS))} only. For another '
            'k, give new pairs as test (--test), or call evaluate right after fit.'
        )
    if not any(scores.values()):
        raise InputError(
            'The model has no held-out pairs: it was trained or refitted on all of '
            'them. Give some as test (--test).'
        )
    return scores


@torch.no_grad()
def _cross_fitted_scores(model: PeriodModel, cut: Cut, ks: list[int]) -> Scores:
    evaluator = cut.evaluator(ks=ks, device=model.device)
    term_set = model.term_set(evaluator.graph_for(model))
    examples = model.examples(term_set, evaluator.held_out())
    return evaluator(CrossFit(model, examples).scorer_of(term_set))


def score_pairs(
    fitted: Fitted, table: Interactions, ks: list[int], metric: str | None = None
) -> Scores:
    """Scores a table's rows as the report would, were they its test part. What is left
    out is counted in the table's report."""
    if fitted.data.clock is not Clock.NONE:
        model, past, period = _as_next_period(fitted, table)
    else:
        model, past, period = _as_test_pairs(fitted, table)
    cut = Cut(past, TEST, period)
    if len(period):
        _count_left_out(period, cut, table.report)
    if not cut.has_targets:
        raise InputError(
            f'No pair is left to evaluate on. {" ".join(table.report.lines())} Give '
            'held-out pairs of users and items that the model knows.'
        )
    return cut.evaluator(ks=ks, metric=metric, device=model.device)(model)


def _as_next_period(
    fitted: Fitted, table: Interactions
) -> tuple[RankingModel, InteractionData, InteractionData]:
    """The latest model that has not learned the rows, its data, and the rows."""
    data, notes = fitted.data, table.report.notes
    rows = InteractionData.from_table(table.events(), data.clock.has_times)
    rows = replace(rows, clock=Clock.TIME)  # A pair may come more than once.
    model, past = fitted.model, fitted.served_data
    if fitted.evaluated is not None:
        last_period = data.select(data.part == data.last_part)
        if _are_mostly_in(last_period, rows):
            model, past = fitted.evaluated, fitted.evaluated_data
            notes.append(
                'These pairs fall in the latest period, so they are scored by the '
                'model as it was before that period.'
            )
    learned = past.select(past.part == TRAIN)
    if 'time' in rows.columns:
        is_learned = _are_in(learned, rows)
        table.report.drop('an event that the model has learned', int(is_learned.sum()))
        rows = rows.select(~is_learned)
    elif past.repeats and _are_mostly_in(learned, rows):
        raise InputError(
            'The model has learned nearly all of these pairs, and without times a '
            'repeat cannot be told from a row that it learned. Give the rows with '
            'their times, or give rows that came after the training data.'
        )
    users, items = (
        past.users.extended(rows.users.ids),
        past.items.extended(rows.items.ids),
    )
    return model, past, rows.reindex(users, items)


def _as_test_pairs(
    fitted: Fitted, table: Interactions
) -> tuple[RankingModel, InteractionData, InteractionData]:
    """Like :func:`_as_next_period`. As in a given split, pairs with an unknown id are
    left out."""
    model, data = fitted.model, fitted.served_data
    rows = InteractionData.from_table(table).reindex(data.users, data.items)
    is_known = (rows.pairs >= 0).all(0)
    table.report.drop(
        'a user or an item that the model does not know', int((~is_known).sum())
    )
    rows = rows.select(is_known)
    held_out = fitted.data.select(fitted.data.part != TRAIN)
    if fitted.evaluated is not None and _are_mostly_in(held_out, rows):
        model, data = fitted.evaluated, fitted.evaluated_data
        table.report.notes.append(
            'These pairs were held out in training, so they are scored by the model '
            'as it was before it learned them.'
        )
    past = data.select((data.part == TRAIN) | ~contains(rows.pairs, data.pairs))
    are_new_items = not torch.isin(rows.pairs[1], data.pairs_of(TRAIN)[1]).any()
    past = replace(past, tests_new_items=data.tests_new_items and are_new_items)
    return model, past, rows


def _are_in(data: InteractionData, rows: InteractionData) -> Tensor:
    """Which rows are events of ``data``: by pair, and by time if they have one."""
    pairs = rows.reindex(data.users, data.items).pairs
    is_in = (pairs >= 0).all(0) & contains(data.pairs, pairs.clamp(min=0))
    if 'time' not in rows.columns or not is_in.any():
        return is_in
    data = data.select(contains(pairs[:, is_in], data.pairs))
    known = pd.MultiIndex.from_arrays(
        [*data.pairs.numpy(), data.columns['time'].numpy()]
    )
    asked = pd.MultiIndex.from_arrays([*pairs.numpy(), rows.columns['time'].numpy()])
    return torch.from_numpy(asked.isin(known))


def _are_mostly_in(data: InteractionData, rows: InteractionData) -> bool:
    # Without times, later repeats look like the events before them.
    is_unsure = data.allows_repeats and 'time' not in rows.columns
    return bool(_are_in(data, rows).float().mean() > (0.9 if is_unsure else 0.5))


def _count_left_out(period: InteractionData, cut: Cut, report: ReadReport) -> None:
    store, user = cut.graph[RATES], period.known_pairs()[0][0]
    strangers = int((user >= len(cut.data.users)).sum())
    misses = len(store.unrankable_targets)
    others = len(user) - strangers - misses - store.edge_label_index.size(1)
    if cut.queries is None:
        report.drop('a user that the model does not know', strangers)
    else:
        report.notes.append(STRANGERS_COUNT)
    report.drop('a pair that the model was trained on', others)
    if misses:
        report.notes.append(
            f'{misses:,} pairs have an item that the model does not know, and count as '
            'misses.'
        )
