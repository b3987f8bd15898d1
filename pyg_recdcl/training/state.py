"""How far a run has come, and when it ends."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.errors import DivergedError
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.settings import TrainSettings


@dataclass
class TrainState:
    """How far a run has come. It is plain data, and part of every checkpoint.

    Attributes:
        epoch: The number of finished epochs.
        batch: The number of steps taken in the epoch after those.
        batches: The number of steps in an epoch, as far as it is known.
        step: The number of steps taken in all.
        seconds: The time spent, over all resumptions.
        best_epoch: The epoch whose weights are kept.
        best_score: Its validation score.
        misses: The number of epochs since then.
        sums: Each loss term, summed over the steps of this epoch.
        history: A record for each epoch.
    """

    epoch: int = 0
    batch: int = 0
    batches: int = 0
    step: int = 0
    seconds: float = 0.0
    best_epoch: float = 0
    best_score: float | None = None
    misses: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)
    # The steps whose losses are still on the device. A checkpoint has none.
    unread = 0

    def add_losses(self, terms: dict[str, float], step: int) -> None:
        broken = [name for name, value in terms.items() if not math.isfinite(value)]
        if broken:
            names = ', '.join([name for name in broken if name != 'loss'] or broken)
            raise DivergedError(
                f'The loss term {names} is not finite at step {step:,}. The best '
                'weights so far were kept. Try a lower lr, or fp32 precision.'
            )
        for name, value in terms.items():
            self.sums[name] = self.sums.get(name, 0.0) + value

    def fractional_epoch(self) -> float:
        share = self.batch / max(self.batches, self.batch + 1)
        return self.epoch + min(max(round(share, 2), 0.01), 0.99)

    def mean_losses(self) -> dict[str, float]:
        count = max(1, self.batch - self.unread)
        return {name: total / count for name, total in self.sums.items()}

    def improves(self, score: float | None, min_gain: float = 0.0) -> bool:
        """As in the paper's protocol, a score must rise in its first four decimals.
        Without validation, the latest weights are the best."""
        if score is None or self.best_score is None:
            return True
        return round(score, 4) > round(self.best_score * (1 + min_gain), 4)


_REASONS = (
    None,
    'max_minutes',
    'max_steps',
    'epochs',
    'patience',
    'no_gain',
    'callback',
    'interrupt',
)


class Limits:
    """The clock and the limits of one call to ``fit``, which begins at ``state``."""

    def __init__(
        self,
        settings: TrainSettings,
        state: TrainState,
        max_epochs: float,
        group: ProcessGroup,
    ) -> None:
        self.settings, self.state, self.group = settings, state, group
        self.max_epochs = max_epochs
        self._began_at = state.epoch, state.step
        self._earlier_seconds, self._started = state.seconds, time.monotonic()

    def seconds(self) -> float:
        """The time spent, over all resumptions."""
        return self._earlier_seconds + time.monotonic() - self._started

    def reason_to_stop(self, request: str | None) -> str | None:
        """The same on all processes. At least one step is taken, even past the time
        limit."""
        state, settings = self.state, self.settings
        has_moved = (state.epoch, state.step) != self._began_at
        minutes = (time.monotonic() - self._started) / 60 * has_moved
        reached = {
            'patience': state.misses > settings.patience,
            'epochs': state.epoch >= self.max_epochs,
            'max_steps': state.step >= (settings.max_steps or math.inf),
            'max_minutes': minutes >= (settings.max_minutes or math.inf),
        }
        own = request or next(filter(reached.get, reached), None)
        return _REASONS[self.group.all_max(_REASONS.index(own))]


def stops_early(model: RankingModel, settings: TrainSettings) -> bool:
    """Whether validation chooses the epoch whose weights are kept."""
    is_asked_for = settings.patience < settings.epochs or bool(settings.probe_steps)
    return is_asked_for or not model.learns_from_periods


@contextmanager
def deferred_interrupt(request_stop: Callable[[], None]) -> Iterator[None]:
    """Turns a first Ctrl-C or SIGTERM into a request, so that no step is cut in half.
    A second one acts as usual. A program's own handler of SIGTERM stays."""
    previous: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        if callable(handler := signal.getsignal(signal.SIGINT)):
            previous[signal.SIGINT] = handler
        handler = signal.getsignal(signal.SIGTERM)
        if handler in (signal.SIG_DFL, signal.default_int_handler):
            previous[signal.SIGTERM] = handler

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def handle(*_: Any) -> None:
        restore()
        request_stop()

    for number in previous:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
