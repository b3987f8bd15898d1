from typing import Annotated, Any

import typer

from pyg_recdcl._rules import ItemRules
from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import deliver
from pyg_recdcl.errors import InputError


@flags.with_threads
@rule_flags.with_rules(ItemRules)
def similar(
    folder: flags.Folder,
    item: Annotated[
        list[str] | None, typer.Option(help="An item's id; repeatable.")
    ] = None,
    user: flags.Users = None,
    k: flags.K = 10,
    output: flags.Output = None,
    overwrite: flags.Overwrite = False,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
    **given: Any,
) -> None:
    """List the items most like an item, or the users most like a user."""
    if bool(item) == bool(user):
        raise InputError(
            'Say what to compare. Give exactly one of --item ID and --user ID.'
        )
    rules = rule_flags.as_rules(given)
    if user and rules:
        raise InputError('Rules are for lists of items. With --user, leave them out.')
    from pyg_recdcl import Recommender

    recommender = Recommender.load(folder, device)
    frame = (
        recommender.similar_items(item, k, **rules)
        if item
        else recommender.similar_users(user, k)
    )
    deliver(
        [frame],
        'similar',
        output,
        as_json,
        guard_formulas,
        overwrite,
        recommender._engine.item_columns,
    )
