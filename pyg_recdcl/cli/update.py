"""The commands update, rollback and forget, which change a saved model."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_json
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.options import ReadOptions

if TYPE_CHECKING:
    from pyg_recdcl import Recommender
    from pyg_recdcl.pipeline.reports import UpdateReport


@flags.with_threads
@flags.with_options({'Reading': ReadOptions})
def update(
    folder: flags.Folder,
    source: Annotated[
        str | None, typer.Argument(metavar='SOURCE', help='The new interactions.')
    ] = None,
    items: Annotated[
        str | None,
        typer.Option(metavar='FILE', help='New or changed rows of the item table.'),
    ] = None,
    users: Annotated[
        str | None,
        typer.Option(metavar='FILE', help='New or changed rows of the user table.'),
    ] = None,
    epochs: Annotated[
        int, typer.Option(help='Train by gradient steps for this many more epochs.')
    ] = 0,
    full: Annotated[
        bool,
        typer.Option(
            '--full',
            help='Solve all users and items again, not only those with new events.',
        ),
    ] = False,
    lookalikes: Annotated[
        str | None,
        typer.Option(
            help='How to read an id that differs from a known one only in leading '
            'zeros, case or spacing: same (as the known id) or new. (default: refuse '
            'the update)'
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help='A new folder for the result. (default: DIR)')
    ] = None,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Take new interactions, users and items into a saved model."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.store.lock import locked
    from pyg_recdcl.store.run_folder import RunFolder

    reading = flags.pick(options, ReadOptions)
    for name in ('table', 'query', 'join'):
        if source is None and name in reading:
            raise InputError(
                f'--{name} is for SOURCE, which is not given. For --items and --users, '
                'name a table or a view as URL#table.'
            )
    out = flags.no_database(out) or folder
    is_in_place = out.resolve() == folder.resolve()
    if not is_in_place and RunFolder(out).is_taken():
        raise InputError(f'{out} holds another model. Choose another folder.')
    with locked(folder) if is_in_place else nullcontext():
        recommender = Recommender._open(folder, device).set_params(verbose=not quiet)
        recommender.update(
            source,
            epochs=epochs,
            items=items,
            users=users,
            full=full,
            lookalikes=lookalikes,
            **reading,
        )
        recommender.save(out)
    change = recommender.report_['updates'][-1]
    if as_json:
        return show_json({**change, 'out': out})
    added = '{users:,} users, {items:,} items and {interactions:,} interactions'
    show(f'Added {added.format(**change)}; saved in {out}.', *_details(change))


def _details(change: 'UpdateReport') -> list[str]:
    lines = [f'{change["events"]:,} events were new.']
    if repeated := change['repeated']:
        lines[0] += f' Skipped {repeated:,} that the model held already.'
    if change['is_full']:
        lines.append('Solved all users and items again.')
    if check := change.get('check'):
        recall = (f'{name} {value:.4f}' for name, value in check['recall'].items())
        lines.append(
            f'Recall@20 of {check["users"]:,} lists on the new events, before learning '
            f'them: {", ".join(recall)}.'
        )
    return lines


def rollback(folder: flags.Folder, as_json: flags.Json = False) -> None:
    """Restore the save before the last update or training."""
    from pyg_recdcl import Recommender

    recommender = Recommender.rollback(folder)
    users, items = len(recommender.users_), len(recommender.items_)
    updates = len(recommender.report_.get('updates', []))
    if as_json:
        return show_json(
            {'users': users, 'items': items, 'updates': updates, 'out': folder}
        )
    show(
        f'Restored the previous save in {folder}: {users:,} users and {items:,} items, '
        f'{updates:,} update(s) after its training.'
    )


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
    from pyg_recdcl.store.lock import locked

    users = list(dict.fromkeys(users))
    if lift and unknown:
        raise InputError('Choose one of --lift and --unknown.')
    with locked(folder):
        if lift:
            Recommender.load(folder).unforget(users)._served.share_decisions_with(
                folder
            )
        count = len(users) if lift else _forget(folder, users, unknown)
    if as_json:
        return show_json({'users': count, 'out': folder})
    done = 'No longer keeps out' if lift else 'Forgot'
    show(f'{done} {count:,} user(s); saved in {folder}.')


def _forget(folder: Path, users: list[str], unknown: bool) -> int:
    from pyg_recdcl.store.run_folder import RunFolder
    from pyg_recdcl.store.saves import known_users, leftovers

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
    from pyg_recdcl.store.decisions import (
        Change,
        read_decisions,
        write_decisions,
    )
    from pyg_recdcl.store.saves import saved_users
    from pyg_recdcl.store.storage import MODEL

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
