"""One run of the trainer, after the search for the settings that were left open."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict

from pyg_recdcl._messages import logger
from pyg_recdcl.data.edges import RATES
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.distributed.sharded import shard_model
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.metrics import with_balance
from pyg_recdcl.io.table import VALID
from pyg_recdcl.models.registry import get_spec
from pyg_recdcl.models.search import SearchContext
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import require_only_pairs
from pyg_recdcl.ops.memory import keep_freed_memory
from pyg_recdcl.pipeline.memory import check_memory
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.pipeline.reports import TrainingReport
from pyg_recdcl.settings import KS, RUN_LIMITS, Settings, TrainSettings
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.checkpoint import CHECKPOINT, check_fingerprint
from pyg_recdcl.training.hardware import choose_device, choose_precision
from pyg_recdcl.training.trainer import Trainer
from pyg_recdcl.tuning.search import Budget

_SEARCH_USERS = 30_000
_SEARCH_SHARE = 0.4  # Of a time limit.


class SearchRecord(TypedDict):
    """What a checkpoint keeps of the search."""

    found: dict[str, Any]
    seconds: float
    was_cut_short: bool


@dataclass
class Run:
    """A model with its best weights, and how it got them.

    Attributes:
        failure: What cut the run short. It is for the caller to raise, once the
            model is safe.
    """

    model: RankingModel
    settings: Settings
    trainer: Trainer
    search: SearchRecord
    failure: BaseException | None = None

    def report(self) -> TrainingReport:
        state = self.trainer.state
        return TrainingReport(
            steps=state.step,
            seconds=round(self.search['seconds'] + state.seconds, 2),
            best_epoch=state.best_epoch,
            stopped_by=self.trainer.stop_reason,
            search_cut_short=self.search['was_cut_short'],
            device=str(self.trainer.device),
            precision=self.trainer.precision,
        )


@dataclass(frozen=True)
class RunOptions:
    """How a run is watched and where it runs. None of it changes the result."""

    callbacks: Sequence[Callback] = ()
    verbose: bool = False
    group: ProcessGroup = SINGLE_PROCESS


def run_training(
    settings: Settings,
    data: InteractionData,
    options: RunOptions,
    checkpoint_dir: Path | None,
    fingerprint: dict[str, Any],
    chosen_by: RankingModel | None = None,
) -> Run:
    """Trains the model that ``settings`` describe, going on from the checkpoint in
    ``checkpoint_dir`` if there is one. A refit has no validation pairs, and takes its
    blend weights from the model ``chosen_by`` them."""
    started, group = time.monotonic(), options.group
    device = choose_device(settings.device)
    asked = settings.subset(Settings) | settings.extra
    fingerprint = {k: v for k, v in asked.items() if k not in RUN_LIMITS} | fingerprint
    check_run(settings, data, group)
    keep_freed_memory()
    precision = choose_precision(settings.precision, device)
    logger.info(
        f'Training {settings.model}, preset {settings.preset}, on {device} '
        f'in {precision}.'
    )

    train = data.graph()
    graph = InteractionGraph(train[RATES].edge_index.to(device), *data.shape)
    if checkpoint_dir is not None and CHECKPOINT.exists(checkpoint_dir):
        search = check_fingerprint(checkpoint_dir, fingerprint)['the search']
    else:
        search = _search(settings, data, graph, group, started)
    settings = _with_found(settings, search['found'])

    training = settings.subset(TrainSettings)
    if settings.max_minutes is not None:
        spent = (time.monotonic() - started) / 60
        training['max_minutes'] = max(1e-9, settings.max_minutes - spent)
    trainer = Trainer(checkpoint_dir=checkpoint_dir, **vars(options), **training)
    model = build_model(settings, *data.shape)
    shard_model(model, group)
    model.keep_graph(graph)
    if chosen_by is not None:
        model.blend_weights = chosen_by.blend_weights
    run = Run(model, settings, trainer, search)
    try:
        trainer.fit(
            model,
            train,
            data.held_out_graph(VALID),
            resume=checkpoint_dir is not None,
            identity=fingerprint | {'the search': search},
        )
    except (DivergedError, KeyboardInterrupt) as failure:
        if not trainer.state.history:
            raise
        run.failure = failure
    if group.size > 1:
        model.drop_head()
        shard_model(model, SINGLE_PROCESS)
    return run


def check_run(settings: Settings, data: InteractionData, group: ProcessGroup) -> None:
    """Refuses a run that could not be finished."""
    model_class = get_spec(settings.model, settings.preset).model_class
    if group.size > 1:
        require_only_pairs(model_class, 'be shared among processes')
        if (settings.embedding_dim or 0) < group.size:
            raise InputError(
                f'{group.size} processes need an embedding_dim of at least that.'
            )
    if settings.fan_outs:
        require_only_pairs(model_class, 'train on sampled neighbours')
        if len(settings.fan_outs) != settings.num_layers:
            raise InputError(
                f'num_neighbors (--num-neighbors) needs a number for each of the '
                f'{settings.num_layers} layers, but has {len(settings.fan_outs)}.'
            )
    device = choose_device(settings.device)
    check_memory(settings, data.shape, data.part_sizes()['train'], device)


def _search(
    settings: Settings,
    data: InteractionData,
    graph: InteractionGraph,
    group: ProcessGroup,
    started: float,
) -> SearchRecord:
    if not (open_names := _open_names(settings)):
        return SearchRecord(found={}, seconds=0.0, was_cut_short=False)
    validate = None
    if valid := data.held_out_graph(VALID):
        everyone = Evaluator(valid, KS, device=graph.edge_index.device, group=group)
        evaluator = everyone.sample(_SEARCH_USERS)

        def validate(model: Any) -> float:
            return with_balance(evaluator(model))[settings.metric]

    deadline = started + 60 * _SEARCH_SHARE * (settings.max_minutes or math.inf)
    budget = Budget(deadline, group)
    context = SearchContext(graph, settings.to_dict(), open_names, validate, budget)
    found = get_spec(settings.model, settings.preset).fast.tune(context)
    now = time.monotonic()
    return SearchRecord(
        found=found, seconds=now - started, was_cut_short=now > deadline
    )


def _open_names(settings: Settings) -> list[str]:
    searched = get_spec(settings.model, settings.preset).fast.searched
    return [name for name in searched if getattr(settings, name) is None]


def _with_found(settings: Settings, found: dict[str, Any]) -> Settings:
    # A checkpoint's search knows nothing of settings that were added after it.
    defaults = get_spec(settings.model, settings.preset).arguments()
    unfound: dict[str, Any] = {
        name: defaults.get(name) for name in _open_names(settings)
    }
    return replace(settings, **unfound | found)
