"""Takes new interactions, users and items into a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from pyg_recdcl.data.edges import bipartite_graph, contains
from pyg_recdcl.io import Interactions
from pyg_recdcl.nn.team import SOLO, acting_as
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.training import Trainer
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.settings import TrainSettings


@acting_as(SOLO)  # Only fitting shares a model among processes.
def updated(fitted: Fitted, table: Interactions, epochs: int, verbose: bool) -> Fitted:
    """Returns a new model. The old one is left as it is, should anything fail."""
    device = fitted.model.device
    limits: dict[str, Any] = {
        'epochs': epochs,
        'max_steps': None,
        'max_minutes': None,
        'device': device,
    }
    trainer = Trainer(verbose=verbose, **fitted.settings.subset(TrainSettings) | limits)

    users, items = (
        fitted.users.extended(table.users),
        fitted.items.extended(table.items),
    )
    user, item = users.find(table.users), items.find(table.items)
    new = torch.from_numpy(np.stack([user[table.pairs[0]], item[table.pairs[1]]]))
    new = new[:, ~contains(fitted.pairs['train'], new)]
    # A held-out pair that comes again is no longer held out.
    pairs = {name: old[:, ~contains(new, old)] for name, old in fitted.pairs.items()}
    pairs['train'] = torch.cat([pairs['train'], new], dim=1)

    model = build_model(fitted.settings, len(users), len(items)).to(device)
    model.inherit(fitted.model, model.graph(pairs['train'].to(device)))
    if epochs:
        trainer.fit(model, bipartite_graph(pairs['train'], len(users), len(items)))
    change = {
        'users': len(users) - len(fitted.users),
        'items': len(items) - len(fitted.items),
        'interactions': new.size(1),
        'epochs': epochs,
    }
    report = fitted.report | {'updates': [*fitted.report.get('updates', []), change]}
    return replace(
        fitted, model=model, users=users, items=items, pairs=pairs, report=report
    )
