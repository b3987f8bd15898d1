"""The one way from a plan to a fitted model: train, evaluate, refit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from torch import Tensor

from pyg_recdcl.data.interaction_data import InteractionData
from pyg_recdcl.evaluation import Evaluator, evaluate
from pyg_recdcl.io.table import TEST, VALID
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.serving.plan import Plan
from pyg_recdcl.serving.reports import Report, versions
from pyg_recdcl.serving.run_folder import remove_checkpoint_unless
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.progress import say
from pyg_recdcl.training.run import Run, run_training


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
        checkpoint_dir: Where to keep checkpoints, and to resume from.
        callbacks: Objects that watch or steer the training.
        save: Called with each model that is worth keeping, as soon as it is there.
        skips_test: Whether to leave the test pairs unscored, as tuning must.
    """

    plan: Plan
    checkpoint_dir: Path | None = None
    callbacks: Sequence[Callback] = ()
    save: Callable[[Fitted], None] = lambda fitted: None
    skips_test: bool = False
    verbose: bool = False

    def run(self) -> FitResult:
        data = self.plan.data
        first = self._train(data)
        valid, by_user = data.held_out_graph(VALID), self._test(first, data)
        report = Report(
            data=self.plan.report,
            valid=valid and evaluate(first.model, valid),
            test=by_user and {name: float(v.mean()) for name, v in by_user.items()},
            **first.report(),
            versions=versions(),
        )
        history = first.trainer.state.history
        fitted = Fitted(first.model, first.settings, data, report, history)
        self.save(fitted)
        if first.failure or not (first.settings.refit and data.part.any()):
            return FitResult(fitted, first.failure, by_user)

        everything = data.train_on(TEST)
        again = self._train_anew(first, everything, 'refit', 'all interactions')
        if not again.failure:
            report = report.copy()
            report['refit'] = again.report()
            fitted = replace(fitted, model=again.model, data=everything, report=report)
            self.save(fitted)
        return FitResult(fitted, again.failure, by_user)

    def _train(self, data: InteractionData) -> Run:
        return run_training(
            self.plan.settings,
            data.graph(),
            data.held_out_graph(VALID),
            checkpoint_dir=self.checkpoint_dir,
            identity=self._data_fingerprint(),
            callbacks=self.callbacks,
            verbose=self.verbose,
        )

    def _train_anew(
        self, first: Run, data: InteractionData, stage: str, what: str
    ) -> Run:
        """Trains on more data, with all that validation chose in the first run."""
        best_epoch = first.trainer.state.best_epoch
        if self.verbose:
            say(f'Refitting on {what}, up to epoch {math.ceil(best_epoch)}.')
        after = {'refit after': best_epoch}
        checkpoint_dir = self.checkpoint_dir and self.checkpoint_dir / stage
        if checkpoint_dir is not None:  # It is stale once another epoch has won.
            remove_checkpoint_unless(checkpoint_dir, after)
        return run_training(
            replace(first.settings, epochs=math.ceil(best_epoch)),
            data.graph(),
            None,
            checkpoint_dir=checkpoint_dir,
            identity=self._data_fingerprint() | after,
            calibration=getattr(first.model, 'calibration', None),
            callbacks=self.callbacks,
            verbose=self.verbose,
        )

    def _test(self, run: Run, data: InteractionData) -> dict[str, Tensor] | None:
        test = None if self.skips_test else data.held_out_graph(TEST)
        return test and Evaluator(test, device=run.model.device).per_user(run.model)

    def _data_fingerprint(self) -> dict[str, str]:
        checksum = self.plan.report['checksum']
        return {'the data': f'{self.plan.counts()} (checksum {checksum})'}
