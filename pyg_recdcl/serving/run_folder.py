from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.nn.team import current_team
from pyg_recdcl.serving.fitted import Fitted
from pyg_recdcl.serving.storage import MODEL, save_fitted
from pyg_recdcl.training.checkpoint import CHECKPOINT


@dataclass(frozen=True)
class RunFolder:
    """A model, and beside it the checkpoints that only resuming needs."""

    path: Path

    @property
    def checkpoint(self) -> Path:
        return self.path / 'checkpoint'

    @property
    def refit_checkpoint(self) -> Path:
        return self.checkpoint / 'refit'

    def is_taken(self) -> bool:
        return MODEL.exists(self.path) or CHECKPOINT.exists(self.checkpoint)

    def check(self, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError('Choose one of resume and overwrite.')
        if self.path.is_file():
            raise InputError(f'{self.path} is a file. Give a folder for the model.')
        if self.is_taken() and not (resume or overwrite):
            raise InputError(
                f'{self.path} holds a run already. Choose another folder, go on with '
                'resume (--resume), or replace it with overwrite (--overwrite).'
            )
        if resume and MODEL.exists(self.path):
            is_updated = 'updates' in MODEL.read_info(self.path)['report']
            if is_updated or not CHECKPOINT.exists(self.checkpoint):
                raise InputError(
                    f'{self.path} holds a model but no checkpoint of it, so there is '
                    'nothing to resume. Choose another folder, or use overwrite '
                    '(--overwrite).'
                )

    def open(self, overwrite: bool) -> None:
        if overwrite:
            self.remove_checkpoints()
        self.path.mkdir(parents=True, exist_ok=True)  # Fails now, not hours later.

    def save(self, fitted: Fitted) -> None:
        if current_team().rank == 0:
            save_fitted(fitted, self.path)
        current_team().agree(True)  # The others may load it from here on.

    def remove_checkpoints(self) -> None:
        _remove(self.refit_checkpoint)
        _remove(self.checkpoint)


def remove_checkpoint_unless(checkpoint: Path, identity: dict[str, Any]) -> None:
    if CHECKPOINT.exists(checkpoint):
        stored = CHECKPOINT.read_info(checkpoint)['identity']
        if stored | identity != stored:
            _remove(checkpoint)


def _remove(checkpoint: Path) -> None:
    """No process may look at the checkpoint while one removes it."""
    team = current_team()
    team.agree(True)
    if team.rank == 0:
        CHECKPOINT.remove(checkpoint)
    team.agree(True)
