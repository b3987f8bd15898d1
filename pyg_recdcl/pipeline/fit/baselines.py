"""The simple lists that a report sets beside a model, to show if it is worth having."""

from dataclasses import replace

import torch
from torch import Tensor

from pyg_recdcl._messages import showing_messages
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.review import MODEL, Review, review_lists
from pyg_recdcl.io.table import PART_NAMES, TEST, VALID
from pyg_recdcl.models.registry import declared
from pyg_recdcl.pipeline.fit.assessment import reported_evaluator
from pyg_recdcl.pipeline.fit.run import prepared_graph
from pyg_recdcl.pipeline.fit.searching import search_settings, with_found
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.planning.presets import build_model, resolve
from pyg_recdcl.pipeline.reports import BaselineReport, Scores
from pyg_recdcl.settings import Settings
from pyg_recdcl.tuning.budget import Budget


def compare_with_baselines(
    validated: InteractionData,
    tested: InteractionData,
    device: torch.device,
    group: ProcessGroup,
    ranked: tuple[Evaluator, Tensor] | None,
) -> tuple[dict[str, BaselineReport], Review | None]:
    """Each list is tuned and scored on the very data that the model was. ``ranked`` is
    the evaluator of the last held-out part, with the model's top items."""
    reports, lists = {}, {}
    parts = {VALID: validated, TEST: tested}
    evaluators = {
        part: reported_evaluator(graph, device, group)
        for part, data in parts.items()
        if (graph := replace(data, amount_power=0.0).held_out_graph(part)) is not None
    }
    for name, settings in _tuned_baselines(validated, device, group).items():
        scores: dict[int, Scores] = {}
        for part, evaluator in evaluators.items():
            baseline = build_model(settings, *evaluator.shape).to(device)
            list(
                baseline.epoch_passes(evaluator.graph_for(baseline))
            )  # Which solves it.
            lists[name] = evaluator.top_items(baseline)
            scores[part] = evaluator.means(lists[name])
        reports[name] = BaselineReport(valid=scores.get(VALID), test=scores.get(TEST))
    if ranked is None or not evaluators:
        return reports, None
    return reports, review_lists(
        ranked[0], {MODEL: ranked[1], **lists}, PART_NAMES[max(evaluators)]
    )


def _tuned_baselines(
    data: InteractionData, device: torch.device, group: ProcessGroup
) -> dict[str, Settings]:
    data, tuned = replace(data, amount_power=0.0), {}
    graph = prepared_graph(data, device)
    for spec in declared('SPECS'):
        if spec.baseline_for is not None and spec.baseline_for <= data.traits:
            settings = resolve(
                {'model': spec.name, 'device': str(device), 'amount_power': 0}
            )
            with showing_messages(False):
                search = search_settings(settings, data, graph, Budget(group=group))
            tuned[spec.name] = with_found(settings, data, search['found'])
    return tuned


def review_of(fitted: Fitted) -> Review | None:
    """For a model that was saved without a review, if it still has held-out pairs."""
    if 'review' in fitted.report:
        return fitted.report['review']
    data, model = fitted.evaluated_data, fitted.evaluated or fitted.model
    if (graph := data.held_out_graph(TEST) or data.held_out_graph(VALID)) is None:
        return None
    evaluator = reported_evaluator(graph, model.device, SINGLE_PROCESS)
    ranked = evaluator, evaluator.top_items(model)
    return compare_with_baselines(
        fitted.data.as_of(VALID), data, model.device, SINGLE_PROCESS, ranked
    )[1]
