"""The one way from a plan to a fitted model. ``FitPipeline._run`` lists its steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from torch import Tensor

from pyg_recdcl._messages import logger, showing_messages
from pyg_recdcl._pairs import TEST, VALID
from pyg_recdcl.distributed.group import SINGLE_PROCESS
from pyg_recdcl.evaluation.breakdown import recall_by_item_group
from pyg_recdcl.evaluation.metrics import accuracy
from pyg_recdcl.events.features.side_tables import SideTables
from pyg_recdcl.events.interaction_data import InteractionData
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.ops.threads import using_threads
from pyg_recdcl.pipeline.fit.baselines import SimpleLists
from pyg_recdcl.pipeline.fit.horizon import check_horizon, horizon_for
from pyg_recdcl.pipeline.fit.period import Period
from pyg_recdcl.pipeline.fit.run import Run, RunOptions, run_training
from pyg_recdcl.pipeline.fit.weights import WeightLearner
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.planning.memory import release_memory_for
from pyg_recdcl.pipeline.planning.plan import Plan
from pyg_recdcl.pipeline.reports import (
    Report,
    counted_as_training,
    present_time,
    versions,
)
from pyg_recdcl.pipeline.store.run_folder import (
    REFIT_STAGES,
    remove_checkpoint_unless,
)
from pyg_recdcl.pipeline.update.solving import extended
from pyg_recdcl.settings import TrainSettings
from pyg_recdcl.training import Trainer
from pyg_recdcl.tuning.budget import Budget, solving_within

_CATCH_UP_SHARE = 0.25  # Of the first run's steps, for each later period.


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

    def __post_init__(self) -> None:
        check_horizon(self.plan.settings, self.plan.data)

    def run(self) -> FitResult:
        self._budget = Budget.of_minutes(
            self.plan.settings.max_minutes, self.options.group
        )
        with (
            using_threads(self.plan.settings.threads),
            showing_messages(self.options.verbose),
            solving_within(self._budget),
        ):
            return self._run()

    def _run(self) -> FitResult:
        self._train()
        self._validate()
        fitted = self._model_to_test()
        by_user = None if self.skips_test else self._test(fitted)
        self._weights.name_ranker('tested', fitted.model)
        if not self.is_experiment:
            self._compare_with_simple_lists()
            fitted = self._model_to_serve(fitted)
            self._weights.name_ranker('served', fitted.model)
            self.save(fitted)
            fitted = self._refit(fitted)
        return FitResult(fitted, self._failure, by_user)

    def _train(self) -> None:
        """Searches what is open, solves and trains, all as of the first cut."""
        plan = self.plan
        # A later run has no search and no validation, and takes about half as long.
        later_runs = bool(plan.settings.train_on_valid) + plan.settings.refit
        first = self._first = run_training(
            plan.settings,
            plan.data.as_of(VALID),
            self.options,
            self.checkpoint_dir,
            self._data_fingerprint(),
            self._budget.share(1 / (1 + later_runs / 2)),
        )
        first.model.keep_graph(None)
        release_memory_for(plan.data)
        self._failure = first.failure
        self._data = replace(plan.data, amount_power=first.settings.amount_power or 0.0)
        self._report = Report(
            data=plan.report,
            valid=None,
            test=None,
            **first.report,
            versions=versions(),
            trained_at=present_time(),
        )

    def _validate(self) -> None:
        """Learns the weights from the validation period, and scores the model there."""
        first, validated = self._first, self._data.as_of(VALID)
        self._lists = SimpleLists(validated, first.model.device, self.options.group)
        horizon = horizon_for(first.settings, self._data)
        self._weights = WeightLearner(
            self._lists, first.settings.metric, self._report, horizon
        )
        self._top_items: dict[int, Tensor] = {}
        self._test_period: Period | None = None
        if (period := self._period(validated, VALID)) is None:
            return self._weights.learn_for_horizon(first.model)
        top_items = self._top_items[VALID] = self._weights.learn(first.model, period)
        scores = self._report['valid'] = period.evaluator.means(top_items)
        if first.history and first.settings.metric not in first.history[-1]:
            first.history[-1] |= self._weights.record(first.model, scores)
        if not self.is_experiment:
            self._lists.scores(period)

    def _model_to_test(self) -> Fitted:
        """The model as of the second cut."""
        first, tested = self._first, self._data.as_of(TEST)
        model = None
        if first.settings.train_on_valid and self._report['valid']:
            model = self._train_anew(
                first.model, tested.train_on(VALID), 'train_on_valid'
            )
        if model is not None:
            tested = tested.train_on(VALID)
        elif tested.is_chronological and (self._data.part == VALID).any():
            with counted_as_training(self._report):
                model = self._advanced(first.model, tested)
        plan, report = self.plan, self._report
        return Fitted(
            model or first.model,
            first.settings,
            plan.given,
            tested,
            report,
            first.history,
            schema=plan.schema,
        )

    def _test(self, fitted: Fitted) -> dict[str, Tensor] | None:
        """Fills in the report's test scores, and returns each user's."""
        release_memory_for(fitted.data)
        if (period := self._period(fitted.data, TEST)) is None:
            return None
        top_items = period.top_items(fitted.model)
        evaluator, report = period.evaluator, self._report
        self._test_period, self._top_items[TEST] = period, top_items
        hits = evaluator.hits(top_items)
        by_user = accuracy(hits, evaluator.num_targets, evaluator.ks)
        report['test'] = {name: float(value.mean()) for name, value in by_user.items()}
        report['test_users'] = len(evaluator.users)
        report['test_by_items'] = recall_by_item_group(evaluator, top_items)
        return by_user

    def _compare_with_simple_lists(self) -> None:
        period = self._test_period or self._period(self._data.as_of(VALID), VALID)
        if period is not None:
            top_items = self._top_items[period.part]
            self._report['review'] = self._lists.review(period, top_items)
        self._report['baselines'] = self._lists.report()

    @property
    def _learns_held_out(self) -> bool:
        """Whether what is served goes on from the tested model to every event."""
        settings = self._first.settings
        is_our_choice = settings.preset == 'fast' and settings.split != 'given'
        return self._data.is_chronological or is_our_choice

    def _model_to_serve(self, tested: Fitted) -> Fitted:
        """The model that has learned the held-out events too, and with times has its
        weights from the latest period. The tested one stays beside it, in memory."""
        data = self._data if self._data.is_chronological else tested.data
        if not self._learns_held_out or not data.part.any():
            return tested
        if data.tables_at is not None:
            at_cut = data.as_of_last_cut()
            tables = SideTables(at_cut.features, at_cut.user_features)
            data = replace(data, tables_at=tables)
        if data.is_chronological and not (data.part == TEST).any():
            return replace(tested, data=data, evaluated=self._first.model)
        latest = tested.model
        if data.is_chronological and self._test_period and not self._failure:
            latest = self._weights.relearned(latest, self._test_period)
        self._test_period = None  # Its graph would double the memory of what follows.
        served = self._advanced(latest, data.train_on(TEST))
        return replace(tested, model=served, data=data, evaluated=tested.model)

    def _refit(self, fitted: Fitted) -> Fitted:
        data = replace(self._data.train_on(TEST), tables_at=None)
        if not (fitted.settings.refit and self._data.part.any()):
            return fitted
        if (model := self._train_anew(fitted.model, data, 'refit')) is not None:
            fitted = replace(fitted, model=model, data=data, evaluated=None)
            self.save(fitted)
        return fitted

    def _advanced(self, model: RankingModel, data: InteractionData) -> RankingModel:
        """The model for more events. Its solvers and its gradient steps go on from
        where they were."""
        settings, report = self._first.settings, self._first.report
        release_memory_for(data)
        later, graph = extended(model, settings, data)
        steps = math.ceil(_CATCH_UP_SHARE * report['steps'])
        is_wanted = model.learns_from_periods or settings.preset == 'fast'
        is_wanted &= settings.train_on_valid is not False
        if is_wanted and steps and not (self._failure or self._budget.is_spent()):
            limits = {'max_steps': steps, 'max_minutes': self._budget.minutes_left()}
            if not model.learns_from_periods:  # Its steps past the best epoch overfit.
                limits['epochs'] = math.ceil(_CATCH_UP_SHARE * report['best_epoch'])
            training: dict[str, Any] = settings.subset(TrainSettings) | limits
            with showing_messages(False):
                trainer = Trainer(verbose=False, group=SINGLE_PROCESS, **training)
                trainer.fit(later, graph)
        later.keep_graph(None)
        return later

    def _train_anew(
        self, chosen_by: RankingModel, data: InteractionData, stage: str
    ) -> RankingModel | None:
        """Trains on more data, with all that held-out pairs have chosen. Returns
        :obj:`None` once any run has failed."""
        if self._failure:
            return None
        first = self._first
        best_epoch = first.report['best_epoch']
        epochs = math.ceil(best_epoch)
        logger.info(f'Training anew on {REFIT_STAGES[stage]}, up to epoch {epochs}.')
        after = {'refit after': best_epoch}
        checkpoint_dir = self.checkpoint_dir and self.checkpoint_dir / stage
        if checkpoint_dir is not None:  # It is stale once another epoch has won.
            remove_checkpoint_unless(checkpoint_dir, after, self.options.group)
        run: Run = run_training(
            replace(first.settings, epochs=epochs),
            data,
            self.options,
            checkpoint_dir,
            self._data_fingerprint() | after,
            self._budget.share(0.5 if first.settings.refit and stage != 'refit' else 1),
            chosen_by=chosen_by,
        )
        run.model.keep_graph(None)
        if run.failure:
            self._failure = run.failure
            return None
        self._report[stage] = run.report  # type: ignore[literal-required]
        return run.model

    def _period(self, data: InteractionData, part: int) -> Period | None:
        return Period.of(data, part, self._first.model.device, self.options.group)

    def _data_fingerprint(self) -> dict[str, Any]:
        checksum = self.plan.report['checksum']
        users = self.plan.data.user_features
        return ({} if users is None else {'the user table': users.checksum()}) | {
            'the data': f'{self.plan.counts()} (checksum {checksum})',
            'the checksum of the times and amounts': self.plan.columns_digest(),
        }
