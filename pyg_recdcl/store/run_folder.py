import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyg_recdcl._atomic import copy_permissions, remove_path
from pyg_recdcl.distributed.group import SINGLE_PROCESS, ProcessGroup
from pyg_recdcl.errors import InputError
from pyg_recdcl.pipeline.fit.journal import (
    JOURNAL,
    REFIT_STAGES,
    remove_checkpoint,
    stored_fingerprint,
)
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.store.decisions import RULES_FILE
from pyg_recdcl.store.lock import LOCK_FILE, locked
from pyg_recdcl.store.saves import save_fitted, saved_files
from pyg_recdcl.store.storage import MODEL
from pyg_recdcl.training.checkpoint import CHECKPOINT

_LENGTHS = ('epochs', 'patience', 'probe_steps', 'max_steps', 'max_minutes')
_REPLACING = 'replacing'
_LARGE_CHECKPOINT = 50_000_000  # In bytes.


@dataclass(frozen=True)
class RunFolder:
    """A model, and beside it the checkpoints that only resuming needs."""

    path: Path
    group: ProcessGroup = SINGLE_PROCESS

    @property
    def checkpoint(self) -> Path:
        return self.path / 'checkpoint'

    def is_taken(self) -> bool:
        return MODEL.exists(self.path) or self.has_checkpoint()

    def has_checkpoint(self) -> bool:
        return any(b.exists(self.checkpoint) for b in (CHECKPOINT, JOURNAL))

    def is_replacing(self) -> bool:
        """Whether the checkpoints are of a run that has yet to replace the model."""
        return (self.checkpoint / _REPLACING).exists()

    def other_files(self) -> list[Path]:
        """What lies beside the saves and the checkpoints, such as exported lists."""
        own = {*saved_files(self.path), self.checkpoint}
        own |= {self.path / LOCK_FILE, self.path / RULES_FILE}
        return sorted(set(self.path.iterdir()) - own)

    def fingerprint(self) -> dict[str, Any] | None:
        return stored_fingerprint(self.checkpoint)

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
        if resume and MODEL.exists(self.path) and not self.is_replacing():
            is_updated = 'updates' in MODEL.read_info(self.path)['report']
            if is_updated or self.fingerprint() is None:
                raise InputError(
                    f'{self.path} holds a model but no checkpoint of it, so there is '
                    'nothing to resume. Choose another folder, or use overwrite '
                    '(--overwrite).'
                )

    @contextmanager
    def training(
        self, resume: bool, overwrite: bool, keeps_checkpoints: bool
    ) -> Iterator[Callable[[Fitted], None]]:
        """Holds the folder for one fit, and yields the function that saves its models.
        The model that was there before stays the previous save, however many follow."""
        is_first, least_steps = True, 0

        def save(fitted: Fitted) -> None:
            nonlocal is_first
            if (steps := fitted.report['steps']) < least_steps:
                return warnings.warn(
                    f'{self.path} keeps its model of {least_steps:,} steps, since this '
                    f'run has repeated only {steps:,} of them. Resume with more time.',
                    stacklevel=2,
                )
            if self.group.is_main:
                save_fitted(fitted, self.path, is_new=is_first)
                remove_path(self.checkpoint / _REPLACING)
            is_first = False
            self.group.barrier()  # The others may load it from here on.

        self.path.mkdir(parents=True, exist_ok=True)  # Fails now, not hours later.
        with locked(self.path) if self.group.is_main else nullcontext():
            self.group.barrier()
            self.check(resume, overwrite)  # Another writer may have had its turn.
            self.group.barrier()
            is_new = not self.checkpoint.exists()
            if overwrite:
                self.remove_checkpoints()
                if keeps_checkpoints and self.group.is_main and MODEL.exists(self.path):
                    self.checkpoint.mkdir(exist_ok=True)
                    (self.checkpoint / _REPLACING).touch()
            if resume:
                least_steps = self._saved_steps()
            try:
                yield save
            finally:
                # Whoever may replace the model must be able to remove these too.
                for folder in self.checkpoint.glob('**/') if is_new else []:
                    copy_permissions([self.path], folder)

    def has_finished_model(self) -> bool:
        """A damaged one counts, since it may be the only way to the previous save."""
        with suppress(InputError):
            stopped_by = MODEL.read_info(self.path)['report'].get('stopped_by')
            return stopped_by not in ('interrupt', 'error')
        return MODEL.exists(self.path)

    def _saved_steps(self) -> int:
        """The steps behind the saved model, if the run to resume is that model's."""
        if not MODEL.exists(self.path) or self.is_replacing():
            return 0
        info, run = MODEL.read_info(self.path), self.fingerprint() or {}
        is_same = info['report']['data']['checksum'] in run.get('the data', '') and all(
            run.get(name) in (None, value) for name, value in info['settings'].items()
        )
        return info['report']['steps'] if is_same else 0

    def drop_repeatable_checkpoint(self, fitted: Fitted) -> None:
        """After a new run that nothing has cut short. If its checkpoint is large and
        holds just the preset's few epochs, only the search's result is kept. Resuming
        then repeats those epochs, which on a CPU leads to the very same state."""
        report = fitted.report
        is_repeatable = (
            fitted.model.learns_from_periods
            and self.group.size == 1
            and (report['device'], report['stopped_by']) == ('cpu', 'epochs')
            and all(fitted.given.get(name) is None for name in _LENGTHS)
            # Only a checkpoint's fingerprint detects changed item features.
            and fitted.data.features is None
            and JOURNAL.exists(self.checkpoint)
        )
        if is_repeatable:
            files = CHECKPOINT.tensor_files(self.checkpoint)
            if sum(file.stat().st_size for file in files) > _LARGE_CHECKPOINT:
                CHECKPOINT.remove(self.checkpoint)

    def remove_checkpoints(self) -> None:
        for stage in REFIT_STAGES:
            remove_checkpoint(self.checkpoint / stage, self.group)
        if self.group.is_main:
            remove_path(self.checkpoint / _REPLACING)
        remove_checkpoint(self.checkpoint, self.group)
