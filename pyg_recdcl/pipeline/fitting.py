"""The one way from a plan to a fitted model: train, evaluate, refit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from torch import Tensor

from pyg_recdcl._messages import logger, showing_messages
from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.evaluation import Evaluator
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.pipeline.plan import Plan
from pyg_recdcl.pipeline.reports import Report, Scores, versions
from pyg_recdcl.pipeline.run import Run, RunOptions, run_training
from pyg_recdcl.pipeline.run_folder import REFIT_STAGES, remove_checkpoint_unless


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
    """

    plan: Plan
    options: RunOptions
    checkpoint_dir: Path | None = None
    save: Callable[[Fitted], None] = lambda fitted: None
    skips_test: bool = False

    def run(self) -> FitResult:
        with showing_messages(self.options.verbose):
            return self._run()

    def _run(self) -> FitResult:
        data, settings = self.plan.data, self.plan.settings
        first = run_training(
            settings, data, self.options, self.checkpoint_dir, self._data_fingerprint()
        )
        report = Report(
            data=self.plan.report,
            valid=_means(self._per_user(first, data, VALID)),
            test=None,
            **first.report(),
            versions=versions(),
        )
        run = first
        if settings.train_on_valid and report['valid'] and not run.failure:
            data = data.train_on(VALID)
            run = self._train_anew(first, data, 'train_on_valid')
            report['train_on_valid'] = run.report()
        by_user = None if self.skips_test else self._per_user(run, data, TEST)
        report['test'] = _means(by_user)
        history = first.trainer.state.history
        fitted = Fitted(
            run.model, first.settings, self.plan.given, data, report, history
        )
        self.save(fitted)

        if settings.refit and data.part.any() and not run.failure:
            data = data.train_on(TEST)
            run = self._train_anew(first, data, 'refit')
            if not run.failure:
                report['refit'] = run.report()
                fitted = replace(fitted, model=run.model, data=data)
                self.save(fitted)
        return FitResult(fitted, run.failure, by_user)

    def _train_anew(self, first: Run, data: InteractionData, stage: str) -> Run:
        """Trains on more data, with all that validation chose in the first run."""
        best_epoch = first.trainer.state.best_epoch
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
            chosen_by=first.model,
        )

    def _per_user(
        self, run: Run, data: InteractionData, part: int
    ) -> dict[str, Tensor] | None:
        if (graph := data.held_out_graph(part)) is None:
            return None
        evaluator = Evaluator(graph, device=run.model.device, group=self.options.group)
        return evaluator.per_user(run.model)

    def _data_fingerprint(self) -> dict[str, str]:
        checksum = self.plan.report['checksum']
        return {'the data': f'{self.plan.counts()} (checksum {checksum})'}


def _means(by_user: dict[str, Tensor] | None) -> Scores | None:
    if by_user is None:
        return None
    return {name: float(values.mean()) for name, values in by_user.items()}
