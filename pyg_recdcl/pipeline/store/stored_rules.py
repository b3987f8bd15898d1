"""The rules that hold for all lists of a folder's model. They have a file of their own,
so that an update, a new training and a rollback all leave them as they are."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.files.atomic import atomic_path, remove_abandoned

RULES_FILE = 'rules.json'
_FORMAT, _VERSION = 'pyg-recdcl rules', 1


@dataclass(frozen=True)
class StoredRules:
    """Plain data, under the names that a query gives the same rules."""

    deny: list = field(default_factory=list)
    allow: list | None = None
    where: list[str] = field(default_factory=list)
    max_per: dict[str, int] = field(default_factory=dict)
    exclude_known: bool | None = None
    popularity: float = 0.0
    variety: float = 0.0
    promote: str | list[str] | None = None
    promote_share: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The rules that are set."""
        unset = asdict(StoredRules())
        return {name: v for name, v in asdict(self).items() if v != unset[name]}

    def changed(self, changes: dict[str, Any]) -> 'StoredRules':
        """A rule that is changed to :obj:`None` is removed."""
        merged = self.to_dict() | changes
        return StoredRules(**{k: v for k, v in merged.items() if v is not None})


@dataclass(frozen=True)
class KeptRules:
    """The rules of a model in memory, and how they stand to its folders'.

    Attributes:
        rules: Those in force.
        pending: For each folder that they were read from or written to, what has been
            set since.
    """

    rules: StoredRules = StoredRules()
    pending: dict[Path, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path) -> 'KeptRules':
        return cls(read_rules(folder), {folder.resolve(): {}})

    def changed(self, changes: dict[str, Any]) -> 'KeptRules':
        if changes.get('promote', True) is None:
            changes = {'promote_share': None} | changes
        pending = {
            folder: earlier | changes for folder, earlier in self.pending.items()
        }
        return KeptRules(self.rules.changed(changes), pending)

    def saving(self, folder: Path, writes: bool = True) -> 'KeptRules':
        """Only what was set here is written, so that a nightly job does not undo a rule
        that someone else has set since it began."""
        changes = self.pending.get(folder.resolve(), self.rules.to_dict())
        if changes and writes:
            from pyg_recdcl.pipeline.store.lock import locked  # Readers need none.

            with locked(folder):
                write_rules(read_rules(folder).changed(changes), folder)
        rules = read_rules(folder).changed(changes)
        return KeptRules(rules, self.pending | {folder.resolve(): {}})


def read_rules(folder: Path) -> StoredRules:
    path = folder / RULES_FILE
    try:
        stored = dict(json.loads(path.read_bytes()))
        version = int(stored['format_version'])
        if version <= _VERSION:
            return StoredRules(**stored['rules'])
    except FileNotFoundError:
        return StoredRules()
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f'{path} is damaged. Restore it from a copy, or delete it and set the '
            'rules again.'
        ) from None
    raise InputError(
        f'{path} has format version {version}, and this release reads up to '
        f'{_VERSION}. Upgrade pyg-recdcl.'
    )


def write_rules(rules: StoredRules, folder: Path) -> None:
    """The caller holds the folder's lock."""
    stored = {'format': _FORMAT, 'format_version': _VERSION, 'rules': rules.to_dict()}
    with atomic_path(folder / RULES_FILE) as partial:
        partial.write_text(json.dumps(stored, indent=1) + '\n')
    remove_abandoned(folder, RULES_FILE)
