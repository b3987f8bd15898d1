"""The simple lists that a report sets beside a model, to show if it is worth having."""

from dataclasses import replace

from pyg_recdcl._messages import showing_messages
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.models.registry import declared
from pyg_recdcl.pipeline.assessment import reported_evaluator
from pyg_recdcl.pipeline.presets import build_model, resolve
from pyg_recdcl.pipeline.reports import BaselineReport, Scores
from pyg_recdcl.pipeline.run import prepared_graph
from pyg_recdcl.pipeline.searching import search_settings, with_found
from pyg_recdcl.settings import Settings
from pyg_recdcl.training.hardware import choose_device
from pyg_recdcl.tuning.budget import Budget


def score_baselines(
    validated: InteractionData,
    tested: InteractionData,
    device: str,
    group: ProcessGroup,
) -> dict[str, BaselineReport]:
    """Each list is tuned and scored on the very data that the model was."""
    validated, tested = (replace(d, amount_power=0.0) for d in (validated, tested))
    reports = {}
    for spec in declared('SPECS'):
        if spec.baseline_for is not None and spec.baseline_for <= validated.traits:
            settings = resolve(
                {'model': spec.name, 'device': device, 'amount_power': 0}
            )
            graph = prepared_graph(validated, choose_device(device))
            with showing_messages(False):
                found = search_settings(
                    settings, validated, graph, Budget(group=group)
                )['found']
            settings = with_found(settings, validated, found)
            reports[spec.name] = BaselineReport(
                valid=_score(settings, validated, VALID, group),
                test=_score(settings, tested, TEST, group),
            )
    return reports


def _score(
    settings: Settings, data: InteractionData, part: int, group: ProcessGroup
) -> Scores | None:
    if (held_out := data.held_out_graph(part)) is None:
        return None
    model = build_model(settings, *data.shape).to(choose_device(settings.device))
    list(model.epoch_passes(model.graph(held_out)))  # Which solves it.
    return reported_evaluator(held_out, model.device, group)(model)
