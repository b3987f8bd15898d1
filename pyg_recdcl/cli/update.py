from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_json
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.options import ReadOptions

if TYPE_CHECKING:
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
    from pyg_recdcl.pipeline.store.lock import locked
    from pyg_recdcl.pipeline.store.run_folder import RunFolder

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
            f'Recall@20 on the new events of {check["users"]:,} known users, before '
            f'learning them: {", ".join(recall)}.'
        )
    return lines
