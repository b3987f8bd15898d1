"""One run of the trainer, after the search for the settings that were left open."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch_geometric.data import HeteroData

from pyg_recdcl._messages import logger
from pyg_recdcl._pairs import VALID
from pyg_recdcl.data.edges import RATES, edge_columns, graph_size, whole_edges
from pyg_recdcl.data.event_log import event_log_of
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.distributed.sharded import shard_model
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.hooks import drop_head, take_learned_weights
from pyg_recdcl.models.registry import spec_for
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.item_inputs import ItemInputs
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.models.base import has_loss, require_only_pairs
from pyg_recdcl.ops.memory import keep_freed_memory
from pyg_recdcl.pipeline.fit.journal import Journal
from pyg_recdcl.pipeline.fit.searching import SearchRecord, search_settings, with_found
from pyg_recdcl.pipeline.planning.memory import check_memory, release_memory_for
from pyg_recdcl.pipeline.planning.presets import build_model
from pyg_recdcl.pipeline.reports import TrainingReport
from pyg_recdcl.settings import RUN_LIMITS, Settings, TrainSettings
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.hardware import choose_device, choose_precision
from pyg_recdcl.training.state import stops_early
from pyg_recdcl.training.trainer import Trainer
from pyg_recdcl.tuning.budget import Budget


@dataclass
class Run:
    """A model with its best weights, and how it got them.

    Attributes:
        history: A record for each epoch.
        failure: What cut the run short. It is for the caller to raise, once the
            model is safe.
    """

    model: RankingModel
    settings: Settings
    report: TrainingReport
    history: list[dict[str, float]]
    failure: BaseException | None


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
    budget: Budget,
    chosen_by: RankingModel | None = None,
) -> Run:
    """Trains the model that ``settings`` describe, going on from the checkpoint in
    ``checkpoint_dir`` if there is one. A refit has no validation pairs, and takes its
    blend weights from the model ``chosen_by`` them."""
    group = options.group
    device = choose_device(settings.device)
    asked = settings.subset(Settings) | settings.extra
    fingerprint = {k: v for k, v in asked.items() if k not in RUN_LIMITS} | fingerprint
    release_memory_for(data)
    check_run(settings, data, group)
    keep_freed_memory()
    precision = choose_precision(settings.precision, device)
    logger.info(
        f'Training {settings.model}, preset {settings.preset}, on {device} '
        f'in {precision}.'
    )

    data = replace(data, amount_power=settings.amount_power or 0.0)
    graph = prepared_graph(data, device)
    journal = Journal(checkpoint_dir, fingerprint, group)
    search = journal.search or journal.finish(
        search_settings(settings, data, graph, budget, journal.trials)
    )
    settings = with_found(settings, data, search['found'])
    data = replace(data, amount_power=settings.amount_power or 0.0)

    release_memory_for(data)

    training = settings.subset(TrainSettings)
    training['max_minutes'] = budget.minutes_left()
    trainer = Trainer(checkpoint_dir=checkpoint_dir, **vars(options), **training)
    model = build_model(settings, *data.shape)
    shard_model(model, group)
    model.keep_graph(graph)
    if chosen_by is not None:
        take_learned_weights(model, chosen_by)
    failure: BaseException | None = None
    validation = data.held_out_graph(VALID)  # It has the training edges too.
    try:
        trainer.fit(
            model,
            validation or data.graph(),
            validation if stops_early(model, settings) or options.callbacks else None,
            resume=checkpoint_dir is not None,
            identity=fingerprint | {'the search': search},
        )
    except (DivergedError, KeyboardInterrupt) as error:
        if not trainer.state.history:
            raise
        failure = error
    if group.size > 1:
        drop_head(model)
        shard_model(model, SINGLE_PROCESS)
    return Run(
        model, settings, _report(trainer, search), trainer.state.history, failure
    )


def _report(trainer: Trainer, search: SearchRecord) -> TrainingReport:
    state = trainer.state
    return TrainingReport(
        steps=state.step,
        seconds=round(search['seconds'] + state.seconds, 2),
        best_epoch=state.best_epoch,
        stopped_by=trainer.stop_reason,
        search_cut_short=search['was_cut_short'],
        device=str(trainer.device),
        precision=trainer.precision,
    )


def prepared_graph(data: InteractionData, device: torch.device) -> InteractionGraph:
    return graph_on(data.graph(), device)


def graph_on(train: HeteroData, device: torch.device) -> InteractionGraph:
    edge_index, weight = whole_edges(train, RATES)
    weight = None if weight is None else weight.to(device)
    return InteractionGraph(
        edge_index.to(device),
        *graph_size(train, RATES),
        weight,
        edge_columns(train, RATES),
        ItemInputs.of(train, RATES, device),
        event_log_of(train, RATES),
        getattr(train, 'segments', None),
    )


def check_run(settings: Settings, data: InteractionData, group: ProcessGroup) -> None:
    """Refuses a run that could not be finished."""
    model_class = spec_for(settings).model_class
    if group.size > 1 and has_loss(model_class):
        require_only_pairs(model_class, 'be shared among processes')
        if (settings.embedding_dim or 0) < group.size:
            raise InputError(
                f'{group.size} processes need an embedding_dim of at least that.'
            )
    if settings.fan_outs:
        require_only_pairs(model_class, 'train on sampled neighbours')
        if settings.num_layers is None:
            raise InputError(
                f'The model {settings.model} has no graph layers, so it takes no '
                'num_neighbors (--num-neighbors). Leave it out, or give --preset paper.'
            )
        if len(settings.fan_outs) != settings.num_layers:
            raise InputError(
                f'num_neighbors (--num-neighbors) needs a number for each of the '
                f'{settings.num_layers} layers, but has {len(settings.fan_outs)}.'
            )
    device = choose_device(settings.device)
    if group.size > 1 and device.type == 'mps':
        raise InputError('Processes cannot share a model on mps. Give --device cpu.')
    check_memory(settings, data.shape, data.part_sizes()['train'], device)
