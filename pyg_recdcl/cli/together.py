from typing import Annotated

import typer

from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import deliver


@flags.with_threads
def together(
    folder: flags.Folder,
    item: Annotated[list[str], typer.Option(help='An item of the cart; repeatable.')],
    k: flags.K = 10,
    allow: rule_flags.Allow = None,
    deny: rule_flags.Deny = None,
    where: rule_flags.Where = None,
    max_per: rule_flags.MaxPer = None,
    variety: rule_flags.Variety = None,
    item_columns: rule_flags.ItemColumns = None,
    output: flags.Output = None,
    overwrite: flags.Overwrite = False,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
) -> None:
    """List what is bought together with an item, or with a cart's items."""
    from pyg_recdcl import Recommender

    rules = rule_flags.as_rules(
        allow=allow,
        deny=deny,
        where=where,
        max_per=max_per,
        variety=variety,
        item_columns=item_columns,
    )
    recommender = Recommender.load(folder, device)
    frame = recommender.bought_together(item, k, **rules)
    deliver(
        [frame],
        'together',
        output,
        as_json,
        guard_formulas,
        overwrite,
        recommender._engine.item_columns,
    )
