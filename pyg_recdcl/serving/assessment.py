"""Evaluates a fitted model on its own held-out pairs, or on new ones."""

import numpy as np
import torch
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import contains
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.serving.fitted import Fitted


def own_split(
    fitted: Fitted,
) -> tuple[HeteroData, HeteroData | None, HeteroData | None]:
    train, valid, test = (fitted.pairs[name] for name in ('train', 'valid', 'test'))
    return (
        fitted.held_out_graph(train, valid[:, :0]),
        fitted.held_out_graph(valid, valid[:, :0]) if valid.numel() else None,
        fitted.held_out_graph(test, valid) if test.numel() else None,
    )


def new_graph(fitted: Fitted, table: Interactions) -> HeteroData:
    """Pairs that cannot be ranked are left out, and counted in the table's report."""
    user = fitted.users.find(table.users)[table.pairs[0]]
    item = fitted.items.find(table.items)[table.pairs[1]]
    is_known = (user >= 0) & (item >= 0)
    targets = torch.from_numpy(np.stack([user, item])[:, is_known])
    is_trained = contains(fitted.pairs['train'], targets)
    table.report.drop(
        'a user or an item that the model does not know', (~is_known).sum()
    )
    table.report.drop('a pair that the model was trained on', int(is_trained.sum()))
    targets = targets[:, ~is_trained]
    if not targets.numel():
        raise InputError(
            f'No pair is left to evaluate on. {" ".join(table.report.lines())} Give '
            'held-out pairs of users and items that the model knows.'
        )
    valid = fitted.pairs['valid']
    return fitted.held_out_graph(targets, valid[:, ~contains(targets, valid)])
