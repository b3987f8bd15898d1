"""A fit's checkpoint folder, and in it the journal of what a run has settled before its
first step. That is all that resuming needs until there is a checkpoint."""

from pathlib import Path
from typing import Any

from pyg_recdcl._atomic import partial_writes, remove_path
from pyg_recdcl.data.bundle import Bundle
from pyg_recdcl.distributed.group import ProcessGroup
from pyg_recdcl.pipeline.fit.searching import SearchRecord
from pyg_recdcl.training.checkpoint import CHECKPOINT, check_fingerprint
from pyg_recdcl.tuning.search import TrialLog

JOURNAL = Bundle('search', version=1)
# The later runs of a fit, whose checkpoints lie within the first's, and their data.
REFIT_STAGES = {
    'train_on_valid': 'the training and validation pairs',
    'refit': 'all interactions, held-out ones too',
}


def stored_fingerprint(folder: Path) -> dict[str, Any] | None:
    """That of the run which has begun in a checkpoint folder, if one has."""
    for bundle in (CHECKPOINT, JOURNAL):
        if bundle.exists(folder):
            return bundle.read_info(folder)['identity']
    return None


def remove_checkpoint_unless(
    checkpoint: Path, fingerprint: dict[str, Any], group: ProcessGroup
) -> None:
    stored = stored_fingerprint(checkpoint)
    if stored is not None and stored | fingerprint != stored:
        remove_checkpoint(checkpoint, group)


def remove_checkpoint(checkpoint: Path, group: ProcessGroup) -> None:
    """No process may look at the checkpoint while one removes it."""
    group.barrier()
    if group.is_main:
        for bundle in (CHECKPOINT, JOURNAL):
            bundle.remove(checkpoint)
            for partial in partial_writes(checkpoint, bundle.kind):
                remove_path(partial)
    group.barrier()


class Journal:
    """Keeps a search's trials, and then its result, in a folder if there is one.

    Attributes:
        trials: The finished trials, which it keeps up to date.
        search: The search's result, once there is one.
    """

    def __init__(
        self, folder: Path | None, fingerprint: dict[str, Any], group: ProcessGroup
    ) -> None:
        self._folder, self._fingerprint, self._group = folder, fingerprint, group
        stored: dict[str, Any] = {}
        if folder is not None and CHECKPOINT.exists(folder):
            stored['search'] = check_fingerprint(folder, fingerprint)['the search']
        elif folder is not None and JOURNAL.exists(folder):
            check_fingerprint(folder, fingerprint, JOURNAL)
            stored = JOURNAL.read_info(folder)
        group.barrier()  # All have read it before one writes.
        self.search: SearchRecord | None = stored.get('search')
        self.trials = TrialLog(
            stored.get('trials', ()), lambda done: self._write(trials=done)
        )

    def finish(self, search: SearchRecord) -> SearchRecord:
        self._write(search=search)
        return search

    def _write(self, **info: Any) -> None:
        if self._folder is not None and self._group.is_main:
            JOURNAL.write(self._folder, {}, {'identity': self._fingerprint, **info})
