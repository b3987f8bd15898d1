import os
from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.io.options import ReadOptions

_FOR_PAIRS = (
    'user_col',
    'item_col',
    'layout',
    'list_sep',
    'header',
    'sep',
    'encoding',
    'sheet',
    'table',
    'query',
    'join',
    'join_on',
)


@flags.with_threads
@flags.with_options(
    {'Reading': ReadOptions}, without=set(ReadOptions.names()) - set(_FOR_PAIRS)
)
def score(
    folder: flags.Folder,
    pairs: Annotated[
        str, typer.Argument(metavar='PAIRS', help='A table of users and items.')
    ],
    on_unknown: Annotated[
        str,
        typer.Option(
            help='What a pair with an unknown user or item gets: empty (no score), '
            'skip (no row) or raise (an error).'
        ),
    ] = 'empty',
    output: flags.Output = None,
    overwrite: flags.Overwrite = False,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Score given pairs of a user and an item, in their order."""
    from pyg_recdcl import Recommender
    from pyg_recdcl.io.files.outputs import refuse_foreign

    if output and not overwrite and all(map(os.path.isfile, (pairs, output))):
        refuse_foreign(Path(output), lambda file: not file.samefile(pairs))
    scores = Recommender.load(folder, device).predict(
        pairs, on_unknown=on_unknown, **flags.pick(options, ReadOptions)
    )
    deliver([scores], 'scores', output, as_json, guard_formulas, overwrite)
