"""Trains a model anew from the events that another one holds."""

from dataclasses import replace

from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.data import PerUserSplit
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.events.clock import Clock
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.events.periods import cut_by_time
from pyg_recdcl.pipeline.cuts import Cut
from pyg_recdcl.pipeline.fit.fitting import fit_model
from pyg_recdcl.pipeline.fit.plan import Plan
from pyg_recdcl.pipeline.fit.runs import RunOptions
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.presets import resolve
from pyg_recdcl.pipeline.reports import SplitReport

RETRAINING_NOTE = (
    "This model is of an earlier design, which can no longer learn, so today's is "
    'trained in its place. Its folder keeps it as the previous save, for rollback.'
)


def retrain(fitted: Fitted, verbose: bool) -> Fitted:
    """Keeps the settings that the user gave, and the split if there still is one."""
    data, method = fitted.data, fitted.settings.split
    if not data.part.any() and method != 'none':
        data, method = _split_again(data, fitted.settings.seed)
    data = replace(data, amount_power=0.0)
    cut, sizes = Cut(data.as_of(VALID), VALID), data.part_sizes()
    size = (*cut.data.shape, cut.graph[RATES].edge_index.size(1))
    given = fitted.given | {'device': str(fitted.model.device)}
    settings = resolve(given, None, size, data.traits)
    settings = replace(settings, split=method, extra=data.feature_sizes)
    report = fitted.report['data'].copy()
    report['users'], report['items'] = data.shape
    report['interactions'] = data.train_on(TEST).part_sizes()['train']
    report['split'] = SplitReport(
        method=method, train=sizes['train'], valid=sizes['valid'], test=sizes['test']
    )
    plan = Plan(data, cut, settings, fitted.given, report, fitted.schema)
    result = fit_model(plan, RunOptions(verbose=verbose))
    if result.failure is not None:
        raise result.failure
    return result.fitted


def _split_again(data: InteractionData, seed: int) -> tuple[InteractionData, str]:
    if data.clock is not Clock.NONE:
        return cut_by_time(data), 'time'
    parts = PerUserSplit(seed=seed).assign_parts(data.pairs[0].numpy(), {})
    return data.with_parts(parts), 'random'
