"""Takes new interactions, users and items into a fitted model."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyg_recdcl.distributed.group import SINGLE_PROCESS
from pyg_recdcl.evaluation.evaluator import Score
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.models.hooks import drop_head
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.catalogue import with_more_items
from pyg_recdcl.pipeline.reports import UpdateReport, present_time
from pyg_recdcl.pipeline.update.checking import check_before_learning, period_of_news
from pyg_recdcl.pipeline.update.events import with_new_events
from pyg_recdcl.pipeline.update.solving import solved_again
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training import Trainer


def updated(
    fitted: Fitted,
    table: Interactions | None,
    items: ItemTable | None = None,
    epochs: int = 0,
    full: bool = False,
    verbose: bool = False,
    rivals: Mapping[str, Score] | None = None,
    propagation: str | None = None,
) -> Fitted:
    """Returns a new model. The old one is left as it is, should anything fail. Before
    it learns the events, its lists and those of any ``rivals`` are scored on them."""
    device = fitted.model.device
    limits: dict[str, Any] = {
        'epochs': epochs,
        'max_steps': None,
        'max_minutes': None,
        'device': device,
        'threads': None,
        'propagation': propagation,
    }
    trainer = Trainer(
        verbose=verbose,
        group=SINGLE_PROCESS,
        **fitted.settings.subset(TrainSettings) | limits,
    )

    data = fitted.served_data
    if items is not None:
        data = with_more_items(data, items)
    log = with_new_events(data, table)
    start = fitted
    if epochs:  # A save has no loss head, and a loaded model must train alike.
        start = replace(fitted, model=copy.deepcopy(fitted.model))
        drop_head(start.model)
    model, is_full = solved_again(start, log, items, full or log.went_back)
    if epochs:
        trainer.fit(model, log.data.graph())
    change = UpdateReport(
        users=len(log.data.users) - len(fitted.data.users),
        items=len(log.data.items) - len(fitted.data.items),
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
        change['precision'] = trainer.precision
    if log.data.is_chronological and not log.data.has_only_order:
        change['data_until'] = float(log.data.columns['time'].max())
    report = fitted.report.copy()
    if table is not None:
        fitted = replace(fitted, schema=fitted.schema.after(table.report.details))
    if (period := period_of_news(fitted, log)) is not None:
        change['check'], report['standings'] = check_before_learning(
            fitted, period, rivals or {}
        )
    report['updates'] = [*report.get('updates', []), change]
    return replace(fitted, model=model, data=log.data, report=report, evaluated=None)
