"""From settings and a split graph to a trained model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch_geometric.data import HeteroData

from pyg_recdcl.data.edges import RATES, graph_size
from pyg_recdcl.errors import DivergedError
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.callbacks import Callback
from pyg_recdcl.training.memory import check_memory
from pyg_recdcl.training.presets import build_model
from pyg_recdcl.training.progress import say
from pyg_recdcl.training.settings import RUN_LIMITS, Settings, TrainSettings
from pyg_recdcl.training.trainer import Trainer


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
    failure: BaseException | None = None

    def summary(self) -> dict[str, Any]:
        state = self.trainer.state
        return {
            'steps': state.step,
            'seconds': round(state.seconds, 2),
            'best_epoch': state.best_epoch,
            'stopped_by': self.trainer.stop_reason,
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
    callbacks: Sequence[Callback] = (),
    verbose: bool = False,
) -> Run:
    """Trains the model that ``settings`` describe, going on from the checkpoint in
    ``checkpoint_dir`` if there is one."""
    trainer = Trainer(
        callbacks=callbacks,
        checkpoint_dir=checkpoint_dir,
        verbose=verbose,
        **settings.subset(TrainSettings),
    )
    shape = graph_size(train, RATES)
    check_memory(settings, shape, train[RATES].num_edges, trainer.device)
    run = Run(build_model(settings, *shape), settings, trainer)
    if verbose:
        say(
            f'Training {settings.model}, preset {settings.preset}, on '
            f'{trainer.device} in {trainer.precision}: {run.model!r}'
        )
    course = {k: v for k, v in settings.subset(Settings).items() if k not in RUN_LIMITS}
    try:
        trainer.fit(
            run.model,
            train,
            valid,
            resume=checkpoint_dir is not None,
            identity=course | (identity or {}),
        )
    except (DivergedError, KeyboardInterrupt) as failure:
        if not trainer.state.history:
            raise
        run.failure = failure
    return run
