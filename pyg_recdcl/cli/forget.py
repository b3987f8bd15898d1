from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import note, show, show_json
from pyg_recdcl.errors import InputError


def forget(
    folder: flags.Folder,
    users: Annotated[
        list[str],
        typer.Option('--user', metavar='ID', help='A user to remove. Repeatable.'),
    ],
    as_json: flags.Json = False,
) -> None:
    """Remove users from a saved model, its previous save and its checkpoints."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.pipeline.store.lock import locked
    from pyg_recdcl.pipeline.store.run_folder import RunFolder
    from pyg_recdcl.pipeline.store.saves import known_users, leftovers

    run, users = RunFolder(folder), list(dict.fromkeys(users))
    with locked(folder):
        recommender = Recommender.load(folder)
        found = known_users(folder, users)
        # What a killed command left behind may hold users that no save has any more.
        if not found and not leftovers(folder):
            shown = ', '.join(map(repr, users[:5]))
            raise InputError(
                f'No save in {folder} holds the user {shown}. Check the spelling. The '
                'user may also have been forgotten already.'
            )
        had_checkpoint = run.has_checkpoint()
        recommender.forget(users).save(folder)
        if had_checkpoint and not run.has_checkpoint():
            note('Removed the checkpoints too, so this run cannot be resumed.')
    if as_json:
        return show_json({'users': len(found), 'out': folder})
    show(f'Forgot {len(found):,} user(s); saved in {folder}.')
