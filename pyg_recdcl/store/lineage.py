"""How a model in memory stands to the folders that it was loaded from or saved to."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

from pyg_recdcl.errors import InputError
from pyg_recdcl.io.files.parts import name_some
from pyg_recdcl.pipeline.fitted import Fitted
from pyg_recdcl.store.run_folder import RunFolder
from pyg_recdcl.store.saves import known_users, leftovers, previous_save, save_fitted
from pyg_recdcl.store.storage import MODEL


class _Visit(NamedTuple):
    """A folder's save, and how far the model in memory had come by then."""

    stamp: int | None
    changes: int
    stock_changes: int
    num_forgotten: int


@dataclass(frozen=True)
class Lineage:
    """Tells a save whether the folder is as this model left it, and what is new.

    Attributes:
        changes: The number of updates that have changed the model.
        stock_changes: The number of updates that brought only stock or prices.
        forgotten: The users that it has been told to forget, in order.
        visits: The last load or save, for each folder.
    """

    changes: int = 0
    stock_changes: int = 0
    forgotten: tuple = ()
    visits: Mapping[Path, _Visit] = field(default_factory=dict)

    def changed(self) -> Self:
        return replace(self, changes=self.changes + 1)

    def restocked(self) -> Self:
        return replace(self, stock_changes=self.stock_changes + 1)

    def forgetting(self, ids: Sequence) -> Self:
        return replace(self, forgotten=(*self.forgotten, *ids))

    def visiting(self, folder: Path) -> Self:
        """Notes that the folder's present save is the model in memory."""
        visit = _Visit(
            MODEL.stamp(folder), self.changes, self.stock_changes, len(self.forgotten)
        )
        return replace(self, visits={**self.visits, folder.resolve(): visit})

    def check(self, folder: Path, overwrite: bool) -> None:
        """Refuses a save that would undo another program's work."""
        is_foreign = self._visit_to(folder) is None and RunFolder(folder).is_taken()
        if is_foreign and not overwrite:
            raise self._refusal(folder)

    def saving(self, fitted: Fitted, folder: Path) -> Self:
        """Saves the model. The caller holds the folder's lock."""
        run, visit = RunFolder(folder), self._visit_to(folder)
        forgotten = self.forgotten[visit.num_forgotten if visit else 0 :]
        if forgotten and known_users(folder, forgotten):
            run.remove_checkpoints()
        is_new = visit is None or visit.changes != self.changes
        # A rollback leaves the stock as it is, so that must not use up its one step.
        if visit and visit.stock_changes != self.stock_changes:
            is_new |= previous_save(folder) is None
        save_fitted(fitted, folder, is_new=is_new, forgotten=forgotten)
        if visit is None:
            run.remove_checkpoints()
        if forgotten:
            _check_cleaning(run)
        return self.visiting(folder)

    def _visit_to(self, folder: Path) -> _Visit | None:
        """The one since which the folder has not changed. A folder that is new to the
        model may be a copy of one that it knows."""
        stamp, own = MODEL.stamp(folder), self.visits.get(folder.resolve())
        visits = [own] if own else self.visits.values()
        return next((v for v in visits if stamp is not None and v.stamp == stamp), None)

    def _refusal(self, folder: Path) -> InputError:
        if folder.resolve() in self.visits:
            return InputError(
                f'{folder} has changed since this model was loaded or saved. Load it '
                'again and repeat your change, or pass overwrite=True to replace what '
                'it holds now.'
            )
        return InputError(
            f'{folder} holds another model. Choose another folder, or pass '
            'overwrite=True.'
        )


def _check_cleaning(run: RunFolder) -> None:
    if left := leftovers(run.path):
        raise InputError(
            f'The model is saved, but {name_some(left)} in {run.path} could not be '
            'removed and may hold the users. Close the program that has it open, and '
            'run forget again.'
        )
    if others := run.other_files():
        warnings.warn(
            f'Forgetting did not look into {name_some(others)} in {run.path}. Delete '
            'or regenerate any of them that names these users.',
            stacklevel=2,
        )
