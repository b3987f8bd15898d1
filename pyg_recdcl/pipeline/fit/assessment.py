"""Scores a fitted model on its own held-out pairs, or on others."""

import torch
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, contains
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.evaluation import Evaluator, evaluate
from pyg_recdcl.io import Interactions
from pyg_recdcl.io.table import TEST, TRAIN, VALID
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.reports import Scores
from pyg_recdcl.settings import KS

_MAX_SCORES, _LEAST_USERS = 2_000_000_000, 20_000


def reported_evaluator(
    graph: HeteroData,
    device: torch.device,
    group: ProcessGroup,
) -> Evaluator:
    """Of all users, or of a fixed sample where users times items would take longer than
    the fit."""
    evaluator = Evaluator(graph, device=device, group=group)
    return evaluator.sample(max(_LEAST_USERS, _MAX_SCORES // evaluator.shape[1]))


def score_own_split(fitted: Fitted, ks: list[int]) -> dict[str, Scores | None]:
    """A part that the model has since learned keeps the scores that it had then."""
    data, report = fitted.evaluated_data, fitted.report
    is_remembered = ks == list(KS) and 'refit' not in report
    scores = {}
    for name, part, before in (
        ('valid', VALID, report['valid']),
        ('test', TEST, report['test']),
    ):
        if (graph := data.held_out_graph(part)) is not None:
            before = evaluate(fitted.evaluated or fitted.model, graph, ks)
        scores[name] = before if graph is not None or is_remembered else None
    if not any(scores.values()):
        raise InputError(
            'The model has no held-out pairs: it was trained or refitted on all of '
            'them. Give some as test (--test).'
        )
    return scores


def score_pairs(fitted: Fitted, table: Interactions, ks: list[int]) -> Scores:
    model, data = fitted.model, fitted.served_data
    if fitted.evaluated is not None:
        pairs = InteractionData.from_table(table).reindex(data.users, data.items).pairs
        last_period = fitted.data.pairs_of(int(fitted.data.part.max()))
        if contains(last_period, pairs).float().mean() > 0.5:
            model, data = fitted.evaluated, fitted.evaluated_data
            data = data.select(data.part == TRAIN)
            table.report.notes.append(
                'These pairs are of the last period, so the model is scored as it was '
                'before that.'
            )
    return evaluate(model, _graph_for_test(data, table), ks)


def _graph_for_test(data: InteractionData, table: Interactions) -> HeteroData:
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
