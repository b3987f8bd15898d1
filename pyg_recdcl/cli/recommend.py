from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError


def recommend(
    folder: flags.Folder,
    user: flags.Users = None,
    everyone: Annotated[bool, typer.Option('--all', help='Every user.')] = False,
    item: Annotated[
        list[str] | None,
        typer.Option(help="An item of a new user's history; repeatable."),
    ] = None,
    k: flags.K = 10,
    exclude_known: Annotated[
        bool, typer.Option(help='Leave out the items that a user has.')
    ] = True,
    allow: Annotated[
        Path | None, typer.Option(help='A file of the only items to offer, one a line.')
    ] = None,
    deny: Annotated[
        Path | None, typer.Option(help='A file of items not to offer, one a line.')
    ] = None,
    on_unknown: Annotated[
        str, typer.Option(help='For an unknown user: raise, skip or popular.')
    ] = 'raise',
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
) -> None:
    """List the best items for users, or for a new user's history."""
    if bool(user) + everyone + bool(item) != 1:
        raise InputError(
            'Say whom to recommend to, by one of --user ID, --all and --item ID.'
        )
    from pyg_recdcl import Recommender
    from pyg_recdcl.io.text import read_ids

    recommender = Recommender.load(folder, device)
    filters: dict[str, Any] = {
        'exclude_known': exclude_known,
        'allow': allow and read_ids(allow),
        'deny': deny and read_ids(deny),
    }
    if item:
        frames = iter([recommender.recommend_from_items(item, k, **filters)])
    else:
        frames = recommender.iter_recommend(
            user or None, k, on_unknown=on_unknown, **filters
        )
    deliver(frames, 'recommendations', output, as_json, guard_formulas)
