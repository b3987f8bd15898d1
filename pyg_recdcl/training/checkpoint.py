"""All that a run needs to go on as if it had never stopped."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.distributed.sharded import sharded_widths
from pyg_recdcl.errors import InputError
from pyg_recdcl.training.fingerprint import model_fingerprint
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
    """Keeps the latest state of a run in a folder. Sharded tables are stored whole,
    so that any number of processes can go on from it.

    Args:
        folder: Where it is kept.
        stepper: The model and its optimiser.
        fingerprint: What must be the same for a run to go on from it.
        group: The processes that share the model.
    """

    def __init__(
        self,
        folder: Path,
        stepper: Stepper,
        fingerprint: dict[str, Any],
        group: ProcessGroup,
    ) -> None:
        self.folder = folder
        self.stepper = stepper
        self.group = group
        self._widths = sharded_widths(stepper.model)
        self.fingerprint = model_fingerprint(stepper.model) | fingerprint
        self._saved_at = time.monotonic()
        self._cost = 0.0

    def is_due(self, mid_epoch: bool) -> bool:
        wait = max(self._cost / _MAX_SHARE_OF_TIME, _MID_EPOCH_SECONDS * mid_epoch)
        return bool(self.group.all_max(time.monotonic() - self._saved_at >= wait))

    def save(self, snapshot: Snapshot) -> None:
        start, weights = time.monotonic(), self.stepper.model.state_dict()
        optimizer = self.stepper.optimizer.state_dict()['state']
        sections = {
            'weights': weights,
            # Best weights that equal the present ones are not stored twice.
            'best': {
                name: value
                for name, value in snapshot.best_weights.items()
                if self.group.all_max(not torch.equal(value, weights[name].to(value)))
            },
            'random': snapshot.random_state,
            **{f'optimizer.{number}': values for number, values in optimizer.items()},
        }
        tensors = {}
        for section, values in sections.items():
            for name, value in values.items():
                if width := self._sharded_width(section, name, value):
                    value = self.group.all_gather(value, width).cpu()
                if self.group.is_main:
                    tensors[f'{section}/{name}'] = value
        if self.group.is_main:
            info = {'identity': self.fingerprint, 'state': asdict(snapshot.state)}
            CHECKPOINT.write(self.folder, tensors, info)
        self._saved_at = time.monotonic()
        self._cost = self._saved_at - start

    def load(self, resume: bool) -> Snapshot | None:
        """Restores the model and the optimiser and returns the rest, if the folder has
        a checkpoint. Without ``resume``, it must have none."""
        if not CHECKPOINT.exists(self.folder):
            return None
        if not resume:
            raise InputError(
                f'{self.folder} holds a checkpoint already. Pass resume=True, or '
                'choose another folder.'
            )
        check_fingerprint(self.folder, self.fingerprint)
        tensors, info = CHECKPOINT.read(self.folder)
        sections: dict[str, dict[str, Tensor]] = {'weights': {}, 'best': {}}
        while tensors:
            key, value = tensors.popitem()
            section, name = key.split('/', 1)
            if self._sharded_width(section, name, value):
                value = self.group.local_columns(value).contiguous()
            sections.setdefault(section, {})[name] = value
        moments = {
            int(section.removeprefix('optimizer.')): dict(sorted(values.items()))
            for section, values in sorted(sections.items())
            if section.startswith('optimizer.')
        }
        optimizer = self.stepper.optimizer
        optimizer.load_state_dict(optimizer.state_dict() | {'state': moments})
        self.stepper.model.load_state_dict(sections['weights'])
        best = {
            name: sections['best'].get(name, sections['weights'][name])
            for name in self.stepper.model.state_dict()
        }
        return Snapshot(TrainState(**info['state']), best, sections['random'])

    def _sharded_width(self, section: str, name: str, value: Tensor) -> int | None:
        if section.startswith('optimizer.'):
            name = self.stepper.parameter_names[int(section.removeprefix('optimizer.'))]
        return self._widths.get(name) if value.dim() == 2 else None


def check_fingerprint(
    folder: Path, fingerprint: dict[str, Any], bundle: Bundle = CHECKPOINT
) -> dict[str, Any]:
    """Raises, with the difference, if the checkpoint is that of another run. Only
    the entries that both have are compared."""
    stored = bundle.read_info(folder)['identity']
    differences = [
        f'{name} was {stored[name]} and is now {value}'
        for name, value in fingerprint.items()
        if name in stored and stored[name] != value
    ]
    if differences:
        raise InputError(
            f'Cannot resume from {folder}: {"; ".join(differences)}. Use the same data '
            'and settings (limits on epochs, patience, steps and time may change), or '
            'start a new run in another folder.'
        )
    return stored
