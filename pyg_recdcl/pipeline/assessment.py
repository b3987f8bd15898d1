"""Held-out pairs that a fitted model did not come with."""

import torch
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.errors import InputError
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.table import TRAIN, VALID


def graph_for_test(data: InteractionData, table: Interactions) -> HeteroData:
    """The training graph of ``data``, with the table's pairs as its targets. Pairs
    that cannot be ranked are left out, and counted in the table's report."""
    pairs = (
        InteractionData.from_table(table)
        .reindex(data.users, data.items)
        .known_pairs()[0]
    )
    targets = pairs[:, (pairs >= 0).all(0)]
    known = data.select(data.part == TRAIN).known_pairs()
    excluded = torch.cat(known[1:] if data.repeats else known, dim=1)
    is_trained = contains(excluded, targets)
    unknown = pairs.size(1) - targets.size(1)
    table.report.drop('a user or an item that the model does not know', unknown)
    table.report.drop('a pair that the model was trained on', int(is_trained.sum()))
    targets = targets[:, ~is_trained]
    if not targets.numel():
        raise InputError(
            f'No pair is left to evaluate on. {" ".join(table.report.lines())} Give '
            'held-out pairs of users and items that the model knows.'
        )
    graph, valid = data.graph(), data.pairs_of(VALID)
    graph[RATES].edge_label_index = targets
    valid = valid[:, ~contains(targets, valid)]
    graph[RATES].exclude_index = torch.cat([excluded, valid], dim=1)
    if data.allows_repeats:
        graph[RATES].allows_repeats = True
    return graph
