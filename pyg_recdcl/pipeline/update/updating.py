"""Takes new interactions, users and items into a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_recdcl.data import Vocabulary
from pyg_recdcl.data.edges import RATES, contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.data.visits import count_visits, row_numbers
from pyg_recdcl.distributed.group import SINGLE_PROCESS
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.columns.values import EARLIEST_SECONDS
from pyg_recdcl.io.items.table import ItemTable
from pyg_recdcl.io.table import TEST, TRAIN
from pyg_recdcl.nn.changes import Changes
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.inputs.catalogue import with_more_items
from pyg_recdcl.pipeline.planning.presets import build_model
from pyg_recdcl.pipeline.reports import UpdateReport
from pyg_recdcl.settings import Settings, TrainSettings
from pyg_recdcl.training import Trainer


def updated(
    fitted: Fitted,
    table: Interactions | None,
    items: ItemTable | None,
    epochs: int,
    full: bool,
    verbose: bool,
) -> Fitted:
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

    data, added = fitted.served_data, 0
    if items is not None:
        data = with_more_items(data, items)
    if table is not None:
        data, added = _with_new_events(data, table)
    changes = None if full else _changes(fitted, data, table, items)
    model = extended(fitted.model, fitted.settings, data, changes)
    if epochs:
        trainer.fit(model, data.graph())
    change = UpdateReport(
        users=len(data.users) - len(fitted.data.users),
        items=len(data.items) - len(fitted.data.items),
        interactions=added,
        epochs=epochs,
    )
    report = fitted.report.copy()
    report['updates'] = [*report.get('updates', []), change]
    return replace(fitted, model=model, data=data, report=report, evaluated=None)


def extended(
    model: RankingModel,
    settings: Settings,
    data: InteractionData,
    changes: Changes | None = None,
) -> RankingModel:
    """A new model for more data, which starts from what ``model`` has learned. Without
    ``changes``, all rows are solved again."""
    larger = build_model(settings, *data.shape).to(model.device)
    graph = larger.graph(data.graph())
    if changes is None:
        larger.warm_start(model, graph)
    else:
        larger.update_rows(model, graph, changes)
    return larger.eval()


def _changes(
    fitted: Fitted,
    data: InteractionData,
    table: Interactions | None,
    items: ItemTable | None,
) -> Changes:
    def rows(vocabulary: Vocabulary, ids: Any, first_new: int) -> Tensor:
        found = vocabulary.find([] if ids is None else ids)
        index = np.union1d(found[found >= 0], np.arange(first_new, len(vocabulary)))
        return torch.from_numpy(index).long().to(fitted.model.device)

    num_users, num_items = fitted.data.shape
    return Changes(
        users=rows(data.users, None if table is None else table.users, num_users),
        items=rows(data.items, None if table is None else table.items, num_items),
        described=rows(data.items, None if items is None else items.ids, num_items),
    )


def _with_new_events(
    old: InteractionData, table: Interactions
) -> tuple[InteractionData, int]:
    """Also returns how many pairs the training part gained."""
    new = InteractionData.from_table(table.events(), old.is_chronological).train_on(
        TEST
    )
    if old.has_only_order:
        new = _numbered_after(new, old.columns['time'])
    elif old.is_chronological:
        new = _dated(new, old, table)
    users, items = old.users.extended(table.users), old.items.extended(table.items)
    new = new.reindex(users, items)
    new = new.select((new.pairs >= 0).all(0))  # A stranger's dislike tells nothing.
    before = old.graph()[RATES].edge_index
    # A held-out pair that comes again is no longer held out.
    comes_again = contains(new.pairs_of(TRAIN), old.pairs)
    if old.columns or new.columns:
        data = old.with_parts(old.part.masked_fill(comes_again, TRAIN))
        if not old.is_chronological:  # Even without times, these likes are the later.
            data = data.select(
                ~comes_again | old.is_like | (old.columns.get('amount', 0) < 0)
            )
        data = data.append(new)
    else:  # Bare pairs stay distinct.
        data = old.select(~comes_again | (old.part == TRAIN))
        data = data.append(new.select(~contains(before, new.pairs)))
    return data, int((~contains(before, data.graph()[RATES].edge_index)).sum())


def _numbered_after(new: InteractionData, known: Tensor) -> InteractionData:
    """Where only an order is known, new visits follow all known ones."""
    user = new.pairs[0]
    number = row_numbers(user)
    if 'time' in new.columns:
        number = count_visits(user, new.columns['time'], torch.ones_like(new.is_like))[
            0
        ]
    return replace(new, columns=new.columns | {'time': known.max() + number.double()})


def _dated(
    new: InteractionData, old: InteractionData, table: Interactions
) -> InteractionData:
    first, now = map(float, old.columns['time'].aminmax())
    if 'time' not in new.columns or not len(new):
        table.report.notes.append('These events have no times, so they count as now.')
        if old.counts_steps:  # They are a visit of their own.
            now += 1
        time = torch.full((len(new),), now, dtype=torch.float64)
        return replace(new, columns=new.columns | {'time': time})
    latest = float(new.columns['time'].max())
    if max(latest, now) >= EARLIEST_SECONDS and max(latest, now) > 50 * min(
        latest, now
    ):
        raise InputError(
            f"The new times end at {latest:g} and the model's at {now:g}, so they are "
            'in another unit. Give them as the training data had them.'
        )
    if latest - now > now - first:
        table.report.notes.append(
            'The last new event lies further ahead than the whole log is long. It '
            'counts as now, so mend it if its time is wrong.'
        )
    return new
