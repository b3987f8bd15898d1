"""Objects that watch or steer a run, and the one that shows its progress."""

import sys
import time
from typing import Protocol

from tqdm import tqdm

from pyg_recdcl._messages import console, in_notebook, logger
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.settings import TrainSettings
from pyg_recdcl.training.state import TrainState


class TrainerView(Protocol):
    """What callbacks use of a :class:`Trainer`."""

    model: RankingModel
    settings: TrainSettings
    state: TrainState
    group: ProcessGroup
    stop_reason: str | None

    def stop(self) -> None: ...


class Callback:
    r"""Watches or steers a run. Override the methods you need; each can read
    ``trainer.model`` and ``trainer.state``, and call ``trainer.stop()``."""

    def for_run(self, name: str) -> 'Callback':
        r"""Returns the callback for one run of a comparison, by default this one.
        ``name`` is a relative path, such as ``'ials/seed-0'``."""
        return self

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


_FIRST_LINE_SECONDS = 10
_LINE_SECONDS = 120
_BAR = '{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}'


class Progress(Callback):
    """Shows each loss term, the validation scores and the time left."""

    def __init__(self, shows_bar: bool) -> None:
        self._shows_bar = shows_bar and (in_notebook() or sys.stderr.isatty())
        self._bar: tqdm | None = None

    def on_fit_start(self, trainer: TrainerView) -> None:
        self._next_line = time.monotonic() + _FIRST_LINE_SECONDS
        self._first_epoch = trainer.state.epoch, trainer.state.seconds
        if trainer.state.step:
            logger.info(f'Resuming after step {trainer.state.step:,}.')
        elif trainer.model.learns_from_periods and not trainer.state.history:
            logger.info('Epoch 0 is the model with only its closed-form parts fitted.')

    def on_pass_start(self, trainer: TrainerView, num_batches: int) -> None:
        self._close()
        self._pass = time.monotonic(), trainer.state.step, num_batches
        if self._shows_bar:
            self._bar = tqdm(
                desc=f'epoch {trainer.state.epoch + 1}',
                total=num_batches,
                bar_format=_BAR,
                file=console(),
                leave=False,
                delay=1,
                mininterval=0.5,
            )

    def on_step_end(self, trainer: TrainerView) -> None:
        state = trainer.state
        if self._bar is not None:
            self._bar.set_postfix_str(_losses(state.mean_losses()), refresh=False)
            self._bar.update()
        elif (now := time.monotonic()) > self._next_line:
            self._next_line = now + _LINE_SECONDS
            start, first_step, total = self._pass
            done = state.step - first_step
            left = tqdm.format_interval((now - start) / done * (total - done))
            losses = _losses(state.mean_losses())
            logger.info(
                f'epoch {state.epoch + 1}  {losses}  [{left} left in this epoch]'
            )

    def on_epoch_end(self, trainer: TrainerView, record: dict[str, float]) -> None:
        self._close()
        self._next_line = time.monotonic() + _LINE_SECONDS
        state, settings = trainer.state, trainer.settings
        parts = [f'epoch {record["epoch"]:.3g}', _losses(state.mean_losses())]
        if settings.metric in record:
            shown = dict.fromkeys(
                ['recall@20', settings.metric.replace('both', 'ndcg')]
            )
            scores = ' '.join(f'{name} {record[name]:.4f}' for name in shown)
            parts.append(
                f'valid {scores}{" *" * (state.best_epoch == record["epoch"])}'
            )
        parts.append(
            f'[{tqdm.format_interval(state.seconds)}{self._time_left(trainer)}]'
        )
        logger.info('  '.join(filter(None, parts)))

    def on_fit_end(self, trainer: TrainerView) -> None:
        self._close()
        if not trainer.state.history:
            return logger.info('No step was taken, so the weights are as they were.')
        kept = f'kept epoch {trainer.state.best_epoch:.3g}'
        logger.info(f'Stopped by {trainer.stop_reason}; {kept}.')

    def _time_left(self, trainer: TrainerView) -> str:
        """Until the run ends, if no later epoch is better."""
        state, settings = trainer.state, trainer.settings
        done = state.epoch - self._first_epoch[0]
        spent = state.seconds - self._first_epoch[1]
        epochs = settings.epochs - state.epoch
        if state.best_score is not None:
            epochs = min(epochs, settings.patience + 1 - state.misses)
        if not done or epochs <= 0 or trainer.stop_reason:
            return ''
        left = epochs * spent / done
        if settings.max_minutes is not None:
            left = min(left, max(0, 60 * settings.max_minutes - spent))
        return f', about {tqdm.format_interval(left)} left'

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _losses(terms: dict[str, float]) -> str:
    return ' '.join(f'{name} {value:.4g}' for name, value in terms.items())
