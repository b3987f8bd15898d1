from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import show, show_json
from pyg_recdcl.errors import InputError
from pyg_recdcl.io.options import ReadOptions


@flags.with_options({'Reading': ReadOptions})
def update(
    folder: flags.Folder,
    source: Annotated[
        str | None, typer.Argument(metavar='SOURCE', help='The new interactions.')
    ] = None,
    items: Annotated[
        str | None, typer.Option(metavar='FILE', help='New rows of the item table.')
    ] = None,
    epochs: Annotated[int, typer.Option(help='The epochs to train further.')] = 0,
    full: Annotated[
        bool,
        typer.Option(
            '--full', help='Solve all users and items again, not only those with news.'
        ),
    ] = False,
    lookalikes: Annotated[
        str | None,
        typer.Option(
            help='Whether new ids that differ from known ones only in zeros, '
            'case or spacing are the same or new. (default: stop and ask)'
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
    from pyg_recdcl.pipeline.store.run_folder import RunFolder

    out = out or folder
    if out.resolve() != folder.resolve() and RunFolder(out).is_taken():
        raise InputError(f'{out} holds another model. Choose another folder.')
    recommender = Recommender.load(folder, device).set_params(verbose=not quiet)
    recommender.update(
        source,
        epochs=epochs,
        items=items,
        full=full,
        lookalikes=lookalikes,
        **flags.pick(options, ReadOptions),
    )
    recommender.save(out)
    change = recommender.report_['updates'][-1]
    if as_json:
        return show_json({**change, 'out': out})
    added = '{users:,} users, {items:,} items and {interactions:,} interactions'
    show(f'Added {added.format(**change)}; saved in {out}.')
