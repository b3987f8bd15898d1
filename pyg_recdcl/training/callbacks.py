from typing import Protocol

from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.settings import TrainSettings
from pyg_recdcl.training.state import TrainState


class TrainerView(Protocol):
    """What callbacks use of a :class:`Trainer`."""

    model: RankingModel
    settings: TrainSettings
    state: TrainState
    stop_reason: str | None

    def stop(self) -> None: ...


class Callback:
    r"""Watches or steers a run. Override the methods you need; each can read
    ``trainer.model`` and ``trainer.state``, and call ``trainer.stop()``."""

    def on_fit_start(self, trainer: TrainerView) -> None:
        r"""Called before the first step, after any checkpoint is loaded."""

    def on_pass_start(self, trainer: TrainerView, num_batches: int) -> None:
        r"""Called before each pass over the data. Most models make one an epoch."""

    def on_step_end(self, trainer: TrainerView) -> None:
        r"""Called after each step of the optimiser."""

    def on_epoch_end(self, trainer: TrainerView, record: dict[str, float]) -> None:
        r"""Called after validation, with the epoch's row of the history."""

    def on_fit_end(self, trainer: TrainerView) -> None:
        r"""Called when the best weights are back, whatever ended the run."""
