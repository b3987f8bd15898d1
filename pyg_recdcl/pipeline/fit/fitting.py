"""The one way from a plan to a fitted model: train, evaluate, refit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from pyg_recdcl._messages import logger, showing_messages
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.evaluation.breakdown import recall_by_item_group
from pyg_recdcl.evaluation.metrics import accuracy
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.pipeline.fit.assessment import reported_evaluator
from pyg_recdcl.pipeline.fit.baselines import compare_with_baselines
from pyg_recdcl.pipeline.fit.run import Run, RunOptions, run_training
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.planning.plan import Plan
from pyg_recdcl.pipeline.reports import Report, Scores, versions
from pyg_recdcl.pipeline.store.run_folder import (
    READS_EVENTS,
    REFIT_STAGES,
    remove_checkpoint_unless,
)
from pyg_recdcl.pipeline.update.updating import extended
from pyg_recdcl.tuning.budget import Budget, solving_within


@dataclass
class FitResult:
    """A fitted model, and what is not stored with it.

    Attributes:
        fitted: The model.
        failure: What cut the run short. It is for the caller to raise.
        by_user: Each test metric for each test user.
    """

    fitted: Fitted
    failure: BaseException | None
    by_user: dict[str, Tensor] | None


@dataclass
class FitPipeline:
    """Carries out a plan for ``fit``, the commands and the experiments alike.

    Attributes:
        plan: The data and the settings.
        options: The callbacks, the verbosity and the processes.
        checkpoint_dir: Where to keep checkpoints, and to resume from.
        save: Called with each model that is worth keeping, as soon as it is there.
        skips_test: Whether to leave the test pairs unscored, as tuning must.
        is_experiment: Whether only the scores are wanted, and no model to serve.
    """

    plan: Plan
    options: RunOptions
    checkpoint_dir: Path | None = None
    save: Callable[[Fitted], None] = lambda fitted: None
    skips_test: bool = False
    is_experiment: bool = False

    def run(self) -> FitResult:
        self._budget = Budget.of_minutes(
            self.plan.settings.max_minutes, self.options.group
        )
        with showing_messages(self.options.verbose), solving_within(self._budget):
            return self._run()

    def _run(self) -> FitResult:
        plan = self.plan
        self._ranked: tuple[Evaluator, Tensor] | None = None  # Of the last part.
        # A later run has no search and no validation, and takes about half as long.
        later_runs = bool(plan.settings.train_on_valid) + plan.settings.refit
        first = run_training(
            plan.settings,
            plan.data.as_of(VALID),
            self.options,
            self.checkpoint_dir,
            self._data_fingerprint(),
            self._budget.share(1 / (1 + later_runs / 2)),
        )
        settings = first.settings
        data = replace(plan.data, amount_power=settings.amount_power or 0.0)
        validated = data.as_of(VALID)
        report = Report(
            data=plan.report,
            valid=self._validate(first.model, validated),
            test=None,
            **first.report,
            versions=versions(),
        )
        if first.parts:
            report['parts'] = dict(first.parts)
        model, tested, failure = self._model_to_test(first, data, report)
        by_user = None if self.skips_test else self._test(model, tested, report)
        fitted = Fitted(model, settings, plan.given, tested, report, first.history)
        if self.is_experiment:
            return FitResult(fitted, failure, by_user)

        report['baselines'], review = compare_with_baselines(
            validated, tested, model.device, self.options.group, self._ranked
        )
        self._ranked = None
        if review is not None:
            report['review'] = review
        if data.is_chronological and (data.part == TEST).any():
            served = extended(model, settings, data.train_on(TEST))
            fitted = replace(fitted, model=served, data=data, evaluated=model)
        elif data.is_chronological and (data.part == VALID).any():
            fitted = replace(fitted, data=data, evaluated=first.model)
        self.save(fitted)
        if settings.refit and data.part.any() and not failure:
            fitted, failure = self._refit(first, fitted, data.train_on(TEST))
        return FitResult(fitted, failure, by_user)

    def _model_to_test(
        self, first: Run, data: InteractionData, report: Report
    ) -> tuple[RankingModel, InteractionData, BaseException | None]:
        """Returns it with the data that it knows, and what cut a run short."""
        tested, failure = data.as_of(TEST), first.failure
        if first.settings.train_on_valid and report['valid'] and not failure:
            run = self._train_anew(first, tested.train_on(VALID), 'train_on_valid')
            if not (failure := run.failure):
                report['train_on_valid'] = run.report
                return run.model, tested.train_on(VALID), None
        if data.is_chronological and (data.part == VALID).any():
            return extended(first.model, first.settings, tested), tested, failure
        return first.model, tested, failure

    def _refit(
        self, first: Run, fitted: Fitted, data: InteractionData
    ) -> tuple[Fitted, BaseException | None]:
        run = self._train_anew(first, data, 'refit')
        if not run.failure:
            fitted.report['refit'] = run.report
            fitted = replace(fitted, model=run.model, data=data, evaluated=None)
            self.save(fitted)
        return fitted, run.failure

    def _train_anew(self, first: Run, data: InteractionData, stage: str) -> Run:
        """Trains on more data, with all that validation chose in the first run."""
        best_epoch = first.report['best_epoch']
        epochs = math.ceil(best_epoch)
        logger.info(f'Training anew on {REFIT_STAGES[stage]}, up to epoch {epochs}.')
        after = {'refit after': best_epoch}
        checkpoint_dir = self.checkpoint_dir and self.checkpoint_dir / stage
        if checkpoint_dir is not None:  # It is stale once another epoch has won.
            remove_checkpoint_unless(checkpoint_dir, after, self.options.group)
        return run_training(
            replace(first.settings, epochs=epochs),
            data,
            self.options,
            checkpoint_dir,
            self._data_fingerprint() | after,
            self._budget.share(0.5 if first.settings.refit and stage != 'refit' else 1),
            chosen_by=first.model,
        )

    def _validate(self, model: RankingModel, data: InteractionData) -> Scores | None:
        if (evaluator := self._evaluator(model, data, VALID)) is None:
            model.keep_graph(None)
            return None
        top_items = evaluator.top_items(model)
        model.keep_graph(None)  # The next run has a graph of its own.
        if not (self.plan.data.part == TEST).any():
            self._ranked = evaluator, top_items
        return evaluator.means(top_items)

    def _test(
        self, model: RankingModel, data: InteractionData, report: Report
    ) -> dict[str, Tensor] | None:
        """Fills in the report's test scores, and returns each user's."""
        if (evaluator := self._evaluator(model, data, TEST)) is None:
            return None
        top_items = evaluator.top_items(model)
        model.keep_graph(None)
        self._ranked = evaluator, top_items
        by_user = accuracy(
            evaluator.hits(top_items), evaluator.num_targets, evaluator.ks
        )
        report['test'] = {name: float(value.mean()) for name, value in by_user.items()}
        report['test_users'] = len(evaluator.users)
        report['test_by_items'] = recall_by_item_group(evaluator, top_items)
        return by_user

    def _evaluator(
        self, model: RankingModel, data: InteractionData, part: int
    ) -> Evaluator | None:
        graph = data.held_out_graph(part)
        return graph and reported_evaluator(graph, model.device, self.options.group)

    def _data_fingerprint(self) -> dict[str, Any]:
        checksum = self.plan.report['checksum']
        return {
            'the data': f'{self.plan.counts()} (checksum {checksum})',
            READS_EVENTS: not self.plan.as_pairs,
        }
