"""The result of one run, and the file that keeps it."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pyg_recdcl._atomic import atomic_path
from pyg_recdcl.errors import InputError

FORMAT_VERSION = 1


@dataclass
class Outcome:
    """A run's record, and each test user's Recall@20 if it was tested."""

    record: dict[str, Any]
    user_recall: np.ndarray | None = None

    @property
    def valid_score(self) -> float:
        """A run that diverged before its first validation loses to every other."""
        valid = self.record['valid']
        return -1.0 if valid is None else valid[self.record['settings']['metric']]


@cache
def code_digest() -> str:
    """Tells this code from any other, also under the same version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob('*.py')):
        digest.update(path.read_bytes().replace(b'\r\n', b'\n'))
    return digest.hexdigest()[:8]


def write_outcome(path: Path, outcome: Outcome) -> None:
    recall = None if outcome.user_recall is None else outcome.user_recall.tolist()
    stored = {'format_version': FORMAT_VERSION, **outcome.record, 'user_recall': recall}
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(stored))


def read_outcome(path: Path) -> Outcome:
    try:
        record = json.loads(path.read_text())
        version, recall = record.pop('format_version'), record.pop('user_recall')
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f'{path} is damaged. Delete it to repeat that run.') from None
    if version > FORMAT_VERSION:
        raise InputError(f'{path} comes from a newer release. Upgrade pyg-recdcl.')
    return Outcome(record, None if recall is None else np.array(recall))
