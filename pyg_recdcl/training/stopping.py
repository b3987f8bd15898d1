"""When a run ends."""

import math
import time

from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.nn.models import RankingModel
from pyg_recdcl.training.settings import TrainSettings
from pyg_recdcl.training.state import TrainState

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
