"""Takes new interactions, users and items into a fitted model."""

from dataclasses import replace
from typing import Any

from pyg_recdcl.data.edges import contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.distributed.group import SINGLE_PROCESS
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.table import TEST, TRAIN
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.pipeline.reports import UpdateReport
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training import Trainer


def updated(fitted: Fitted, table: Interactions, epochs: int, verbose: bool) -> Fitted:
    """Returns a new model. The old one is left as it is, should anything fail."""
    device = fitted.model.device
    limits: dict[str, Any] = {
        'epochs': epochs,
        'max_steps': None,
        'max_minutes': None,
        'device': device,
    }
    trainer = Trainer(
        verbose=verbose,
        group=SINGLE_PROCESS,
        **fitted.settings.subset(TrainSettings) | limits,
    )

    data, added = _with_new_pairs(fitted.data, table)
    graph = data.graph()
    model = build_model(fitted.settings, *data.shape).to(device)
    model.warm_start(fitted.model, model.graph(graph))
    if epochs:
        trainer.fit(model, graph)
    change = UpdateReport(
        users=len(data.users) - len(fitted.data.users),
        items=len(data.items) - len(fitted.data.items),
        interactions=added,
        epochs=epochs,
    )
    report = fitted.report.copy()
    report['updates'] = [*report.get('updates', []), change]
    return replace(fitted, model=model, data=data, report=report)


def _with_new_pairs(
    old: InteractionData, table: Interactions
) -> tuple[InteractionData, int]:
    """Also returns how many pairs the training part gained."""
    users, items = old.users.extended(table.users), old.items.extended(table.items)
    new = InteractionData.from_table(table).train_on(TEST).reindex(users, items)
    new = new.select(~contains(old.pairs_of(TRAIN), new.pairs))
    # A held-out pair that comes again is no longer held out.
    return old.select(~contains(new.pairs, old.pairs)).append(new), len(new)
