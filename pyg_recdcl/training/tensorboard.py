"""A callback that writes a run's curves for TensorBoard."""

import os
from pathlib import Path
from typing import Any

from pyg_recdcl._imports import import_extra
from pyg_recdcl.training.callbacks import Callback, TrainerView

_STEPS_BETWEEN_POINTS = 250


class TensorBoard(Callback):
    r"""Writes each epoch's scores under ``valid/``, and the rest of its row of the
    history under ``train/``, by step. ``running/`` follows the losses within an epoch.
    A resumed run goes on in the same folder, and a further new run, such as a refit,
    gets the subfolder ``fit-2``. It needs the ``tensorboard`` extra.

    Args:
        log_dir: The folder to give to ``tensorboard --logdir``.
    """

    def __init__(self, log_dir: str | os.PathLike = 'runs/tensorboard') -> None:
        import_extra('tensorboard', 'tensorboard')
        self.log_dir = Path(log_dir).expanduser()
        self._fits = 0
        self._writer: Any = None

    def for_run(self, name: str) -> 'TensorBoard':
        return type(self)(self.log_dir / name)

    def on_fit_start(self, trainer: TrainerView) -> None:
        from torch.utils.tensorboard import SummaryWriter

        is_resumed = trainer.state.step or trainer.state.epoch
        self._fits = max(1, self._fits + (not is_resumed))
        if trainer.group.is_main:
            name = f'fit-{self._fits}' if self._fits > 1 else ''
            self._writer = SummaryWriter(str(self.log_dir / name))

    def on_step_end(self, trainer: TrainerView) -> None:
        state = trainer.state
        if self._writer is not None and state.step % _STEPS_BETWEEN_POINTS == 0:
            for name, value in state.mean_losses().items():
                self._writer.add_scalar(f'running/{name}', value, state.step)

    def on_epoch_end(self, trainer: TrainerView, record: dict[str, float]) -> None:
        if self._writer is None:
            return
        step = int(record['step'] or record['epoch'])  # A solver takes no steps.
        for name, value in record.items():
            if name != 'step':
                group = 'valid' if '@' in name else 'train'
                self._writer.add_scalar(f'{group}/{name}', value, step)
        self._writer.flush()

    def on_fit_end(self, trainer: TrainerView) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None
