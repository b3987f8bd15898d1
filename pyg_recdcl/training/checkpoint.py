"""All that a run needs to go on as if it had never stopped."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError
from pyg_recdcl.training.state import TrainState

CHECKPOINT = Bundle('checkpoint', version=1)

_MAX_SHARE_OF_TIME = 0.05
_MID_EPOCH_SECONDS = 600


@dataclass
class Snapshot:
    state: TrainState
    weights: dict[str, Tensor]
    best_weights: dict[str, Tensor]
    optimizer: dict[int, dict[str, Tensor]]
    random_state: dict[str, Tensor]


class Checkpoints:
    """Keeps the latest snapshot of a run in a folder.

    Args:
        folder: Where it is kept.
        identity: What must be the same for a run to go on from it.
    """

    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        self.folder = folder
        self.identity = identity
        self._saved_at = time.monotonic()
        self._cost = 0.0

    def is_due(self, mid_epoch: bool) -> bool:
        wait = max(self._cost / _MAX_SHARE_OF_TIME, _MID_EPOCH_SECONDS * mid_epoch)
        return time.monotonic() - self._saved_at >= wait

    def save(self, snapshot: Snapshot) -> None:
        start = time.monotonic()
        groups = {
            'weights': snapshot.weights,
            # Best weights that equal the present ones are not stored twice.
            'best': {
                name: value
                for name, value in snapshot.best_weights.items()
                if not torch.equal(value, snapshot.weights[name].cpu())
            },
            'random': snapshot.random_state,
            **{f'optimizer.{n}': values for n, values in snapshot.optimizer.items()},
        }
        tensors = {
            f'{g}/{k}': v for g, group in groups.items() for k, v in group.items()
        }
        info = {'identity': self.identity, 'state': asdict(snapshot.state)}
        CHECKPOINT.write(self.folder, tensors, info)
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - start

    def load(self) -> Snapshot:
        stored_identity(self.folder, self.identity)
        tensors, info = CHECKPOINT.read(self.folder)
        groups: dict[str, dict[str, Tensor]] = {'weights': {}, 'best': {}}
        for key, value in tensors.items():
            group, name = key.split('/', 1)
            groups.setdefault(group, {})[name] = value
        return Snapshot(
            TrainState(**info['state']),
            groups['weights'],
            groups['weights'] | groups['best'],
            {
                int(group.removeprefix('optimizer.')): values
                for group, values in groups.items()
                if group.startswith('optimizer.')
            },
            groups['random'],
        )


def stored_identity(folder: Path, identity: dict[str, Any]) -> dict[str, Any]:
    """Raises, with the difference, if the checkpoint is that of another run. What
    the checkpoint does not mention was added by a later release, and is let pass."""
    stored = CHECKPOINT.read_info(folder)['identity']
    differences = [
        f'{name} was {stored[name]} and is now {value}'
        for name, value in identity.items()
        if name in stored and stored[name] != value
    ]
    if differences:
        raise InputError(
            f'Cannot resume from {folder}: {"; ".join(differences)}. Use the same data '
            'and settings (limits on epochs, steps and time may change), or start a '
            'new run in another folder.'
        )
    return stored
