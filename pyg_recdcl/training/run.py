"""From settings and a split graph to a trained model."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.errors import DivergedError, InputError
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.nn.team import Sharded, current_team
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.checkpoint import CHECKPOINT, check_identity
from pyg_recdcl.training.hardware import choose_device, choose_precision
from pyg_recdcl.training.memory import check_memory
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.progress import say
from pyg_recdcl.training.registry import entry_for
from pyg_recdcl.training.search import search_settings
from pyg_recdcl.training.settings import KS, RUN_LIMITS, Settings, TrainSettings
from pyg_recdcl.training.trainer import Trainer

_SEARCH_USERS = 30_000
_SEARCH_SHARE = 0.4  # Of a time limit.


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
    search: dict[str, Any]
    failure: BaseException | None = None

    def report(self) -> dict[str, Any]:
        state = self.trainer.state
        return {
            'steps': state.step,
            'seconds': round(self.search['seconds'] + state.seconds, 2),
            'best_epoch': state.best_epoch,
            'stopped_by': self.trainer.stop_reason,
            'search_cut_short': self.search['was_cut_short'],
            'device': str(self.trainer.device),
            'precision': self.trainer.precision,
        }


def run_training(
    settings: Settings,
    train: HeteroData,
    valid: HeteroData | None,
    *,
    checkpoint_dir: Path | None = None,
    identity: dict[str, Any] | None = None,
    calibration: Tensor | None = None,
    callbacks: Sequence[Callback] = (),
    verbose: bool = False,
) -> Run:
    """Trains the model that ``settings`` describe, going on from the checkpoint in
    ``checkpoint_dir`` if there is one. A refit has no validation data, and is given
    the ``calibration`` that the first run chose."""
    started, report = time.monotonic(), say if verbose else lambda text: None
    device, shape = choose_device(settings.device), graph_size(train, RATES)
    limits = {name: getattr(settings, name) for name in RUN_LIMITS}
    asked = {k: v for k, v in settings.subset(Settings).items() if k not in limits}
    identity = asked | (identity or {})
    check_run(settings, train)
    report(
        f'Training {settings.model}, preset {settings.preset}, on {device} in '
        f'{choose_precision(settings.precision, device)}.'
    )

    entry = entry_for(settings.model, settings.preset)
    open_names = [name for name in entry.searched if asked[name] is None]
    search: dict[str, Any] = {'found': {}, 'seconds': 0.0, 'was_cut_short': False}
    graph = None
    if checkpoint_dir is not None and CHECKPOINT.exists(checkpoint_dir):
        search = check_identity(checkpoint_dir, identity)['the search']
    elif open_names:
        graph = InteractionGraph(train[RATES].edge_index.to(device), *shape)
        evaluator = valid and Evaluator(valid, KS, device=device).sample(_SEARCH_USERS)
        deadline = started + 60 * _SEARCH_SHARE * (settings.max_minutes or math.inf)
        found = search_settings(
            settings, open_names, graph, evaluator, deadline, report
        )
        search = {
            'found': {name: getattr(found, name) for name in open_names},
            'seconds': time.monotonic() - started,
            'was_cut_short': time.monotonic() > deadline,
        }
    # A checkpoint's search knows nothing of settings that were added after it.
    chosen = {name: entry.arguments()[name] for name in open_names} | search['found']
    settings, identity['the search'] = replace(settings, **chosen), search

    spent = time.monotonic() - started
    training = settings.subset(TrainSettings)
    if settings.max_minutes is not None:
        training['max_minutes'] = max(1e-9, settings.max_minutes - spent / 60)
    trainer = Trainer(
        callbacks=callbacks, checkpoint_dir=checkpoint_dir, verbose=verbose, **training
    )
    run = Run(build_model(settings, *shape), settings, trainer, search)
    if graph is not None:
        run.model.keep_graph(graph)
    if calibration is not None:
        run.model.calibration.copy_(calibration)
    try:
        trainer.fit(
            run.model,
            train,
            valid,
            resume=checkpoint_dir is not None,
            identity=identity,
        )
    except (DivergedError, KeyboardInterrupt) as failure:
        if not trainer.state.history:
            raise
        run.failure = failure
    if current_team().size > 1:
        run.model.drop_head()
        for module in run.model.modules():
            if isinstance(module, Sharded):
                module.make_whole()
    return run


def check_run(settings: Settings, train: HeteroData) -> None:
    """Refuses a run that could not be finished."""
    model_class = entry_for(settings.model, settings.preset).model_class
    if (size := current_team().size) > 1:
        model_class.require_only_pairs('be shared among processes')
        if (settings.embedding_dim or 0) < size:
            raise InputError(
                f'{size} processes need an embedding_dim of at least {size}.'
            )
    if settings.fan_outs:
        model_class.require_only_pairs('train on sampled neighbours')
        if len(settings.fan_outs) != settings.num_layers:
            raise InputError(
                f'num_neighbors (--num-neighbors) needs a number for each of the '
                f'{settings.num_layers} layers, but has {len(settings.fan_outs)}.'
            )
    device = choose_device(settings.device)
    check_memory(settings, graph_size(train, RATES), train[RATES].num_edges, device)
