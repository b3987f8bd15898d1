from typing import Annotated

import typer

from pyg_recdcl.cli import flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError


def similar(
    folder: flags.Folder,
    item: Annotated[list[str] | None, typer.Option(help='An item; repeatable.')] = None,
    user: flags.Users = None,
    k: flags.K = 10,
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'auto',
    as_json: flags.Json = False,
) -> None:
    """List the items most like an item, or the users most like a user."""
    if bool(item) == bool(user):
        raise InputError('Say what to compare, by one of --item ID and --user ID.')
    from pyg_recdcl import Recommender

    recommender = Recommender.load(folder, device)
    frame = (
        recommender.similar_items(item, k)
        if item
        else recommender.similar_users(user, k)
    )
    deliver([frame], 'similar', output, as_json, guard_formulas)
