import math
from dataclasses import dataclass, field

from pyg_recdcl.errors import DivergedError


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
                'weights so far were kept. Try a lower lr (--lr), or fp32 precision.'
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
