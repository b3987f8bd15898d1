"""The runs of the trainer in one fit, each after the search for its open settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyg_recdcl._messages import logger
from pyg_recdcl._pairs import VALID
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.distributed.sharded import shard_model
from pyg_recdcl.errors import DivergedError
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.models.hooks import drop_head, take_learned_weights
from pyg_recdcl.nn.graph import InteractionGraph
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.memory import keep_freed_memory
from pyg_recdcl.pipeline.advance import advance
from pyg_recdcl.pipeline.cuts import Cut, prepared_graph
from pyg_recdcl.pipeline.fit.journal import (
    REFIT_STAGES,
    Journal,
    remove_checkpoint_unless,
)
from pyg_recdcl.pipeline.fit.memory import release_memory_for
from pyg_recdcl.pipeline.fit.plan import Plan, check_run
from pyg_recdcl.pipeline.fit.searching import search_settings, with_found
from pyg_recdcl.pipeline.presets import build_model
from pyg_recdcl.pipeline.reports import TrainingReport
from pyg_recdcl.settings import RUN_LIMITS, Settings, TrainSettings
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.hardware import choose_device, choose_precision
from pyg_recdcl.training.state import stops_early
from pyg_recdcl.training.trainer import Trainer
from pyg_recdcl.tuning.search import Budget


@dataclass(frozen=True)
class RunOptions:
    """How a run is watched and where it runs. None of it changes the result."""

    callbacks: Sequence[Callback] = ()
    verbose: bool = False
    group: ProcessGroup = SINGLE_PROCESS


@dataclass(frozen=True)
class Run:
    """A model with its best weights, and how it got them.

    Attributes:
        settings: All settings, with what the search found.
        cut: What the model has learned, weighted as those settings say.
        history: A record for each epoch.
    """

    model: RankingModel
    settings: Settings
    cut: Cut
    report: TrainingReport
    history: list[dict[str, float]]


@dataclass
class Runs:
    """They share a time limit, and no gradient step follows a failure.

    Attributes:
        checkpoint_dir: Where to keep checkpoints, and to go on from if there is one.
        failure: The Ctrl-C or the diverged loss that cut a run short.
    """

    plan: Plan
    options: RunOptions
    checkpoint_dir: Path | None
    budget: Budget
    failure: BaseException | None = None

    def train_first(self) -> Run:
        settings = self.plan.settings
        # A later run has no search and no validation, and takes about half as long.
        later_runs = bool(settings.train_on_valid) + settings.refit
        budget = self.budget.share(1 / (1 + later_runs / 2))
        run = self._train(
            settings, self.plan.first_cut, self.checkpoint_dir, {}, budget
        )
        release_memory_for(self.plan.data)
        return run

    def train_anew(
        self, first: Run, chosen_by: RankingModel, data: InteractionData, stage: str
    ) -> Run | None:
        """Trains on more data, for the epochs that were best in the ``first`` run and
        with the blend weights of ``chosen_by``. Returns :obj:`None` after a failure."""
        if self.failure:
            return None
        epochs = math.ceil(first.report['best_epoch'])
        logger.info(f'Training anew on {REFIT_STAGES[stage]}, up to epoch {epochs}.')
        after = {'refit after': first.report['best_epoch']}
        folder = self.checkpoint_dir and self.checkpoint_dir / stage
        if folder is not None:  # It is stale once another epoch has won.
            remove_checkpoint_unless(folder, after, self.options.group)
        is_last = stage == 'refit' or not first.settings.refit
        budget = self.budget.share(1 if is_last else 0.5)
        settings = replace(first.settings, epochs=epochs)
        run = self._train(settings, Cut(data, VALID), folder, after, budget)
        run.cut.free_graph()
        # No gradient step reads these, so a checkpoint need not match or replace them.
        take_learned_weights(run.model, chosen_by)
        return None if self.failure else run

    def advance(
        self,
        model: RankingModel,
        settings: Settings,
        cut: Cut,
        limits: Mapping[str, int],
    ) -> RankingModel:
        """Advances a model to a later cut, with gradient steps up to the ``limits``."""

        def train(later: RankingModel, graph: InteractionGraph) -> None:
            is_wanted = settings.train_on_valid is not False and limits.get('max_steps')
            if is_wanted and not (self.failure or self.budget.is_spent()):
                training: dict[str, Any] = {**settings.subset(TrainSettings), **limits}
                training['max_minutes'] = self.budget.minutes_left()
                trainer = Trainer(verbose=False, group=SINGLE_PROCESS, **training)
                trainer.fit(later, graph)

        release_memory_for(cut.data)
        later = advance(model, settings, cut.graph, train=train)
        later.keep_graph(None)
        return later

    def _train(
        self,
        settings: Settings,
        cut: Cut,
        folder: Path | None,
        facts: dict[str, Any],
        budget: Budget,
    ) -> Run:
        """The ``facts`` join the fingerprint that a checkpoint must match."""
        options, group = self.options, self.options.group
        asked = settings.subset(Settings) | settings.extra
        fingerprint = {k: v for k, v in asked.items() if k not in RUN_LIMITS}
        fingerprint |= self.plan.fingerprint() | facts
        release_memory_for(cut.data)
        check_run(settings, cut.data, group)
        keep_freed_memory()
        device = choose_device(settings.device)
        logger.info(
            f'Training {settings.model}, preset {settings.preset}, on {device} '
            f'in {choose_precision(settings.precision, device)}.'
        )

        searched = cut.with_amount_power(settings.amount_power)
        graph = prepared_graph(searched.graph, device)
        journal = Journal(folder, fingerprint, group)
        search = journal.search or journal.finish(
            search_settings(settings, searched, graph, budget, journal.trials)
        )
        settings = with_found(settings, cut.data, search['found'])
        cut = cut.with_amount_power(settings.amount_power)
        release_memory_for(cut.data)

        training = settings.subset(TrainSettings)
        training['max_minutes'] = budget.minutes_left()
        trainer = Trainer(checkpoint_dir=folder, **vars(options), **training)
        model = build_model(settings, *cut.data.shape)
        shard_model(model, group)
        model.keep_graph(graph)
        validates = stops_early(model, settings) or options.callbacks
        try:
            trainer.fit(
                model,
                cut.graph,
                cut.graph if validates and cut.has_known_targets else None,
                resume=folder is not None,
                identity=fingerprint | {'the search': search},
            )
        except (DivergedError, KeyboardInterrupt) as error:
            if not trainer.state.history:
                raise
            self.failure = error
        if group.size > 1:
            drop_head(model)
            shard_model(model, SINGLE_PROCESS)
        model.keep_graph(None)

        state = trainer.state
        report = TrainingReport(
            steps=state.step,
            seconds=round(search['seconds'] + state.seconds, 2),
            best_epoch=state.best_epoch,
            stopped_by=trainer.stop_reason,
            search_cut_short=search['was_cut_short'],
            device=str(trainer.device),
            precision=trainer.precision,
        )
        return Run(model, settings, cut, report, state.history)
