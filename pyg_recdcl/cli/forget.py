from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_json
from pyg_recdcl.errors import InputError

if TYPE_CHECKING:
    from pyg_recdcl import Recommender


def forget(
    folder: flags.Folder,
    users: Annotated[
        list[str],
        typer.Option('--user', metavar='ID', help='A user to remove. Repeatable.'),
    ],
    unknown: Annotated[
        bool,
        typer.Option(
            '--unknown',
            help='Accept users that no save holds, so that no later file brings them.',
        ),
    ] = False,
    lift: Annotated[
        bool,
        typer.Option(
            '--lift', help='Let later files bring these forgotten users in again.'
        ),
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Remove users from a saved model, its previous save and its checkpoints.

    Later updates and trainings in the folder leave their rows out."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.pipeline.store.lock import locked

    users = list(dict.fromkeys(users))
    if lift and unknown:
        raise InputError('Choose one of --lift and --unknown.')
    with locked(folder):
        if lift:
            Recommender.load(folder).unforget(users)._share_decisions_with(folder)
        count = len(users) if lift else _forget(folder, users, unknown)
    if as_json:
        return show_json({'users': count, 'out': folder})
    done = 'No longer keeps out' if lift else 'Forgot'
    show(f'{done} {count:,} user(s); saved in {folder}.')


def _forget(folder: Path, users: list[str], unknown: bool) -> int:
    from pyg_recdcl.pipeline.store.run_folder import RunFolder
    from pyg_recdcl.pipeline.store.saves import known_users, leftovers

    run, recommender = RunFolder(folder), _load_or_record(folder, users)
    found = users if unknown else known_users(folder, users)
    # What a killed command left behind may hold users that no save has any more.
    if not found and not leftovers(folder):
        shown = ', '.join(map(repr, users[:5]))
        raise InputError(
            f'No save in {folder} holds the user {shown}. Check the spelling. The '
            'user may also have been forgotten already. To keep a user out of later '
            'files all the same, give --unknown.'
        )
    had_checkpoint = run.has_checkpoint()
    recommender.forget(users).save(folder)
    if had_checkpoint and not run.has_checkpoint():
        note('Removed the checkpoints too, so this run cannot be resumed.')
    return len(found)


def _load_or_record(folder: Path, users: list[str]) -> 'Recommender':
    """A save that does not load cannot be cleaned, but a server may still answer from
    an earlier one. The record of the forgotten reaches that."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.data import Vocabulary
    from pyg_recdcl.pipeline.store.decisions import (
        Change,
        read_decisions,
        write_decisions,
    )
    from pyg_recdcl.pipeline.store.saves import saved_users
    from pyg_recdcl.pipeline.store.storage import MODEL

    decisions = read_decisions(folder)
    try:
        return Recommender.load(folder)
    except InputError as error:
        if not MODEL.exists(folder):
            raise
        hashed = decisions.forgotten.hashed(users, Vocabulary(saved_users(folder)))
        write_decisions(decisions.changed(Change(forgotten=hashed)), folder)
        raise InputError(
            f'No server shows these users any more, but the files in {folder} still '
            f'hold them, since the newest save does not load. "recdcl rollback '
            f'{folder}" or a new training removes them. ({error})'
        ) from None
