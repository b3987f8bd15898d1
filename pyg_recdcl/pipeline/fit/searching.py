"""Finds, on validation data, the settings that were left open."""

import time
from dataclasses import replace
from typing import Any, TypedDict

from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.registry import spec_for
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.models.sizing import users_to_validate
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.pipeline.cuts import Cut
from pyg_recdcl.settings import Settings
from pyg_recdcl.training.settings import KS
from pyg_recdcl.tuning.search import Budget, TrialLog, solving_within

_SEARCH_SHARE = 0.4  # Of a time limit.


class SearchRecord(TypedDict):
    """What a checkpoint keeps of the search."""

    found: dict[str, Any]
    seconds: float
    was_cut_short: bool


def search_settings(
    settings: Settings,
    cut: Cut,
    graph: InteractionGraph,
    budget: Budget,
    log: TrialLog | None = None,
) -> SearchRecord:
    """Takes a share of the ``budget``, which is that of the whole run. ``graph`` is
    the cut's, on the device."""
    data = cut.data
    if not (open_names := _open_names(settings, data)):
        return SearchRecord(found={}, seconds=0.0, was_cut_short=False)
    fast, budget = spec_for(settings, data.traits).fast, budget.share(_SEARCH_SHARE)
    started, validate, held_out = time.monotonic(), None, None
    if cut.has_targets:
        device = graph.edge_index.device
        everyone = cut.evaluator(
            ks=KS, metric=settings.metric, device=device, group=budget.group
        )
        most = users_to_validate(*data.shape) or fast.search_users
        evaluator = everyone.sample(min(most, fast.search_users))
        held_out = evaluator.held_out()

        def validate(model: Any) -> float:
            return with_balance(evaluator(model), settings.metric)[settings.metric]

    context = SearchContext(
        graph,
        settings.to_dict(),
        open_names,
        validate,
        held_out,
        budget,
        log or TrialLog(),
    )
    with solving_within(budget):
        found = fast.tune(context)
    now = time.monotonic()
    return SearchRecord(
        found=found, seconds=now - started, was_cut_short=now > budget.deadline
    )


def with_found(
    settings: Settings, data: InteractionData, found: dict[str, Any]
) -> Settings:
    # A checkpoint's search knows nothing of settings that were added after it.
    defaults = spec_for(settings).arguments()
    unfound: dict[str, Any] = {
        name: defaults.get(name) for name in _open_names(settings, data)
    }
    return replace(settings, **unfound | found)


def _open_names(settings: Settings, data: InteractionData) -> list[str]:
    searched = list(spec_for(settings, data.traits).fast.searched)
    if searched and 'amounts' in data.traits:
        searched.append('amount_power')
    return [name for name in searched if getattr(settings, name) is None]
