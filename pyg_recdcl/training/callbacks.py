from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyg_recdcl.training.trainer import Trainer


class Callback:
    r"""Watches or steers a run. Override the methods you need; each can read
    ``trainer.model`` and ``trainer.state``, and call ``trainer.stop()``."""

    def on_fit_start(self, trainer: 'Trainer') -> None:
        r"""Called before the first step, after any checkpoint is loaded."""

    def on_pass_start(self, trainer: 'Trainer', num_batches: int) -> None:
        r"""Called before each pass over the data. Most models make one an epoch."""

    def on_step_end(self, trainer: 'Trainer') -> None:
        r"""Called after each step of the optimiser."""

    def on_epoch_end(self, trainer: 'Trainer', record: dict[str, float]) -> None:
        r"""Called after validation, with the epoch's row of the history."""

    def on_fit_end(self, trainer: 'Trainer') -> None:
        r"""Called when the best weights are back, whatever ended the run."""
