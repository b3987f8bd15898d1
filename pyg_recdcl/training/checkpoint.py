"""All that a run needs to go on as if it had never stopped."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.team import current_team, shared_widths
from pyg_recdcl.training.identity import model_identity
from pyg_recdcl.training.state import TrainState
from pyg_recdcl.training.stepper import Stepper

CHECKPOINT = Bundle('checkpoint', version=1)

_MAX_SHARE_OF_TIME = 0.05
_MID_EPOCH_SECONDS = 600


@dataclass
class Snapshot:
    """What a checkpoint holds beside the model's and the optimiser's state."""

    state: TrainState
    best_weights: dict[str, Tensor]
    random_state: dict[str, Tensor]


class Checkpoints:
    """Keeps the latest state of a run in a folder. Shared tables are stored whole,
    so that any number of processes can go on from it.

    Args:
        folder: Where it is kept.
        stepper: The model and its optimiser.
        identity: What must be the same for a run to go on from it.
    """

    def __init__(
        self, folder: Path, stepper: Stepper, identity: dict[str, Any]
    ) -> None:
        self.folder = folder
        self.stepper = stepper
        self.team = current_team()
        self._widths = shared_widths(stepper.model)
        self.identity = model_identity(stepper.model) | identity
        self._saved_at = time.monotonic()
        self._cost = 0.0

    def is_due(self, mid_epoch: bool) -> bool:
        wait = max(self._cost / _MAX_SHARE_OF_TIME, _MID_EPOCH_SECONDS * mid_epoch)
        return bool(self.team.agree(time.monotonic() - self._saved_at >= wait))

    def save(self, snapshot: Snapshot) -> None:
        start, weights = time.monotonic(), self.stepper.model.state_dict()
        optimizer = self.stepper.optimizer.state_dict()['state']
        groups = {
            'weights': weights,
            # Best weights that equal the present ones are not stored twice.
            'best': {
                name: value
                for name, value in snapshot.best_weights.items()
                if self.team.agree(not torch.equal(value, weights[name].cpu()))
            },
            'random': snapshot.random_state,
            **{f'optimizer.{number}': values for number, values in optimizer.items()},
        }
        tensors = {}
        for group, values in groups.items():
            for name, value in values.items():
                if width := self._shared_width(group, name, value):
                    value = self.team.gather(value, width).cpu()
                if self.team.rank == 0:
                    tensors[f'{group}/{name}'] = value
        if self.team.rank == 0:
            info = {'identity': self.identity, 'state': asdict(snapshot.state)}
            CHECKPOINT.write(self.folder, tensors, info)
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - start

    def load(self) -> Snapshot:
        """Restores the model and the optimiser, and returns the rest."""
        check_identity(self.folder, self.identity)
        tensors, info = CHECKPOINT.read(self.folder)
        groups: dict[str, dict[str, Tensor]] = {'weights': {}, 'best': {}}
        while tensors:
            key, value = tensors.popitem()
            group, name = key.split('/', 1)
            if self._shared_width(group, name, value):
                value = self.team.take(value).contiguous()
            groups.setdefault(group, {})[name] = value
        moments = {
            int(group.removeprefix('optimizer.')): dict(sorted(values.items()))
            for group, values in sorted(groups.items())
            if group.startswith('optimizer.')
        }
        optimizer = self.stepper.optimizer
        optimizer.load_state_dict(optimizer.state_dict() | {'state': moments})
        self.stepper.model.load_state_dict(groups['weights'])
        best = {
            name: groups['best'].get(name, groups['weights'][name])
            for name in self.stepper.model.state_dict()
        }
        return Snapshot(TrainState(**info['state']), best, groups['random'])

    def _shared_width(self, group: str, name: str, value: Tensor) -> int | None:
        if group.startswith('optimizer.'):
            name = self.stepper.parameter_names[int(group.removeprefix('optimizer.'))]
        return self._widths.get(name) if value.dim() == 2 else None


def check_identity(folder: Path, identity: dict[str, Any]) -> dict[str, Any]:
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
            'and settings (limits on epochs, patience, steps and time may change), or '
            'start a new run in another folder.'
        )
    return stored
