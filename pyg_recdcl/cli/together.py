from typing import Annotated, Any

import typer

from pyg_recdcl._rules import ItemRules
from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import deliver


@flags.with_threads
@rule_flags.with_rules(ItemRules)
def together(
    folder: flags.Folder,
    item: Annotated[list[str], typer.Option(help='An item of the cart; repeatable.')],
    k: flags.K = 10,
    output: flags.Output = None,
    overwrite: flags.Overwrite = False,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
    **given: Any,
) -> None:
    """List what is bought together with an item, or with a cart's items."""
    from pyg_recdcl import Recommender

    rules = rule_flags.as_rules(given)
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
