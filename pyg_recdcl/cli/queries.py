"""The commands score, similar, together and explain."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from pyg_recdcl._rules import ItemRules
from pyg_recdcl.cli import flags, rule_flags
from pyg_recdcl.cli.output import deliver, note
from pyg_recdcl.errors import InputError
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


@flags.with_threads
@rule_flags.with_rules(ItemRules)
def similar(
    folder: flags.Folder,
    item: Annotated[
        list[str] | None, typer.Option(help="An item's id or title; repeatable.")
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


@flags.with_threads
@rule_flags.with_rules(ItemRules)
def together(
    folder: flags.Folder,
    item: Annotated[
        list[str],
        typer.Option(help='The id or title of an item of the cart; repeatable.'),
    ],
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


@flags.with_threads
def explain(
    folder: flags.Folder,
    item: Annotated[
        str, typer.Option(help='The id or title of the item whose score is explained.')
    ],
    user: Annotated[
        str | None, typer.Option(help='The user whose score is explained.')
    ] = None,
    history: Annotated[
        list[str] | None,
        typer.Option(
            metavar='ITEM',
            help='In place of --user, an item of a basket or a new user; repeatable.',
        ),
    ] = None,
    output: flags.Output = None,
    guard_formulas: flags.Guard = True,
    device: flags.Device = 'cpu',
    as_json: flags.Json = False,
) -> None:
    """Show how much each of a user's items, and each signal, adds to a score."""
    if (user is None) == (not history):
        raise InputError(
            'Say whose score to explain. Give exactly one of --user and --history.'
        )
    from pyg_recdcl import Recommender

    recommender = Recommender.load(folder, device)
    parts = (
        recommender.explain_from_items(history, item)
        if history
        else recommender.explain(user, item)
    )
    deliver([parts], 'parts', output, as_json, guard_formulas)
    note(f'The parts add up to the score, {parts["contribution"].sum():.6g}.')
